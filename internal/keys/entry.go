// Package keys defines the entries that every layer stores, and their order:
// by key, then newest first.
package keys

import (
	"encoding/binary"
	"fmt"
	"math"
)

// Limits on what one write may hold.
const (
	MaxKeySize   = 16 << 20
	MaxValueSize = 256 << 20
	MaxBatchSize = 1 << 30
)

// SeqNum orders writes. Every entry of a batch takes the next one.
type SeqNum uint64

// MaxSeq is the largest sequence number that a Trailer can hold.
const MaxSeq SeqNum = 1<<56 - 1

// Kind says what an entry does to its key. The values are stored on disk.
type Kind uint8

// The kinds of entry.
const (
	Delete   Kind = 0
	Set      Kind = 1
	Expiring Kind = 2 // format 2 only: the value starts with a deadline
)

func (k Kind) String() string {
	switch k {
	case Delete:
		return "delete"
	case Set:
		return "put"
	case Expiring:
		return "expiring"
	}
	return fmt.Sprintf("kind(%d)", uint8(k))
}

// Trailer packs a sequence number and a kind. On disk it follows the key,
// little-endian.
type Trailer uint64

// TrailerSize is the size of a stored Trailer.
const TrailerSize = 8

// MakeTrailer packs seq and kind.
func MakeTrailer(seq SeqNum, kind Kind) Trailer { return Trailer(seq)<<8 | Trailer(kind) }

// Seq returns the sequence number.
func (t Trailer) Seq() SeqNum { return SeqNum(t >> 8) }

// Kind returns the kind.
func (t Trailer) Kind() Kind { return Kind(t) }

// Millis is a time in milliseconds since 1970 UTC.
type Millis int64

// Never is the deadline of an entry that has none.
const Never Millis = math.MaxInt64

// DeadlineSize is the size of the deadline that starts an Expiring value.
const DeadlineSize = 8

// AppendDeadline starts an Expiring value.
func AppendDeadline(dst []byte, deadline Millis) []byte {
	return binary.LittleEndian.AppendUint64(dst, uint64(deadline))
}

// Entry is one version of a key. Value is as stored, deadline included.
type Entry struct {
	Key   []byte
	Value []byte
	Trailer
	// OnHeap says that Value lies in a heap buffer of the iterator that gave the
	// entry. It stays intact if that iterator is never used again.
	OnHeap bool
}

// WellFormed reports whether the kind is known and the value fits it. Parsers
// check this, and everything above them relies on it.
func (e *Entry) WellFormed() bool {
	return e.Kind() <= Set || e.Kind() == Expiring && len(e.Value) >= DeadlineSize
}

// Deadline returns the first moment at which the entry is expired.
func (e *Entry) Deadline() Millis {
	if e.Kind() != Expiring {
		return Never
	}
	return Millis(binary.LittleEndian.Uint64(e.Value))
}

// UserValue returns the value without its deadline.
func (e *Entry) UserValue() []byte {
	if e.Kind() == Expiring {
		return e.Value[DeadlineSize:]
	}
	return e.Value
}

// Live reports whether the entry gives its key a value at time now.
func (e *Entry) Live(now Millis) bool {
	return e.Kind() == Set || e.Kind() == Expiring && now < e.Deadline()
}

// Size is the entry's size before any compression.
func (e *Entry) Size() int64 { return int64(len(e.Key) + TrailerSize + len(e.Value)) }

// Iterator walks entries in order. A move returns nil at the end or on an
// error, and its entry is valid until the next move. Next may follow only a forward
// move that gave an entry, and Prev only a backward one. To change direction, seek.
type Iterator interface {
	First() *Entry
	// SeekGE moves to the newest version of the first key at or after key.
	SeekGE(key []byte) *Entry
	Next() *Entry
	Last() *Entry
	// SeekLT moves to the oldest version of the last key before key.
	SeekLT(key []byte) *Entry
	Prev() *Entry
	Err() error
}
