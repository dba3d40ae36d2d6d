package sstable

import (
	"encoding/binary"
	"math/bits"
)

// blockFilters is LevelDB's filter block, which dashkv reads and never writes.
// It has one bloom filter for the data blocks that start in each span of the
// file:
//
//	filters | offset of each (4 bytes) | offset of those (4) | log2 of the span (1)
type blockFilters []byte

// mayContain answers yes where the block makes no sense, as LevelDB does.
func (f blockFilters) mayContain(blockOffset int64, key []byte) bool {
	if len(f) < 5 {
		return true
	}
	word := func(at uint64) uint64 { return uint64(binary.LittleEndian.Uint32(f[at:])) }
	last := uint64(len(f) - 5)
	table := word(last)
	i := uint64(blockOffset) >> f[len(f)-1]
	if table > last || i >= (last-table)/4 {
		return true
	}
	start := word(table + 4*i)
	end := word(table + 4*i + 4)
	if start+2 > end || end > table || f[end-1] > maxProbes {
		return true
	}
	set, h := f[start:end-1], levelDBHash(key)
	for n, step := f[end-1], bits.RotateLeft32(h, 15); n > 0; n, h = n-1, h+step {
		if bit := uint64(h) % (8 * uint64(len(set))); set[bit/8]>>(bit%8)&1 == 0 {
			return false
		}
	}
	return true
}

func levelDBHash(key []byte) uint32 {
	const seed, m = 0xbc9f1d34, 0xc6a4a793
	h := seed ^ uint32(len(key))*m
	for ; len(key) >= 4; key = key[4:] {
		h = (h + binary.LittleEndian.Uint32(key)) * m
		h ^= h >> 16
	}
	if len(key) > 0 {
		var tail [4]byte
		copy(tail[:], key)
		h = (h + binary.LittleEndian.Uint32(tail[:])) * m
		h ^= h >> 24
	}
	return h
}
