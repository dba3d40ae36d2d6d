// Package batch encodes the log record of one atomic write:
//
//	first sequence number (8 bytes) | count (4 bytes) | entries
//	entry: kind | key length | key | value length | value
//
// Fixed fields are little-endian and lengths are varints. A Delete has no
// value, and an Expiring value starts with its deadline.
package batch

import (
	"encoding/binary"
	"errors"

	"github.com/dashkv/dashkv/internal/keys"
)

// HeaderSize is the size of a batch that has no entries.
const HeaderSize = 12

// MaxOverhead bounds what an entry takes beyond its key and value.
const MaxOverhead = 1 + 2*binary.MaxVarintLen32 + keys.DeadlineSize

// Data is an encoded batch, of at least HeaderSize bytes.
type Data []byte

// Reset returns an empty batch in d's memory. d may be nil.
func (d Data) Reset() Data { return append(d[:0], make([]byte, HeaderSize)...) }

// Seq returns the sequence number of the first entry.
func (d Data) Seq() keys.SeqNum { return keys.SeqNum(binary.LittleEndian.Uint64(d)) }

// SetSeq sets the sequence number of the first entry.
func (d Data) SetSeq(seq keys.SeqNum) { binary.LittleEndian.PutUint64(d, uint64(seq)) }

// Count returns the number of entries.
func (d Data) Count() uint32 { return binary.LittleEndian.Uint32(d[8:]) }

// Append adds an entry. Only an Expiring one uses deadline.
func (d Data) Append(kind keys.Kind, key, value []byte, deadline keys.Millis) Data {
	binary.LittleEndian.PutUint32(d[8:], d.Count()+1)
	d = append(d, byte(kind))
	d = binary.AppendUvarint(d, uint64(len(key)))
	d = append(d, key...)
	switch kind {
	case keys.Delete:
		return d
	case keys.Expiring:
		d = binary.AppendUvarint(d, uint64(len(value)+keys.DeadlineSize))
		d = keys.AppendDeadline(d, deadline)
	default:
		d = binary.AppendUvarint(d, uint64(len(value)))
	}
	return append(d, value...)
}

// Parse checks that record is a whole, well-formed batch.
func Parse(record []byte) (Data, error) {
	d := Data(record)
	if len(d) < HeaderSize {
		return nil, errors.New("batch is shorter than its header")
	}
	if d.Seq() > keys.MaxSeq-keys.SeqNum(d.Count()) {
		return nil, errors.New("batch has an impossible sequence number")
	}
	var e keys.Entry
	r := d.Reader()
	for range d.Count() {
		if !r.Next(&e) {
			return nil, errors.New("batch has a malformed entry")
		}
	}
	if len(r.rest) > 0 {
		return nil, errors.New("batch has more entries than its count")
	}
	return d, nil
}

// Reader walks a batch's entries.
type Reader struct {
	rest []byte
	seq  keys.SeqNum
}

// Reader returns a reader at the first entry.
func (d Data) Reader() Reader { return Reader{rest: d[HeaderSize:], seq: d.Seq()} }

// EntryAt returns the well-formed entry that starts at offset, with no sequence number.
func (d Data) EntryAt(offset int) (e keys.Entry) {
	r := Reader{rest: d[offset:]}
	r.Next(&e)
	return e
}

// Unread returns how many bytes follow the last entry that was read.
func (r *Reader) Unread() int { return len(r.rest) }

// Next points e at the next entry, and reports whether there was a good one.
func (r *Reader) Next(e *keys.Entry) (ok bool) {
	if len(r.rest) == 0 {
		return false
	}
	e.Trailer = keys.MakeTrailer(r.seq, keys.Kind(r.rest[0]))
	e.Value = nil
	r.seq++
	e.Key, r.rest, ok = Cut(r.rest[1:])
	if ok && e.Kind() != keys.Delete {
		e.Value, r.rest, ok = Cut(r.rest)
	}
	return ok && e.WellFormed()
}

// Cut splits a length-prefixed string off the front of p.
func Cut(p []byte) (s, rest []byte, ok bool) {
	n, w := binary.Uvarint(p)
	if w <= 0 || n > uint64(len(p)-w) {
		return nil, nil, false
	}
	return p[w : w+int(n)], p[w+int(n):], true
}
