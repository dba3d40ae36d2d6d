package sstable

import (
	"github.com/dashkv/dashkv/internal/btree"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

// index finds a key's data block. All of it lies in index pages.
type index struct {
	// tree leaves out the last block's key, which LevelDB cuts so short that it
	// shares no prefix with the others. Whatever lies beyond them goes there.
	tree    btree.Tree
	handles []handle
	keyEnds []uint32
	keys    []byte // without trailers
}

func (x *index) key(i int) []byte {
	if i == 0 {
		return x.keys[:x.keyEnds[0]]
	}
	return x.keys[x.keyEnds[i-1]:x.keyEnds[i]]
}

func (r *Reader) loadIndex(h handle) error {
	// The block itself is needed only here. On the heap, a scan that opens table
	// after table would keep the garbage collector busy.
	contents, codec, err := r.block(h, func(size int) []byte { return r.alloc(h, size) })
	if err != nil {
		return err
	}
	defer r.free(len(r.runs))
	r.indexCodec = codec
	trailer := keys.TrailerSize
	if r.opts.RawKeys {
		trailer = 0
	}
	var b blockIter
	b.init(contents, true)
	n, keyBytes := 0, int64(0)
	for e := b.from(0); e != nil; e = b.step() {
		n, keyBytes = n+1, keyBytes+int64(len(e.Key)-trailer)
		// Prefix compression lets a small block claim any amount of keys.
		if len(e.Key) < trailer || keyBytes > min(maxBlockSize, 32*int64(len(contents))) || n > maxBlockSize/16 {
			b.fail()
		}
	}
	if b.bad {
		return r.corrupt(h.offset, "index is malformed")
	}

	x, inner := &r.index, max(0, n-1)
	const cacheLine = 64
	treeSize := 8 * btree.Words(inner)
	mem := r.alloc(h, cacheLine-pagemem.HeaderSize+treeSize+20*n+int(keyBytes))[cacheLine-pagemem.HeaderSize:]
	words, mem := pagemem.Cast[uint64](mem[:treeSize]), mem[treeSize:]
	handles, mem := mem[:16*n], mem[16*n:]
	x.handles = pagemem.Cast[handle](handles)
	x.keyEnds, x.keys = pagemem.Cast[uint32](mem[:4*n]), mem[4*n:][:0]
	end := int64(0)
	for i, e := 0, b.from(0); e != nil; i, e = i+1, b.step() {
		block, _, ok := cutHandle(e.Value)
		// Blocks may not overlap, or a small file could be read without end.
		if !ok || block.offset < end || block.offset > r.size || block.size > r.size {
			return r.corrupt(h.offset, "index holds a bad block handle")
		}
		x.keys = append(x.keys, e.Key[:len(e.Key)-trailer]...)
		x.handles[i], x.keyEnds[i], end = block, uint32(len(x.keys)), block.offset+block.size+blockTrailerSize
	}
	x.tree = btree.Build(r.opts.Order, inner, x.key, words)
	x.tree.Values = pagemem.Cast[[2]uint64](handles)
	return nil
}
