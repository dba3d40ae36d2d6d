package sstable

import (
	"bytes"
	"slices"
	"sort"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

const (
	// A scan adds only this many blocks to the cache, from a key or from one end
	// of the table, so that a long one cannot wash out the hot blocks.
	cachedPerSeek, cachedPerEnd = 3, 1
	// Buffers above this size are not kept for reuse.
	maxKeptBuffer = 1 << 20
)

// A scan reads ahead by as much as it has walked, up to maxReadAhead. From the
// disk it starts with a little, since one read of a few blocks costs what a read
// of one does. In the page cache only a long scan gains.
//
// Going forward the system reads further ahead by itself, and a larger buffer only
// takes memory: a compaction has one for each input. Going backward it does not.
const (
	minColdReadAhead = 8 << 10
	maxReadAhead     = 64 << 10
	maxReadBehind    = 256 << 10
)

// Iterator is a keys.Iterator over one table at a time. It pins at most one
// cached block. The zero Iterator needs a Reset.
type Iterator struct {
	// Uncached bypasses the block cache, for a caller that reads all once.
	Uncached bool
	// Scanning says that a scan has walked here from other tables, so that even
	// First and Last add nothing to the cache.
	Scanning bool
	// Loads counts the blocks that had to be read from a file.
	Loads int

	r      *Reader
	at     int   // the loaded block, or -1
	offset int64 // of that block
	block  blockIter
	pinned *cache.Block
	quota  int   // blocks that it may still add to the cache
	walked int64 // stored bytes since the seek; negative in a lookup
	err    error

	leaf    leaf
	window  *window // nil until a block is read
	decoded []byte  // for a block that is not cached
	last    lastLookup
}

// Reset lets go of the current table, and turns to r, which may be nil.
func (it *Iterator) Reset(r *Reader) {
	it.unpin()
	it.r = r
	it.err = nil
	it.leaf.loaded = false
	if it.window != nil {
		it.window.free()
		it.window = nil
	}
	if max(cap(it.decoded), cap(it.block.key)) > maxKeptBuffer {
		it.decoded = nil
		it.block = blockIter{}
	}
}

func (it *Iterator) unpin() {
	it.at = -1
	if it.pinned != nil {
		it.pinned.Release()
		it.pinned = nil
	}
}

// load reports false if there is no block i or it cannot be read. step is the
// direction in which the iterator moves.
func (it *Iterator) load(i, step int) bool {
	r := it.r
	if it.err != nil || uint(i) >= uint(r.blocks) {
		return false
	}
	if i == it.at {
		return true
	}
	it.unpin()
	var h handle
	x := r.index.Load()
	if x != nil {
		h = x.handles[i]
	} else {
		h, it.err = r.storedHandle(&it.leaf, i)
	}
	if it.err != nil {
		return false
	}
	contents, ok := it.fromCache(h, x, i)
	if !ok {
		contents, it.err = it.fromFile(h, step)
	}
	if it.err != nil {
		it.unpin()
		return false
	}
	it.at, it.offset = i, h.offset
	it.last.positioned = false
	if it.walked >= 0 {
		it.walked += h.size
	}
	it.block.init(contents, r.opts.RawKeys)
	it.block.entry.OnHeap = len(contents) > 0 && cap(it.decoded) > 0 && &contents[0] == &it.decoded[:1][0]
	return true
}

func (it *Iterator) cacheID(h handle) (id pagemem.ID, usesCache bool) {
	opts := &it.r.opts
	return pagemem.ID{File: opts.Num, Offset: h.offset}, opts.Blocks != nil && !it.Uncached
}

// fromCache pins block i, which lies at h, if it is cached. x is the index, or
// nil if that is not loaded.
func (it *Iterator) fromCache(h handle, x *index, i int) (contents []byte, ok bool) {
	id, usesCache := it.cacheID(h)
	if !usesCache {
		return nil, false
	}
	blocks, slot := it.r.opts.Blocks, x.slot(i)
	if b := slot.lastBlock(); b != nil {
		if blocks.Repin(b, id) {
			it.pinned = b
			return b.Bytes(), true
		}
		slot.clear()
	}
	it.pinned = blocks.Get(id)
	if it.pinned == nil {
		return nil, false
	}
	if slot != nil {
		slot.set(it.pinned, x, i, &it.r.opts)
	}
	return it.pinned.Bytes(), true
}

// fromFile reads the block at h, into the cache if it may.
func (it *Iterator) fromFile(h handle, step int) ([]byte, error) {
	r := it.r
	it.Loads++
	if it.window == nil {
		it.window = newWindow()
	}
	stored, codec, err := r.stored(it.window, h, int64(step)*it.readAhead(step))
	if err != nil {
		return nil, err
	}
	id, admit := it.cacheID(h)
	admit = admit && it.quota > 0 && !it.Scanning
	if codec == Plain && !admit {
		return stored, nil
	}
	contents, err := r.decode(h, stored, codec, func(size int) []byte {
		if admit {
			it.quota--
			it.pinned = r.opts.Blocks.Reserve(id, size)
		}
		if it.pinned != nil {
			return it.pinned.Bytes()
		}
		it.decoded = slices.Grow(it.decoded[:0], size)
		return it.decoded[:size]
	})
	if err == nil && it.pinned != nil {
		it.pinned.Publish()
	}
	return contents, err
}

// readAhead returns how many bytes the next read of the file should take in.
func (it *Iterator) readAhead(step int) int64 {
	switch {
	case it.walked >= maxReadAhead && step < 0:
		return min(it.walked, maxReadBehind)
	case it.walked >= maxReadAhead:
		return maxReadAhead
	case it.walked >= 0 && it.r.source.Cold():
		return max(minColdReadAhead, it.walked)
	}
	return 0
}

// seekEnd loads the block at one end of the table, to move by step from there.
func (it *Iterator) seekEnd(i, step int) bool {
	it.quota = cachedPerEnd
	it.walked = 0
	if it.Scanning || it.Uncached {
		it.walked = maxReadAhead
	}
	return it.load(i, step)
}

// seekKey loads the block in which key lies, to move by step from there.
func (it *Iterator) seekKey(key []byte, step int, walked int64) bool {
	if it.err != nil {
		return false
	}
	var i int
	if x := it.r.index.Load(); x != nil {
		i = x.tree.Search(key)
		if slot := x.slot(i); slot != nil && i != it.at {
			slot.prefetch(key)
		}
	} else {
		i, it.err = it.r.searchStored(&it.leaf, key)
	}
	it.quota = cachedPerSeek
	it.walked = walked
	return it.load(i, step)
}

// leave moves on from a block that has no more entries, by step blocks.
func (it *Iterator) leave(step int) (e *keys.Entry) {
	for e == nil {
		if it.block.bad {
			it.err = it.r.corrupt(it.offset, "block holds a malformed entry")
		}
		if !it.load(it.at+step, step) {
			return nil
		}
		if step > 0 {
			e = it.block.from(0)
		} else {
			e = it.block.before(len(it.block.entries))
		}
	}
	return e
}

func (it *Iterator) orLeave(e *keys.Entry, step int) *keys.Entry {
	if e != nil {
		return e
	}
	return it.leave(step)
}

// First implements keys.Iterator.
func (it *Iterator) First() *keys.Entry {
	if !it.seekEnd(0, 1) {
		return nil
	}
	return it.orLeave(it.block.from(0), 1)
}

// Last implements keys.Iterator.
func (it *Iterator) Last() *keys.Entry {
	if !it.seekEnd(it.r.blocks-1, -1) {
		return nil
	}
	return it.orLeave(it.block.before(len(it.block.entries)), -1)
}

// SeekGE implements keys.Iterator.
func (it *Iterator) SeekGE(key []byte) *keys.Entry {
	if !it.seekKey(key, 1, 0) {
		return nil
	}
	return it.orLeave(it.block.seekGE(it.r.opts.Order, key), 1)
}

// Find returns the newest version of key at or below seq, or nil. Unlike a seek
// it reads no block ahead.
func (it *Iterator) Find(key []byte, seq keys.SeqNum) *keys.Entry {
	if !it.seekKey(key, 1, -1) {
		return nil
	}
	e := it.orLeave(it.block.seekGE(it.r.opts.Order, key), 1)
	far := it.at + 2 // only snapshots keep so many versions that they reach it
	for e != nil && bytes.Equal(e.Key, key) {
		switch {
		case e.Seq() <= seq:
			it.noteLookup()
			return e
		case it.at == far:
			e, far = it.skipNewer(key, seq), -1
		default:
			e = it.Next()
		}
	}
	return nil
}

// skipNewer moves to the last block that starts with a version of key above seq,
// as the present one does. It gallops, and then halves.
func (it *Iterator) skipNewer(key []byte, seq keys.SeqNum) *keys.Entry {
	newer := func(i int) bool {
		if !it.load(i, 1) {
			return false
		}
		e := it.block.from(0)
		return e != nil && e.Seq() > seq && bytes.Equal(e.Key, key)
	}
	last, step := it.at, 1
	for newer(last + step) {
		last, step = last+step, 2*step
	}
	last += sort.Search(step-1, func(n int) bool { return !newer(last + 1 + n) })
	if !it.load(last, 1) {
		return nil
	}
	return it.orLeave(it.block.from(0), 1)
}

// SeekLT implements keys.Iterator.
func (it *Iterator) SeekLT(key []byte) *keys.Entry {
	if !it.seekKey(key, -1, 0) {
		return nil
	}
	it.block.seekGE(it.r.opts.Order, key)
	return it.orLeave(it.block.before(it.block.at), -1)
}

// Next implements keys.Iterator.
func (it *Iterator) Next() *keys.Entry { return it.orLeave(it.block.step(), 1) }

// Prev implements keys.Iterator.
func (it *Iterator) Prev() *keys.Entry { return it.orLeave(it.block.prev(), -1) }

// Err implements keys.Iterator.
func (it *Iterator) Err() error { return it.err }
