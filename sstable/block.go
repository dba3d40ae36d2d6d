package sstable

import (
	"encoding/binary"
	"slices"
	"sort"

	"github.com/dashkv/dashkv/internal/keys"
)

// blockBuilder encodes a block's contents.
type blockBuilder struct {
	buf          []byte
	restarts     []byte
	sinceRestart int
}

// add appends an entry whose key is key and suffix, and whose first shared
// bytes are those of the key before. It restarts every interval entries.
func (b *blockBuilder) add(shared int, key, suffix, value []byte, interval int) {
	if len(b.buf) == 0 || b.sinceRestart == interval {
		b.restarts = binary.LittleEndian.AppendUint32(b.restarts, uint32(len(b.buf)))
		b.sinceRestart, shared = 0, 0
	}
	b.sinceRestart++
	buf := binary.AppendUvarint(b.buf, uint64(shared))
	buf = binary.AppendUvarint(buf, uint64(len(key)-shared+len(suffix)))
	buf = binary.AppendUvarint(buf, uint64(len(value)))
	b.buf = append(append(append(buf, key[shared:]...), suffix...), value...)
}

// sizeWith bounds the block's size with one more entry of n bytes.
func (b *blockBuilder) sizeWith(n int) int { return len(b.buf) + len(b.restarts) + n + 16 }

// finish returns the contents, good until the next add, and starts afresh.
func (b *blockBuilder) finish() []byte {
	if len(b.restarts) == 0 {
		b.restarts = append(b.restarts, 0, 0, 0, 0)
	}
	contents := binary.LittleEndian.AppendUint32(append(b.buf, b.restarts...), uint32(len(b.restarts)/4))
	b.buf = contents[:0]
	b.restarts = b.restarts[:0]
	return contents
}

// blockIter searches a block's contents in place. On malformed contents it
// sets bad and gives nothing more.
type blockIter struct {
	entries  []byte
	restarts []byte
	raw      bool // keys have no trailer
	bad      bool
	at, next int    // the offsets of the current entry and of the one after
	key      []byte // the current key, with its trailer
	entry    keys.Entry

	// Going backward, the entries that precede the current one since their
	// restart, so that each is decoded once.
	behind     []savedEntry
	behindKeys []byte
}

type savedEntry struct{ at, keyStart, valueStart, valueEnd int }

func (b *blockIter) init(contents []byte, raw bool) {
	b.entries = nil
	b.restarts = nil
	b.raw = raw
	b.bad = true
	if end := len(contents) - 4; end >= 0 {
		if n := binary.LittleEndian.Uint32(contents[end:]); n <= uint32(end/4) && (n > 0 || end == 0) {
			start := end - 4*int(n)
			b.entries = contents[:start]
			b.restarts = contents[start:end]
			b.bad = false
		}
	}
}

func (b *blockIter) fail() *keys.Entry {
	b.entries = nil
	b.next = 0
	b.bad = true
	return nil
}

func (b *blockIter) restart(i int) int {
	return int(min(binary.LittleEndian.Uint32(b.restarts[4*i:]), maxBlockSize))
}

// from decodes the entry at offset, which must have a whole key.
func (b *blockIter) from(offset int) *keys.Entry {
	if offset > len(b.entries) {
		return b.fail()
	}
	b.next, b.key = offset, b.key[:0]
	return b.step()
}

func (b *blockIter) step() *keys.Entry {
	b.at = b.next
	p := b.entries[b.at:]
	var shared, unshared, valueLen, n int
	if len(p) >= 3 && p[0]|p[1]|p[2] < 0x80 {
		shared = int(p[0])
		unshared = int(p[1])
		valueLen = int(p[2])
		n = 3
	} else if len(p) == 0 {
		return nil
	} else {
		shared, unshared, valueLen, n = longLengths(p)
		if n == 0 {
			return b.fail()
		}
	}
	mid := n + unshared
	end := mid + valueLen
	if shared > len(b.key) || end > len(p) {
		return b.fail()
	}
	// A copy of fixed size is two instructions, and not a call.
	if unshared <= 16 && n+16 <= len(p) && shared+16 <= cap(b.key) {
		*(*[16]byte)(b.key[shared : shared+16]) = [16]byte(p[n:])
		b.key = b.key[:shared+unshared]
	} else {
		b.key = append(slices.Grow(b.key[:shared], unshared+16), p[n:mid]...)
	}
	b.next += end
	return b.expose(b.key, p[mid:end:end])
}

// longLengths returns an entry's three lengths and their size, which is zero
// if they are malformed.
func longLengths(p []byte) (shared, unshared, valueLen, n int) {
	var lengths [3]int
	for i := range lengths {
		v, w := binary.Uvarint(p[n:])
		if w <= 0 || v > maxBlockSize {
			return 0, 0, 0, 0
		}
		lengths[i], n = int(v), n+w
	}
	return lengths[0], lengths[1], lengths[2], n
}

func (b *blockIter) expose(key, value []byte) *keys.Entry {
	e := &b.entry
	e.Value = value
	if b.raw {
		e.Key = key
		e.Trailer = keys.MakeTrailer(0, keys.Set)
		return e
	}
	n := len(key) - keys.TrailerSize
	if n < 0 {
		return b.fail()
	}
	e.Key = key[:n:n]
	e.Trailer = keys.Trailer(binary.LittleEndian.Uint64(key[n:]))
	if !e.WellFormed() {
		return b.fail()
	}
	return e
}

func (b *blockIter) seekGE(order keys.Order, key []byte) *keys.Entry {
	if order == nil && !b.raw {
		if at, shared, ok := b.locate(key); ok {
			b.next = at
			b.key = append(b.key[:0], key[:shared]...)
			return b.step()
		}
	}
	// Find the last restart before key; the first need not be looked at.
	lo, hi, start := 1, len(b.restarts)/4, 0
	for lo < hi {
		mid := int(uint(lo+hi) / 2)
		if e := b.from(b.restart(mid)); e != nil && order.Compare(e.Key, key) < 0 {
			lo, start = mid+1, b.at
		} else {
			hi = mid
		}
	}
	e := b.from(start)
	for e != nil && order.Compare(e.Key, key) < 0 {
		e = b.step()
	}
	return e
}

// before moves to the last entry that starts before offset.
func (b *blockIter) before(offset int) *keys.Entry {
	b.behind = b.behind[:0]
	b.behindKeys = b.behindKeys[:0]
	if offset == 0 || b.bad {
		return nil
	}
	start := 0
	if i := sort.Search(len(b.restarts)/4, func(i int) bool { return b.restart(i) >= offset }); i > 0 {
		start = b.restart(i - 1)
	}
	for e := b.from(start); e != nil; e = b.step() {
		if len(b.behindKeys) > 1<<20 { // huge keys: decode the earlier ones again
			b.behind = b.behind[:0]
			b.behindKeys = b.behindKeys[:0]
		}
		b.behind = append(b.behind, savedEntry{b.at, len(b.behindKeys), b.next - len(e.Value), b.next})
		b.behindKeys = append(b.behindKeys, b.key...)
		if b.next == offset {
			return b.prev()
		}
	}
	return b.fail()
}

func (b *blockIter) prev() *keys.Entry {
	if len(b.behind) == 0 {
		return b.before(b.at)
	}
	s := b.behind[len(b.behind)-1]
	key := b.behindKeys[s.keyStart:]
	b.at = s.at
	b.behind = b.behind[:len(b.behind)-1]
	b.behindKeys = b.behindKeys[:s.keyStart]
	return b.expose(key, b.entries[s.valueStart:s.valueEnd:s.valueEnd])
}
