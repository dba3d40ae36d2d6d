package sstable

import (
	"github.com/dashkv/dashkv/internal/btree"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/prefetch"
)

// index is a table's whole index, loaded. It finds a key's data block.
type index struct {
	// tree leaves out the last block's key, which LevelDB cuts so short that it
	// shares no prefix with the others. Whatever lies beyond them goes there.
	tree    btree.Tree
	handles []handle
	keyEnds []uint32
	keys    []byte      // without trailers
	codec   Codec       // that it was stored with
	cached  []cacheSlot // for each block; nil without LargeCache
}

func (x *index) prefetch(start, end int) {
	prefetch.Slice(x.handles[start:end])
	if x.cached != nil {
		prefetch.Slice(x.cached[start:end])
	}
}

func (x *index) key(i int) []byte {
	if i == 0 {
		return x.keys[:x.keyEnds[0]]
	}
	return x.keys[x.keyEnds[i-1]:x.keyEnds[i]]
}

// loadIndex reads the whole index. The caller holds loading.
func (r *Reader) loadIndex() (*index, error) {
	// The block itself is needed only here. On the heap, a scan that opens table
	// after table would keep the garbage collector busy.
	h, temporary := r.indexHandle, r.newTableMemory()
	defer temporary.free()
	contents, codec, err := r.block(h, temporary.alloc)
	if err != nil {
		return nil, err
	}
	trailer := keys.TrailerSize
	if r.opts.RawKeys {
		trailer = 0
	}
	var b blockIter
	b.init(contents, true)
	n, keyBytes := 0, int64(0)
	for e := b.from(0); e != nil; e = b.step() {
		n++
		keyBytes += int64(len(e.Key) - trailer)
		// Prefix compression lets a small block claim any amount of keys.
		if len(e.Key) < trailer || keyBytes > min(maxBlockSize, 32*int64(len(contents))) || n > maxBlockSize/16 {
			b.fail()
		}
	}
	if b.bad {
		return nil, r.corrupt(h.offset, "index is malformed")
	}

	x, inner := &index{codec: codec}, max(0, n-1)
	treeSize := 8 * btree.Words(inner)
	mem := r.memory.allocAligned(treeSize + 20*n + int(keyBytes))
	words, mem := pagemem.Cast[uint64](mem[:treeSize]), mem[treeSize:]
	handles, mem := mem[:16*n], mem[16*n:]
	x.handles = pagemem.Cast[handle](handles)
	x.keyEnds = pagemem.Cast[uint32](mem[:4*n])
	x.keys = mem[4*n:][:0]
	end := int64(0)
	for i, e := 0, b.from(0); e != nil; i, e = i+1, b.step() {
		block, _, ok := cutHandle(e.Value)
		// Blocks may not overlap, or a small file could be read without end.
		if !ok || block.offset < end || block.offset > r.size || block.size > r.size {
			return nil, r.corrupt(h.offset, "index holds a bad block handle")
		}
		x.keys = append(x.keys, e.Key[:len(e.Key)-trailer]...)
		x.handles[i] = block
		x.keyEnds[i] = uint32(len(x.keys))
		end = block.end()
	}
	x.tree = btree.Build(r.opts.Order, inner, x.key, words)
	x.tree.Near = x.prefetch
	if r.opts.LargeCache {
		x.cached = make([]cacheSlot, n)
		r.memory.charge(cacheSlotSize * n)
	}
	return x, nil
}
