package sstable

import (
	"slices"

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
	at     int // the loaded block, or -1
	block  blockIter
	pinned *cache.Block
	quota  int // blocks that it may still add to the cache
	err    error

	decoded []byte // for a block that is not cached
}

// Reset lets go of the current table, and turns to r, which may be nil.
func (it *Iterator) Reset(r *Reader) {
	it.unpin()
	it.r, it.err = r, nil
	if max(cap(it.decoded), cap(it.block.key)) > maxKeptBuffer {
		it.decoded, it.block = nil, blockIter{}
	}
}

func (it *Iterator) unpin() {
	if it.at = -1; it.pinned != nil {
		it.pinned.Release()
		it.pinned = nil
	}
}

// load reports false if there is no block i or it cannot be read.
func (it *Iterator) load(i int) bool {
	r := it.r
	if it.err != nil || uint(i) >= uint(len(r.index.handles)) {
		return false
	}
	if i == it.at {
		return true
	}
	it.unpin()
	h, blocks := r.index.handles[i], r.opts.Blocks
	id, cached := pagemem.ID{File: r.opts.Num, Offset: h.offset}, blocks != nil && !it.Uncached
	if cached {
		it.pinned = blocks.Get(id)
	}
	var contents []byte
	if it.pinned != nil {
		contents = it.pinned.Bytes()
	} else {
		it.Loads++
		r.prefetch(h)
		contents, _, it.err = r.block(h, func(size int) []byte {
			if cached && it.quota > 0 && !it.Scanning {
				it.quota--
				if it.pinned = blocks.Reserve(id, size); it.pinned != nil {
					return it.pinned.Bytes()
				}
			}
			it.decoded = slices.Grow(it.decoded[:0], size)
			return it.decoded[:size]
		})
		if it.err != nil {
			it.unpin()
			return false
		}
		if it.pinned != nil {
			it.pinned.Publish()
		}
	}
	it.at = i
	it.block.init(contents, r.opts.RawKeys)
	return true
}

// seekBlock loads the block in which a seek starts.
func (it *Iterator) seekBlock(i, quota int) bool {
	it.quota = quota
	return it.load(i)
}

// leave moves on from a block that has no more entries, by step blocks.
func (it *Iterator) leave(step int) (e *keys.Entry) {
	for e == nil {
		if it.block.bad {
			it.err = it.r.corrupt(it.r.index.handles[it.at].offset, "block holds a malformed entry")
		}
		if !it.load(it.at + step) {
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
	if !it.seekBlock(0, cachedPerEnd) {
		return nil
	}
	return it.orLeave(it.block.from(0), 1)
}

// Last implements keys.Iterator.
func (it *Iterator) Last() *keys.Entry {
	if !it.seekBlock(len(it.r.index.handles)-1, cachedPerEnd) {
		return nil
	}
	return it.orLeave(it.block.before(len(it.block.entries)), -1)
}

// SeekGE implements keys.Iterator.
func (it *Iterator) SeekGE(key []byte) *keys.Entry {
	if !it.seekBlock(it.r.index.tree.Search(key), cachedPerSeek) {
		return nil
	}
	return it.orLeave(it.block.seekGE(it.r.opts.Order, key), 1)
}

// SeekLT implements keys.Iterator.
func (it *Iterator) SeekLT(key []byte) *keys.Entry {
	if !it.seekBlock(it.r.index.tree.Search(key), cachedPerSeek) {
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
