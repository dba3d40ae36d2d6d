// Package filter describes the filters that spare a lookup from reading a table.
//
// A database takes only the bits per key from its Filter, and builds dashkv's
// own kind. The methods serve programs that use a filter directly.
package filter

import (
	"iter"
	"math/bits"

	"github.com/syndtr/goleveldb/leveldb/util"
)

// Buffer receives a finished filter.
type Buffer interface {
	// Alloc appends n bytes, and returns them to be filled in.
	Alloc(n int) []byte
	Write(p []byte) (n int, err error)
	WriteByte(c byte) error
}

// Filter is a way to summarize a set of keys.
type Filter interface {
	// Name identifies the encoding.
	Name() string
	NewGenerator() FilterGenerator
	// Contains is false only if key was not among those that filter was made from.
	Contains(filter, key []byte) bool
}

// FilterGenerator gathers the keys for one filter at a time.
type FilterGenerator interface {
	Add(key []byte)
	// Generate appends the filter to b, and starts the next.
	Generate(b Buffer)
}

// NewBloomFilter returns LevelDB's Bloom filter.
func NewBloomFilter(bitsPerKey int) Filter { return bloom{bitsPerKey} }

// The encoding is an array of bits, and then a byte with the number of probes.
const (
	hashSeed  = 0xbc9f1d34
	maxProbes = 30 // a higher number marks some other encoding
	minBits   = 64
)

type bloom struct{ bitsPerKey int }

// BitsPerKey is what package leveldb asks of a filter.
func (f bloom) BitsPerKey() int { return f.bitsPerKey }

func (bloom) Name() string { return "leveldb.BuiltinBloomFilter" }

func (f bloom) NewGenerator() FilterGenerator { return &generator{bloom: f} }

func (bloom) Contains(filter, key []byte) bool {
	if len(filter) < 2 {
		return false
	}
	array := filter[:len(filter)-1]
	count := int(filter[len(filter)-1])
	if count > maxProbes {
		return true
	}
	for at, mask := range probes(util.Hash(key, hashSeed), count, len(array)) {
		if array[at]&mask == 0 {
			return false
		}
	}
	return true
}

// probes yields the byte and the bit of each probe into an array of size bytes.
func probes(hash uint32, count, size int) iter.Seq2[uint32, byte] {
	return func(yield func(uint32, byte) bool) {
		stride := bits.RotateLeft32(hash, 15)
		for i := range uint32(count) {
			bit := (hash + i*stride) % uint32(8*size)
			if !yield(bit/8, 1<<(bit%8)) {
				return
			}
		}
	}
}

type generator struct {
	bloom
	hashes []uint32
}

func (g *generator) Add(key []byte) { g.hashes = append(g.hashes, util.Hash(key, hashSeed)) }

func (g *generator) Generate(b Buffer) {
	count := min(max(g.bitsPerKey*69/100, 1), maxProbes) // the best count is ln 2 times the bits per key
	size := (max(len(g.hashes)*g.bitsPerKey, minBits) + 7) / 8
	out := b.Alloc(size + 1)
	clear(out)
	out[size] = byte(count)
	for _, hash := range g.hashes {
		for at, mask := range probes(hash, count, size) {
			out[at] |= mask
		}
	}
	g.hashes = g.hashes[:0]
}
