package sstable

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/dashkv/dashkv/internal/crc"
)

// A large table's filter is a series of small Bloom filters, each one cache line
// with a checksum of its own. A key's hash picks its line. So a lookup costs one
// cache miss, or one small read if the filter is left in the file.
//
//	block: zeros, up to a file offset that 64 divides | lines
//	line:  480 bits | how many a key sets (1 byte) | checksum (3)
const (
	lineSize   = cacheLine
	lineBits   = 480
	lineProbes = lineBits / 8 // where a line has that count
)

type line [lineSize]byte

// lineHash is all that a line filter needs of a key. The files depend on how it
// is made and used, so neither may ever change.
type lineHash uint32

// Three odd numbers with well-mixed bits.
const mixA, mixB, mixC = 0x9e3779b97f4a7c15, 0xd6e8feb86659fd93, 0xc2b2ae3d27d4eb4f

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

// hashForLines takes in the key eight bytes at a time, the last padded with zeros.
func hashForLines(key []byte) lineHash {
	h, rest := uint64(len(key))*mixC, key
	for ; len(rest) >= 8; rest = rest[8:] {
		h = fold(h^binary.LittleEndian.Uint64(rest), mixA)
	}
	var last uint64
	for i, b := range rest {
		last |= uint64(b) << (8 * i)
	}
	return lineHash(fold(fold(h^last, mixA), mixB) >> 32)
}

// line returns which of n lines is the key's.
func (h lineHash) line(n int64) int64 { return int64(uint64(h) * uint64(n) >> 32) }

// nextBit steps x on from a key's hash, and returns the place of its next bit.
func nextBit(x *uint64) uint64 {
	*x = *x*mixA + mixB
	return *x >> 32 * lineBits >> 32
}

func (l *line) add(h lineHash, probes int) {
	x := uint64(h)
	for range probes {
		bit := nextBit(&x)
		l[bit/8%lineSize] |= 1 << (bit % 8)
	}
}

// mayContain looks at every bit, since a branch for each would be mispredicted.
func (l *line) mayContain(h lineHash) bool {
	x, all := uint64(h), byte(1)
	for range l[lineProbes] {
		bit := nextBit(&x)
		all &= l[bit/8%lineSize] >> (bit % 8)
	}
	return all != 0
}

// lastWord returns what the last four bytes of line i should be. The checksum
// starts from i, so a line is good in its own place only.
func (l *line) lastWord(i int64) uint32 {
	return uint32(l[lineProbes]) | crc.CRC(i).Add(l[:lineProbes+1]).Stored()<<8
}

func (l *line) intact(i int64) bool {
	return binary.LittleEndian.Uint32(l[lineProbes:]) == l.lastWord(i)
}

// lineFilter is a whole number of lines.
type lineFilter []byte

func (f lineFilter) at(i int64) *line { return (*line)(f[i*lineSize:]) }

func (f lineFilter) count() int64 { return int64(len(f) / lineSize) }

func (f lineFilter) lineFor(h lineHash) *line { return f.at(h.line(f.count())) }

// appendLineFilter appends the filter block that will start at offset in its file.
func appendLineFilter(dst []byte, offset int64, hashes []lineHash, opts *WriterOptions) []byte {
	bitsPerKey, probes := opts.filterShape()
	if opts.SparseFilter { // further probes of the same line cost next to nothing
		probes = min(maxProbes, probes+probes/2)
	}
	padding := int(-offset & (lineSize - 1))
	lines := min(int64(len(hashes))*int64(bitsPerKey)/lineBits+1, maxBlockSize/2/lineSize)
	start := len(dst)
	size := padding + int(lines)*lineSize
	dst = slices.Grow(dst, size)[:start+size]
	clear(dst[start:])
	f := lineFilter(dst[start+padding:])
	for n, h := range hashes {
		f.lineFor(h).add(h, probes)
		if n%(8*yieldEvery) == 0 {
			opts.Yield()
		}
	}
	for i := range lines {
		l := f.at(i)
		l[lineProbes] = byte(probes)
		binary.LittleEndian.PutUint32(l[lineProbes:], l.lastWord(i))
	}
	return dst
}
