package sstable

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"sort"

	"github.com/dashkv/dashkv/internal/keys"
)

// A large table has its index a second time, as two levels of pages that are
// searched as they are stored. A leaf lists 64 data blocks, and the root lists
// the leaves. Each is an uncompressed block.
//
//	root: count of data blocks (4 bytes) | page
//	page: offset of its first block (8) | count (4) | length of the prefix (4) |
//	      end of each block, from that offset (4 each) |
//	      end of each key, among the keys (4 each) | prefix | keys without it
//
// The blocks of a page lie one after another. The last has no key, since whatever
// is beyond the other keys goes there.
const (
	blocksPerPage  = 64
	pageHeaderSize = 16
	// A leaf is read for each lookup, so a table of huge keys is better off without.
	maxLeafSize = 32 << 10
)

// indexPage gives wrong answers or none if it is malformed, but never panics.
type indexPage struct {
	start         int64
	ends, keyEnds []byte
	prefix, keys  []byte
}

func parseIndexPage(contents []byte) (p indexPage, ok bool) {
	if len(contents) < pageHeaderSize {
		return p, false
	}
	start := binary.LittleEndian.Uint64(contents)
	count := int64(binary.LittleEndian.Uint32(contents[8:]))
	prefix := int64(binary.LittleEndian.Uint32(contents[12:]))
	rest := contents[pageHeaderSize:]
	if start > math.MaxInt64/2 || count == 0 || 8*count-4+prefix > int64(len(rest)) {
		return p, false
	}
	p.start = int64(start)
	p.ends = rest[:4*count]
	rest = rest[4*count:]
	p.keyEnds = rest[:4*count-4]
	rest = rest[4*count-4:]
	p.prefix = rest[:prefix]
	p.keys = rest[prefix:]
	return p, true
}

func (p *indexPage) count() int { return len(p.ends) / 4 }

// bounds returns the i-th number of a list of ends, and the one before it.
func bounds(ends []byte, i int) (start, end int64) {
	if i > 0 {
		start = int64(binary.LittleEndian.Uint32(ends[4*i-4:]))
	}
	return start, int64(binary.LittleEndian.Uint32(ends[4*i:]))
}

func (p *indexPage) handle(i int) (h handle, ok bool) {
	if i >= p.count() {
		return h, false
	}
	start, end := bounds(p.ends, i)
	return handle{p.start + start, end - start - blockTrailerSize}, end-start >= blockTrailerSize
}

// suffix returns block i's key without the prefix.
func (p *indexPage) suffix(i int) []byte {
	start, end := bounds(p.keyEnds, i)
	if start > end || end > int64(len(p.keys)) {
		return nil
	}
	return p.keys[start:end]
}

// search returns the first block whose key is at or after key, or the last.
func (p *indexPage) search(order keys.Order, key []byte) int {
	lo, hi := 0, p.count()-1
	// The table was written in byte order, which the reader spells out as an order
	// of its own. That must be given whole keys.
	if order != nil && len(p.prefix) > 0 {
		return sort.Search(hi, func(i int) bool { return order(slices.Concat(p.prefix, p.suffix(i)), key) >= 0 })
	}
	rest, ok := bytes.CutPrefix(key, p.prefix)
	if !ok && bytes.Compare(key, p.prefix) < 0 {
		return lo
	} else if !ok {
		return hi
	}
	for lo < hi {
		if mid := int(uint(lo+hi) / 2); order.Compare(p.suffix(mid), rest) < 0 {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// pageBuilder gathers the blocks of one page.
type pageBuilder struct {
	handles []handle
	keys    []byte
	keyEnds []int
}

func (b *pageBuilder) add(h handle, key []byte) {
	b.handles = append(b.handles, h)
	b.keys = append(b.keys, key...)
	b.keyEnds = append(b.keyEnds, len(b.keys))
}

func (b *pageBuilder) key(i int) []byte {
	if i == 0 {
		return b.keys[:b.keyEnds[0]]
	}
	return b.keys[b.keyEnds[i-1]:b.keyEnds[i]]
}

func (b *pageBuilder) reset() {
	b.handles = b.handles[:0]
	b.keys = b.keys[:0]
	b.keyEnds = b.keyEnds[:0]
}

// appendPage reports false if the blocks are too large for a page to describe.
func (b *pageBuilder) appendPage(dst []byte, order keys.Order) (_ []byte, ok bool) {
	start := b.handles[0].offset
	last := len(b.handles) - 1
	var prefix []byte
	if order == nil && last > 0 {
		prefix = b.key(0)[:keys.SharedLen(b.key(0), b.key(last-1))]
	}
	dst = binary.LittleEndian.AppendUint64(dst, uint64(start))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(b.handles)))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(prefix)))
	for _, h := range b.handles {
		dst = binary.LittleEndian.AppendUint32(dst, uint32(h.end()-start))
	}
	for i := range last {
		dst = binary.LittleEndian.AppendUint32(dst, uint32(b.keyEnds[i]-(i+1)*len(prefix)))
	}
	dst = append(dst, prefix...)
	for i := range last {
		dst = append(dst, b.key(i)[len(prefix):]...)
	}
	return dst, b.handles[last].end()-start <= math.MaxUint32
}

// writeIndexPages writes the leaves for the entries of an index block, and
// returns the root. That is nil if the table must do without.
func (w *Writer) writeIndexPages(index []byte) ([]byte, error) {
	var leaf, root pageBuilder
	var leaves []byte
	var b blockIter
	b.init(index, true)
	for n, e := 1, b.from(0); e != nil; n, e = n+1, b.step() {
		h, _, _ := cutHandle(e.Value)
		key := e.Key[:len(e.Key)-keys.TrailerSize]
		leaf.add(h, key)
		if n%blocksPerPage != 0 && n < w.blocks {
			continue
		}
		before := len(leaves)
		var ok bool
		leaves, ok = leaf.appendPage(leaves, w.opts.Order)
		if !ok || len(leaves)-before > maxLeafSize {
			return nil, nil
		}
		root.add(handle{size: int64(len(leaves) - before)}, key)
		leaf.reset()
	}
	for i, h := range root.handles {
		var err error
		root.handles[i], err = w.writeBlock(leaves[:h.size], Plain)
		if err != nil {
			return nil, err
		}
		leaves = leaves[h.size:]
	}
	contents, ok := root.appendPage(binary.LittleEndian.AppendUint32(nil, uint32(w.blocks)), w.opts.Order)
	if !ok {
		return nil, nil
	}
	return contents, nil
}
