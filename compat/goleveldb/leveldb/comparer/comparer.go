// Package comparer defines the order of keys.
package comparer

import "bytes"

// BasicComparer is an order of keys.
type BasicComparer interface {
	// Compare is negative, zero or positive as a is before, equal to or after b.
	// Equal must mean identical bytes, because keys are hashed too.
	Compare(a, b []byte) int
}

// Comparer is an order that a database can be kept in. dashkv calls only
// Compare and Name.
type Comparer interface {
	BasicComparer
	// Name is recorded in the database, which then opens under no other.
	Name() string
	// Separator appends to dst a short key between a and b, or returns nil.
	Separator(dst, a, b []byte) []byte
	// Successor appends to dst a short key after b, or returns nil.
	Successor(dst, b []byte) []byte
}

// DefaultComparer is byte order.
var DefaultComparer = byteOrder{}

type byteOrder struct{}

func (byteOrder) Compare(a, b []byte) int { return bytes.Compare(a, b) }

func (byteOrder) Name() string { return "leveldb.BytewiseComparator" }

func (byteOrder) Separator(dst, a, b []byte) []byte {
	for i := range min(len(a), len(b)) {
		switch gap := int(b[i]) - int(a[i]); {
		case gap > 1:
			return appendRaised(dst, a, i)
		case gap != 0:
			return nil
		}
	}
	return nil
}

func (byteOrder) Successor(dst, b []byte) []byte {
	for i := range b {
		if b[i] != 0xff {
			return appendRaised(dst, b, i)
		}
	}
	return nil
}

// appendRaised appends key up to its byte i, which it raises by one.
func appendRaised(dst, key []byte, i int) []byte {
	return append(append(dst, key[:i]...), key[i]+1)
}
