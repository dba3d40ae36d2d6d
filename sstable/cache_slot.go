package sstable

import (
	"sync/atomic"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/prefetch"
)

// cacheSlot is what a loaded index remembers of a block that was in the block
// cache. It spares the next hit the cache's lock and its hash table.
//
// A search in a large cache also waits for memory four times in a row: for the
// cache's record, the block's end, its restarts and its entries. The slot knows
// enough to ask for all at once. That is only a hint, so it may be stale or torn.
type cacheSlot struct {
	block atomic.Pointer[cache.Block]
	page  atomic.Pointer[[firstPageSize]byte] // nil for no hint
	// shape has the block's size in its low half, and in its high half the length
	// of the prefix that its keys share.
	shape atomic.Uint32
	// Each mark is a restart: three bytes of its key after that prefix, and its
	// offset in units of markUnit. They ascend, and zero ends them.
	marks [5]atomic.Uint32
}

const (
	cacheSlotSize = 40
	firstPageSize = pagemem.PageSize - pagemem.HeaderSize
	markUnit      = 16
)

// slot returns nil if x is nil or has none for block i.
func (x *index) slot(i int) *cacheSlot {
	if x == nil || i >= len(x.cached) {
		return nil
	}
	return &x.cached[i]
}

// lastBlock returns nil if s is nil or empty.
func (s *cacheSlot) lastBlock() *cache.Block {
	if s == nil {
		return nil
	}
	return s.block.Load()
}

func (s *cacheSlot) clear() {
	s.block.Store(nil)
	s.page.Store(nil)
}

func markOf(key []byte, prefix int) uint32 {
	return uint32(keys.Abbreviate(key, min(prefix, len(key)))>>40) << 8
}

// set remembers b as block i of x.
func (s *cacheSlot) set(b *cache.Block, x *index, i int, opts *ReaderOptions) {
	s.block.Store(b)
	contents := b.Bytes()
	if len(contents) > firstPageSize || opts.Order != nil || opts.RawKeys {
		return
	}
	prefix := 0
	if i > 0 {
		prefix = min(keys.SharedLen(x.key(i-1), x.key(i)), firstPageSize)
	}
	var block blockIter
	block.init(contents, false)
	restarts := len(block.restarts) / 4
	count := min(restarts-1, len(s.marks))
	for m := range count {
		offset := block.restart((m + 1) * restarts / (count + 1))
		_, key, _ := block.peek(offset)
		s.marks[m].Store(markOf(key, prefix) | uint32(uint8(offset/markUnit)))
	}
	s.shape.Store(uint32(prefix<<16 | len(contents)))
	s.page.Store((*[firstPageSize]byte)(contents[:firstPageSize]))
}

// prefetch starts loading what a search for key will read.
func (s *cacheSlot) prefetch(key []byte) {
	page, shape := s.page.Load(), s.shape.Load()
	if page == nil {
		return
	}
	prefetch.Value(s.block.Load())
	size := min(int(uint16(shape)), len(page))
	prefetch.Bytes(page[max(0, size-32):size])
	target := markOf(key, int(shape>>16)) | 0xff
	start := 0
	end := size
	for m := range s.marks {
		mark := s.marks[m].Load()
		offset := int(uint8(mark)) * markUnit
		if mark == 0 || offset >= size {
			break
		}
		prefetch.Bytes(page[offset:min(offset+3*markUnit, size)])
		if mark <= target {
			start = offset
		} else {
			end = min(end, offset)
		}
	}
	if start < end {
		prefetch.Bytes(page[start:end])
	}
}
