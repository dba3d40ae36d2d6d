// Package sstable reads and writes LevelDB's sorted tables.
//
//	table:  data blocks | index | filter | index pages | properties | metaindex | footer
//	block:  contents, maybe compressed | codec (1 byte) | CRC-32C of both (4)
//	footer: metaindex handle | index handle | zeros up to 40 bytes | magic (8)
//	handle: offset | size without the 5-byte trailer, as varints
//
// Data, metaindex and index blocks hold sorted entries, each key written as
// its difference from the one before, and restart with a whole key now and then:
//
//	contents: entries | offset of each restart (4 bytes) | their count (4)
//	entry:    shared length | unshared length | value length | unshared | value
//
// A key in a data or index block ends in its trailer. The index maps a key at
// or after each data block's last to that block's handle. The metaindex maps
// names to the handles of the filter, the properties and the root of the index
// pages, which LevelDB ignores.
//
// A table of more than 64 data blocks is large. It has index pages and a line
// filter, both of which can be searched in the file a small piece at a time. So
// it is cheap to open, and needs little memory until it is read often. The index
// and filter of any other table are loaded whole.
//
// A Reader is safe for concurrent use. A Writer or an Iterator is not.
package sstable

import (
	"encoding/binary"
	"math"
)

const (
	footerSize       = 48
	magic            = 0xdb4775248b80fb57
	blockTrailerSize = 5

	// maxBlockSize bounds a block, compressed or not.
	maxBlockSize = 512 << 20

	filterName     = "dashkv.filter.bloom3"
	lineFilterName = "dashkv.filter.lines"
	rootName       = "dashkv.index"
	propertiesName = "dashkv.properties"
	levelDBFilter  = "filter.leveldb.BuiltinBloomFilter2"
)

type handle struct{ offset, size int64 }

// end returns where the next block starts.
func (h handle) end() int64 { return h.offset + h.size + blockTrailerSize }

func (h handle) append(dst []byte) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(dst, uint64(h.offset)), uint64(h.size))
}

func cutHandle(p []byte) (h handle, rest []byte, ok bool) {
	rest, ok = cutInts(p, &h.offset, &h.size)
	return h, rest, ok
}

// cutInts reads a non-negative varint into each of dst.
func cutInts(p []byte, dst ...*int64) (rest []byte, ok bool) {
	for _, d := range dst {
		v, n := binary.Uvarint(p)
		if n <= 0 || v > math.MaxInt64 {
			return nil, false
		}
		*d, p = int64(v), p[n:]
	}
	return p, true
}
