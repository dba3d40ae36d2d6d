package gen

import (
	"bytes"
	"math"
	"math/bits"
)

// Keys turns numbers into keys of one length, which sort as the numbers do. A key
// is a prefix of 'a's, the number, and '0's up to its size. The number takes 16
// decimal digits, or up to 8 big-endian bytes in a key that is too short for those.
type Keys struct {
	buf    []byte // the key, and a last byte that makes it an absent one
	number []byte // within buf
}

// NewKeys returns keys of prefix+size bytes.
func NewKeys(prefix, size int) Keys {
	const cacheLine = 64 // of spare room, so that two threads' keys do not share one
	buf := make([]byte, 0, prefix+size+1+cacheLine)
	buf = append(buf, bytes.Repeat([]byte("a"), prefix)...)
	buf = append(buf, bytes.Repeat([]byte("0"), size)...)
	buf = append(buf, '.')
	width := KeySize
	if size < KeySize {
		width = min(size, 8)
	}
	return Keys{buf: buf, number: buf[prefix:][:width]}
}

// KeyCount returns how many different keys NewKeys can make of a size.
func KeyCount(size int) int64 {
	return int64(min(KeySpace, math.Pow(256, float64(size))))
}

// Key returns the n'th key, which is good until the next call.
func (k *Keys) Key(n int64) []byte {
	if len(k.number) == KeySize {
		Decimal(k.number, n)
	} else {
		for i := len(k.number) - 1; i >= 0; i-- {
			k.number[i] = byte(n)
			n >>= 8
		}
	}
	return k.buf[:len(k.buf)-1]
}

// Absent returns a key that sorts just after the n'th, and that Key never returns.
func (k *Keys) Absent(n int64) []byte {
	k.Key(n)
	return k.buf
}

// A Shuffle is a random order of the numbers below some n. It takes no memory,
// because it is a small Feistel cipher and not a list.
type Shuffle struct {
	n, seed  uint64
	halfBits int
}

// NewShuffle returns an order that seed picks.
func NewShuffle(n int64, seed uint64) Shuffle {
	return Shuffle{n: uint64(n), seed: seed, halfBits: (bits.Len64(uint64(n)) + 1) / 2}
}

// At returns the number in position i, which must be below n.
func (s Shuffle) At(i int64) int64 {
	mask := uint64(1)<<s.halfBits - 1
	// The cipher permutes a larger range, so it is repeated until it lands below n.
	for x := uint64(i); ; {
		left, right := x>>s.halfBits, x&mask
		for round := range uint64(4) {
			r := Rand(s.seed + round<<32 + right)
			left, right = right, left^r.Next()&mask
		}
		x = left<<s.halfBits | right
		if x < s.n {
			return int64(x)
		}
	}
}
