package memtable

import (
	"encoding/binary"

	"github.com/dashkv/dashkv/internal/keys"
)

// A key's versions form a chain, from the newest back. So that a read at an old snapshot
// need not walk all of a long chain, every sixteenth version is a skip node: it has two
// shortcuts to earlier skip nodes. They are chosen as in Myers's "An applicative
// random-access stack", so that any skip node is reached in a logarithmic number of
// steps. A key with fewer versions pays nothing.
const skipEvery = 16

// link holds the ref of an entry's older version. The bits above the ref count the
// older versions, modulo skipEvery. A count of zero makes the entry a skip node.
type link uint64

func (l link) older() ref       { return ref(l & refMask) }
func (l link) count() link      { return l >> refBits }
func (l link) isSkipNode() bool { return l != 0 && l.count() == 0 }

// size returns the bytes that the link and its shortcuts take.
func (l link) size() int {
	if l.isSkipNode() {
		return linkSize + shortcutsSize
	}
	return linkSize
}

// linkAt decodes a link. It reads no byte beyond it, since the writer may be writing there.
func linkAt(p []byte) link { return link(binary.LittleEndian.Uint32(p)) | link(p[4])<<32 }

func (l link) put(p []byte) {
	binary.LittleEndian.PutUint32(p, uint32(l))
	p[4] = byte(l >> 32)
}

// link returns the link of entry r, or zero for a key's first version.
func (a *arena) link(r ref) link {
	p := a.at(r)
	if p[0]&hasOlder == 0 {
		return 0
	}
	return linkAt(p[keys.TrailerSize:])
}

// shortcuts lead from a skip node to earlier ones. Both are zero in a key's first skip node.
type shortcuts struct {
	near ref // the previous skip node
	far  ref
	span uint32 // how many skip nodes back far is
}

const shortcutsSize = 2*linkSize + 4

// shortcuts returns the shortcuts of the skip node r, or none if r is zero.
func (a *arena) shortcuts(r ref) shortcuts {
	if r == 0 {
		return shortcuts{}
	}
	p := a.at(r)[keys.TrailerSize+linkSize:]
	return shortcuts{
		near: ref(linkAt(p)),
		far:  ref(linkAt(p[linkSize:])),
		span: binary.LittleEndian.Uint32(p[2*linkSize:]),
	}
}

// putLink writes the link and shortcuts of the version after older, and returns their size.
func (a *arena) putLink(p []byte, older ref) int {
	l := link(older) | (a.link(older).count()+1)%skipEvery<<refBits
	l.put(p)
	if l.isSkipNode() {
		s := a.newShortcuts(older)
		link(s.near).put(p[linkSize:])
		link(s.far).put(p[2*linkSize:])
		binary.LittleEndian.PutUint32(p[3*linkSize:], s.span)
	}
	return l.size()
}

// newShortcuts returns the shortcuts for a new skip node whose previous version is older.
func (a *arena) newShortcuts(older ref) shortcuts {
	near := older
	for near != 0 && !a.link(near).isSkipNode() {
		near = a.link(near).older()
	}
	if near == 0 {
		return shortcuts{}
	}
	// If the previous skip node starts two jumps of equal length, jump over both.
	first := a.shortcuts(near)
	if second := a.shortcuts(first.far); first.span > 0 && first.span == second.span {
		return shortcuts{near: near, far: second.far, span: 2*first.span + 1}
	}
	return shortcuts{near: near, far: near, span: 1}
}

// readAt reads the newest version at or below seq in the chain from r.
func (a *arena) readAt(r ref, seq keys.SeqNum, e *keys.Entry) bool {
	for r != 0 {
		a.read(r, e)
		if e.Seq() <= seq {
			return true
		}
		r = a.towards(r, seq)
	}
	return false
}

// towards returns the next version to try after r, in a search for seq. It takes the
// longest shortcut that skips no version at or below seq.
func (a *arena) towards(r ref, seq keys.SeqNum) ref {
	l := a.link(r)
	if l.isSkipNode() {
		s := a.shortcuts(r)
		for _, target := range [...]ref{s.far, s.near} {
			if target != 0 && a.seq(target) > seq {
				return target
			}
		}
	}
	return l.older()
}

func (a *arena) seq(r ref) keys.SeqNum {
	return keys.Trailer(binary.LittleEndian.Uint64(a.at(r))).Seq()
}
