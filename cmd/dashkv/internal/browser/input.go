// Package browser decodes what Chromium, and so Chrome, Edge and Electron, keeps
// in LevelDB: Local Storage and IndexedDB.
//
// A JavaScript string may hold half a surrogate pair, which UTF-8 cannot. Strings
// here are therefore WTF-8, which gives such a half three bytes like any other
// code point. They are UTF-8 in every other case.
package browser

import (
	"encoding/binary"
	"math"
)

// input is bytes being decoded. Reading past their end sets bad, and from then
// on every read gives zero, so a decoder checks once, and in its loops.
type input struct {
	rest []byte
	bad  bool
}

func (in *input) fail() {
	in.rest = nil
	in.bad = true
}

func (in *input) take(n uint64) []byte {
	if n > uint64(len(in.rest)) {
		in.fail()
		return nil
	}
	taken := in.rest[:n]
	in.rest = in.rest[n:]
	return taken
}

// fixed reads a little-endian number of n bytes.
func (in *input) fixed(n byte) (x uint64) {
	for i, b := range in.take(uint64(n)) {
		x |= uint64(b) << (8 * i)
	}
	return x
}

func (in *input) byte() byte { return byte(in.fixed(1)) }

func (in *input) float() float64 { return math.Float64frombits(in.fixed(8)) }

func (in *input) varint() uint64 {
	x, n := binary.Uvarint(in.rest)
	if n <= 0 {
		in.fail()
		return 0
	}
	in.rest = in.rest[n:]
	return x
}

// sized reads a count of bytes, and those bytes.
func (in *input) sized() []byte { return in.take(in.varint()) }

// units reads a count of UTF-16 code units, and their bytes.
func (in *input) units() []byte { return in.take(2 * min(in.varint(), math.MaxUint32)) }

// done reports whether all of the input was read, and no more.
func (in *input) done() bool { return !in.bad && len(in.rest) == 0 }
