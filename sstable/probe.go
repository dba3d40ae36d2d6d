package sstable

import (
	"encoding/binary"
	"math/bits"
)

// Probe is a key to look for in several tables. It is hashed at most once for
// each kind of filter.
type Probe struct {
	Key    []byte
	hashed bool
	hash   [4]uint64

	lineHashed bool
	lineHash   lineHash
}

func (p *Probe) hashForLines() lineHash {
	if !p.lineHashed {
		p.lineHash = hashForLines(p.Key)
		p.lineHashed = true
	}
	return p.lineHash
}

// hashes returns what bloom/v3 derives a key's bits from: the 128-bit
// MurmurHash3 of the key, and of the key followed by the byte 1.
func (p *Probe) hashes() *[4]uint64 {
	if p.hashed {
		return &p.hash
	}
	var m murmur
	rest, n := p.Key, uint64(len(p.Key))
	for ; len(rest) >= 16; rest = rest[16:] {
		m = m.block(binary.LittleEndian.Uint64(rest), binary.LittleEndian.Uint64(rest[8:]))
	}
	var tail [2]uint64
	for i, b := range rest {
		tail[i/8%2] |= uint64(b) << (i % 8 * 8)
	}
	p.hash[0], p.hash[1] = m.sum(tail[0], tail[1], n)
	tail[len(rest)/8] |= 1 << (len(rest) % 8 * 8)
	if len(rest) == 15 {
		m = m.block(tail[0], tail[1])
		tail = [2]uint64{}
	}
	p.hash[2], p.hash[3] = m.sum(tail[0], tail[1], n+1)
	p.hashed = true
	return &p.hash
}

type murmur struct{ a, b uint64 }

const murmurC1, murmurC2 = 0x87c37b91114253d5, 0x4cf5ad432745937f

func scrambleLow(x uint64) uint64  { return bits.RotateLeft64(x*murmurC1, 31) * murmurC2 }
func scrambleHigh(x uint64) uint64 { return bits.RotateLeft64(x*murmurC2, 33) * murmurC1 }

func (m murmur) block(low, high uint64) murmur {
	a := (bits.RotateLeft64(m.a^scrambleLow(low), 27)+m.b)*5 + 0x52dce729
	return murmur{a, (bits.RotateLeft64(m.b^scrambleHigh(high), 31)+a)*5 + 0x38495ab5}
}

func (m murmur) sum(low, high, length uint64) (uint64, uint64) {
	a := m.a ^ scrambleLow(low) ^ length
	b := m.b ^ scrambleHigh(high) ^ length
	a, b = avalanche(a+b), avalanche(a+2*b)
	return a + b, a + 2*b
}

func avalanche(x uint64) uint64 {
	x = (x ^ x>>33) * 0xff51afd7ed558ccd
	x = (x ^ x>>33) * 0xc4ceb9fe1a85ec53
	return x ^ x>>33
}
