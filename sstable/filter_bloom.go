package sstable

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/bits-and-blooms/bloom/v3"

	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/prefetch"
)

// A small table's filter is one bloom/v3 filter over its keys, as that
// library serialises it: m, k and m again, then the bit set, all as big-endian
// 64-bit words.
const (
	filterHeaderSize = 24
	maxProbes        = 30
	firstProbes      = 3 // that are made before any is looked at
)

// filterBuilder gathers keys, since a filter's size depends on their number.
// It keeps only what each adds to the one before, or keys that take little room
// in the table would fill the heap.
type filterBuilder struct {
	keys  []byte // for each: shared length, length of the rest, the rest
	count int64
}

func (f *filterBuilder) add(key []byte, shared int) {
	f.count++
	if f.count == 1 {
		shared = 0
	}
	lengths := binary.AppendUvarint(binary.AppendUvarint(f.keys, uint64(shared)), uint64(len(key)-shared))
	f.keys = append(lengths, key[shared:]...)
}

func (f *filterBuilder) finish(dst []byte, opts *WriterOptions) []byte {
	bitsPerKey, probes := opts.filterShape()
	filter := bloom.New(uint(min(max(64, f.count*int64(bitsPerKey)), 1<<31)), uint(probes))
	var key []byte
	for p, n := f.keys, int64(1); len(p) > 0; n++ {
		shared, i := binary.Uvarint(p)
		rest, j := binary.Uvarint(p[i:])
		key = append(key[:shared], p[i+j:][:rest]...)
		p = p[i+j:][rest:]
		filter.Add(key)
		if n%yieldEvery == 0 {
			opts.Yield()
		}
	}
	// The library's WriteTo follows a byte order that any package can change.
	m := uint64(filter.Cap())
	words := filter.BitSet().Words()
	dst = slices.Grow(dst, filterHeaderSize+8*len(words))
	for _, part := range [][]uint64{{m, uint64(probes), m}, words} {
		for _, word := range part {
			dst = binary.BigEndian.AppendUint64(dst, word)
		}
	}
	return dst
}

// bloomFilter probes a filter block where it lies. The library's own Test would
// need a copy on the Go heap, and would hash the key again for every table.
type bloomFilter struct {
	m, k    uint64
	inverse uint64 // 2^64 / m, which turns a division into two multiplications
	words   []uint64
}

// parseBloomFilter takes over block, and puts its words in the processor's order.
func parseBloomFilter(block []byte) (f bloomFilter, ok bool) {
	if len(block) < filterHeaderSize {
		return f, false
	}
	f = bloomFilter{m: binary.BigEndian.Uint64(block), k: binary.BigEndian.Uint64(block[8:])}
	stored := block[filterHeaderSize:]
	f.words = pagemem.Cast[uint64](stored)
	for i := range f.words {
		f.words[i] = binary.BigEndian.Uint64(stored[8*i:])
	}
	f.inverse = math.MaxUint64 / max(f.m, 1)
	return f, f.k <= maxProbes && f.m > 0 && (f.m-1)/64 < uint64(len(f.words))
}

// bit returns the place of a key's i-th bit.
func (f *bloomFilter) bit(h *[4]uint64, i uint64) uint64 {
	x := h[i%2] + i*h[2+(i+i%2)%4/2]
	quotient, _ := bits.Mul64(x, f.inverse) // at most one too small
	x -= quotient * f.m
	return min(x, x-f.m)
}

// at returns a word whose lowest bit is the one at place.
func (f *bloomFilter) at(place uint64) uint64 { return f.words[place/64] >> (place % 64) }

func (f *bloomFilter) mayContain(h *[4]uint64) bool {
	i, all := uint64(0), uint64(1)
	// One bit is a coin toss to the branch predictor, and three are not. Their
	// loads overlap, too.
	if f.k >= firstProbes {
		i = firstProbes
		if f.at(f.bit(h, 0))&f.at(f.bit(h, 1))&f.at(f.bit(h, 2))&1 == 0 {
			return false
		}
	}
	for ; i < f.k; i++ {
		all &= f.at(f.bit(h, i))
	}
	return all != 0
}

// prefetch starts loading the bits that mayContain looks at first.
func (f *bloomFilter) prefetch(h *[4]uint64) {
	for i := range uint64(firstProbes) {
		prefetch.Value(&f.words[f.bit(h, i)/64])
	}
}
