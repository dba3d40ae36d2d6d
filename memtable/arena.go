package memtable

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

// ref locates an entry: a chunk number from 1, and an offset in that chunk.
// A later entry has a larger ref. Zero means no entry.
type ref uint64

const (
	offsetBits = 20
	refBits    = 35
	minChunk   = 64<<10 - pagemem.HeaderSize
	maxChunk   = 1<<offsetBits - pagemem.HeaderSize // unless one entry is larger
)

func (r ref) chunk() int  { return int(r >> offsetBits) }
func (r ref) offset() int { return int(r & (1<<offsetBits - 1)) }

// An entry is stored as:
//
//	trailer | link | shortcuts | key length | value length | key | value
//
// The trailer's first byte is the kind. Only an entry that has an older version has a
// link, and only some links have shortcuts: see versions.go. An entry never changes
// once it has been appended.
const (
	hasOlder   = 0x80 // a flag on the kind
	endOfChunk = 0xff // in place of a kind
	linkSize   = 5
	maxHeader  = keys.TrailerSize + linkSize + shortcutsSize + 2*binary.MaxVarintLen32
)

// arena is an append-only store of entries.
type arena struct {
	region *pagemem.Region
	chunks atomic.Pointer[[]chunk] // only ever extended; the first is a dummy
	end    atomic.Uint64           // the ref after the last whole entry

	// Only the writer uses these.
	room []byte // the rest of the last chunk
	next ref    // where room starts
}

type chunk struct {
	data   []byte
	run    pagemem.Run
	before int64 // bytes in the chunks before this one
}

// append copies e in and returns its ref. older is the key's previous version, or zero.
func (a *arena) append(e *keys.Entry, older ref) ref {
	if need := maxHeader + len(e.Key) + len(e.Value) + 1; need > len(a.room) {
		a.grow(need)
	}
	p, n := a.room, keys.TrailerSize
	binary.LittleEndian.PutUint64(p, uint64(e.Trailer))
	if older != 0 {
		p[0] |= hasOlder
		n += a.putLink(p[n:], older)
	}
	n += binary.PutUvarint(p[n:], uint64(len(e.Key)))
	n += binary.PutUvarint(p[n:], uint64(len(e.Value)))
	n += copy(p[n:], e.Key)
	n += copy(p[n:], e.Value)
	at := a.next
	a.room = p[n:]
	a.next = after(at, n)
	if a.next.offset() == 0 {
		a.room = nil
	}
	a.end.Store(uint64(a.next))
	return at
}

// after returns the ref that follows an entry of n bytes at r. An entry that is too
// large for the offset bits has a chunk to itself, so the next chunk follows it.
func after(r ref, n int) ref {
	if r.offset()+n >= maxChunk {
		return ref(r.chunk()+1) << offsetBits
	}
	return r + ref(n)
}

// grow starts a new chunk of at least need bytes.
func (a *arena) grow(need int) {
	if len(a.room) > 0 {
		a.room[0] = endOfChunk
	}
	chunks := []chunk{{}}
	if old := a.chunks.Load(); old != nil {
		chunks = *old
	}
	last := chunks[len(chunks)-1]
	before := last.before + int64(len(last.data))
	// Chunks grow with the table and its entries, to keep their count and their
	// unused tails small.
	size := max(need, minChunk, int(min(maxChunk, max(before/16, 8*int64(need)))))
	run, _ := a.region.Alloc(pagemem.Arena, pagemem.ID{}, size)
	a.room = run.Bytes()
	a.next = ref(len(chunks)) << offsetBits
	chunks = append(chunks, chunk{data: a.room, run: run, before: before})
	a.chunks.Store(&chunks)
}

// size returns the bytes in use, which include the unused tails of earlier chunks.
func (a *arena) size() int64 {
	end := ref(a.end.Load())
	if end == 0 {
		return 0
	}
	full := &(*a.chunks.Load())[end.chunk()-1]
	return full.before + int64(len(full.data)+end.offset())
}

func (a *arena) at(r ref) []byte { return (*a.chunks.Load())[r.chunk()].data[r.offset():] }

// read points e at entry r. It returns the older version, and the entry's size.
func (a *arena) read(r ref, e *keys.Entry) (older ref, size int) {
	p := a.at(r)
	n := keys.TrailerSize
	trailer := binary.LittleEndian.Uint64(p)
	if trailer&hasOlder != 0 {
		l := linkAt(p[n:])
		older = l.older()
		n += l.size()
	}
	keyLen, valueLen := int(p[n]), int(p[n+1])
	if keyLen|valueLen < 0x80 {
		n += 2
	} else {
		k, kw := binary.Uvarint(p[n:])
		v, vw := binary.Uvarint(p[n+kw:])
		keyLen, valueLen = int(k), int(v)
		n += kw + vw
	}
	mid := n + keyLen
	size = mid + valueLen
	e.Key = p[n:mid:mid]
	e.Value = p[mid:size:size]
	e.Trailer = keys.Trailer(trailer &^ hasOlder)
	return older, size
}

func (a *arena) key(r ref) []byte {
	var e keys.Entry
	a.read(r, &e)
	return e.Key
}

// scan reads the first entry at or after from, which must be below a.end. It returns
// the refs of that entry, of the place after it, and of its older version.
func (a *arena) scan(from ref, e *keys.Entry) (at, next, older ref) {
	if from == 0 || a.at(from)[0] == endOfChunk {
		from = ref(from.chunk()+1) << offsetBits
	}
	older, size := a.read(from, e)
	return from, after(from, size), older
}

func (a *arena) free() {
	if chunks := a.chunks.Load(); chunks != nil {
		for _, c := range (*chunks)[1:] {
			a.region.Free(c.run)
		}
	}
}
