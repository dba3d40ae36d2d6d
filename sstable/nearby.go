package sstable

import (
	"bytes"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

// Lookups in key order, as of a sorted list of ids, land in one block after
// another. Once two in a row have met the same cached block, the next tries that
// block first. A hit skips the table cache, the filter and the index.

// lastLookup is the cached block in which an Iterator's last Find ended. It holds
// no pin, so the block may have left the cache since.
type lastLookup struct {
	id       pagemem.ID
	block    *cache.Block
	repeated bool // the Find before ended there too
	// positioned says that the Iterator has loaded no other block since, so its
	// blockIter still has the key and the offset of the entry that was found.
	positioned bool

	// Set while repeated is.
	cache *cache.Blocks
	order keys.Order
}

// noteLookup records the block at which a Find has ended.
func (it *Iterator) noteLookup() {
	last, opts := &it.last, &it.r.opts
	id := pagemem.ID{File: opts.Num, Offset: it.offset}
	last.repeated = id == last.id && it.pinned != nil
	last.id = id
	last.positioned = true
	if last.repeated {
		last.block = it.pinned
		last.cache = opts.Blocks
		last.order = opts.Order
	}
}

// FindNearby is a shortcut for Find in the table num, which need not be open. It
// returns nil if it does not have the answer. The iterator must be Reset before the
// call, and again once the entry has been used.
func (it *Iterator) FindNearby(num files.Num, key []byte, seq keys.SeqNum) *keys.Entry {
	last := &it.last
	if !last.repeated || last.id.File != num {
		return nil
	}
	if last.cache.Repin(last.block, last.id) {
		it.pinned = last.block
		it.block.init(last.block.Bytes(), false)
		it.block.entry.OnHeap = false
		e := it.followingEntry(key)
		if e == nil {
			e = it.block.seekGE(last.order, key)
		}
		last.positioned = true
		// A block's first entry may have newer versions in the block before.
		if e != nil && it.block.at > 0 && e.Seq() <= seq && bytes.Equal(e.Key, key) {
			return e
		}
		it.unpin()
	}
	last.repeated = false
	return nil
}

// followingEntry returns the entry after the one last found, if that is the first
// version of key. It spares the search of the block when no key is left out.
func (it *Iterator) followingEntry(key []byte) *keys.Entry {
	if !it.last.positioned || bytes.Equal(it.block.entry.Key, key) {
		return nil
	}
	if e := it.block.step(); e != nil && bytes.Equal(e.Key, key) {
		return e
	}
	return nil
}
