package memtable

import (
	"encoding/binary"

	"github.com/dashkv/dashkv/internal/keys"
)

// A key's versions form a chain, from the newest back. So that an old snapshot
// need not walk all of a long one, every sixteenth version is a stop, with
// shortcuts to earlier stops. They follow Myers's "An applicative random-access
// stack": two for each stop reach any other in a logarithmic number of steps. A
// key with fewer versions pays nothing.
const stopEvery = 16

// link is the ref of an entry's older version. Above that it counts the older
// versions, modulo stopEvery. Zero makes the entry a stop.
type link uint64

func (l link) older() ref   { return ref(l & refMask) }
func (l link) count() link  { return l >> refBits }
func (l link) isStop() bool { return l != 0 && l.count() == 0 }

// size includes the shortcuts.
func (l link) size() int {
	if l.isStop() {
		return linkSize + shortcutsSize
	}
	return linkSize
}

// linkAt reads no byte beyond the link, since the writer may be at work there.
func linkAt(p []byte) link { return link(binary.LittleEndian.Uint32(p)) | link(p[4])<<32 }

func (l link) put(p []byte) {
	binary.LittleEndian.PutUint32(p, uint32(l))
	p[4] = byte(l >> 32)
}

// link returns zero for a key's first version.
func (a *arena) link(r ref) link {
	p := a.at(r)
	if p[0]&hasOlder == 0 {
		return 0
	}
	return linkAt(p[keys.TrailerSize:])
}

// shortcuts lead from a stop to earlier ones. Both are zero in a key's first stop.
type shortcuts struct {
	near, far ref
	span      uint32 // how many stops back far is
}

const shortcutsSize = 2*linkSize + 4

// shortcuts returns those of a stop, and none for a zero ref.
func (a *arena) shortcuts(stop ref) shortcuts {
	if stop == 0 {
		return shortcuts{}
	}
	p := a.at(stop)[keys.TrailerSize+linkSize:]
	return shortcuts{ref(linkAt(p)), ref(linkAt(p[linkSize:])), binary.LittleEndian.Uint32(p[2*linkSize:])}
}

// putLink writes the link and shortcuts of the version after older, and returns their size.
func (a *arena) putLink(p []byte, older ref) int {
	l := link(older) | (a.link(older).count()+1)%stopEvery<<refBits
	l.put(p)
	if l.isStop() {
		s := a.newShortcuts(older)
		link(s.near).put(p[linkSize:])
		link(s.far).put(p[2*linkSize:])
		binary.LittleEndian.PutUint32(p[3*linkSize:], s.span)
	}
	return l.size()
}

func (a *arena) newShortcuts(older ref) shortcuts {
	near := older
	for near != 0 && !a.link(near).isStop() {
		near = a.link(near).older()
	}
	if near == 0 {
		return shortcuts{}
	}
	// Two jumps of one length, and the step to the first, make one longer jump.
	first := a.shortcuts(near)
	if second := a.shortcuts(first.far); first.span > 0 && first.span == second.span {
		return shortcuts{near, second.far, 2*first.span + 1}
	}
	return shortcuts{near, near, 1}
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

// towards returns an older version than r, and passes none at or below seq.
func (a *arena) towards(r ref, seq keys.SeqNum) ref {
	l := a.link(r)
	if l.isStop() {
		s := a.shortcuts(r)
		for _, stop := range [...]ref{s.far, s.near} {
			if stop != 0 && a.seq(stop) > seq {
				return stop
			}
		}
	}
	return l.older()
}

func (a *arena) seq(r ref) keys.SeqNum {
	return keys.Trailer(binary.LittleEndian.Uint64(a.at(r))).Seq()
}
