package keys

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// BytewiseName is the name that LevelDB records for byte order.
const BytewiseName = "leveldb.BytewiseComparator"

// Order compares keys. It must call two keys equal only if their bytes are. The nil
// Order is byte order, the only one in which prefixes and abbreviations can be used.
type Order func(a, b []byte) int

// Compare returns a negative number, zero or a positive number as a is
// before, equal to or after b.
func (o Order) Compare(a, b []byte) int {
	if o == nil {
		return bytes.Compare(a, b)
	}
	return o(a, b)
}

// SharedLen returns the length of the longest common prefix.
func SharedLen(a, b []byte) int {
	n := min(len(a), len(b))
	i := 0
	for ; i+8 <= n; i += 8 {
		if x := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); x != 0 {
			return i + bits.TrailingZeros64(x)/8
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

// Abbreviate returns the eight bytes after key[:skip], zero-padded, as a
// number. Among keys that share those skip bytes, a smaller abbreviation means
// an earlier key, and an equal one decides nothing.
func Abbreviate(key []byte, skip int) uint64 {
	rest := len(key) - skip
	if rest >= 8 {
		return binary.BigEndian.Uint64(key[skip:])
	}
	if len(key) >= 8 {
		return binary.BigEndian.Uint64(key[len(key)-8:]) << (64 - 8*uint(rest))
	}
	var x uint64
	for i, b := range key[skip:] {
		x |= uint64(b) << (56 - 8*uint(i))
	}
	return x
}

// Locate places key among keys that all start with prefix. It returns side -1
// if key is before them all, 1 if after, or else 0 and key's abbreviation.
func (o Order) Locate(prefix, key []byte) (abbr uint64, side int) {
	if o != nil {
		return 0, 0
	}
	if !bytes.HasPrefix(key, prefix) {
		return 0, bytes.Compare(key, prefix)
	}
	return Abbreviate(key, len(prefix)), 0
}

// Range is the keys from From up to, but not including, To. A nil end is open.
type Range struct{ From, To []byte }

// Touches reports whether r holds any key from smallest to largest inclusive.
func (o Order) Touches(r Range, smallest, largest []byte) bool {
	return (r.From == nil || o.Compare(largest, r.From) >= 0) && (r.To == nil || o.Compare(smallest, r.To) < 0)
}
