package db

import (
	"bytes"
	"iter"
	"math"
	"time"

	"github.com/dashkv/dashkv/internal/keys"
)

// IterOptions bounds an iterator. A nil field sets no bound.
type IterOptions struct {
	From []byte // inclusive
	To   []byte // exclusive
	// Prefix keeps only the keys that start with it. Under a custom Comparer
	// they can lie anywhere, so the others are read and passed over.
	Prefix []byte
}

// Iterator walks the pairs that were live when it was made, in either direction.
// Each move reports whether it is at a pair; after a false one, check Err.
//
// On a new iterator Next acts as First, and Prev as Last. After running off one
// end, a move the other way comes back to the pair at that end.
type Iterator struct {
	c   *cursor // nil once closed, since cursors are reused
	err error   // what remains of it
}

// NewIterator returns an iterator, which must be closed. o may be nil.
func (d *DB) NewIterator(o *IterOptions) *Iterator { return d.newIterator(o, nil) }

func (d *DB) newIterator(o *IterOptions, snap *Snapshot) *Iterator {
	return &Iterator{c: d.newCursor(o, snap)}
}

// ready reports whether the iterator can move.
func (it *Iterator) ready() bool {
	c := it.c
	if c == nil {
		if it.err == nil {
			it.err = ErrClosed
		}
		return false
	}
	if c.err == nil && c.db.closed.Load() {
		c.fail(ErrClosed)
	}
	return c.err == nil
}

// First moves to the first pair.
func (it *Iterator) First() bool { return it.ready() && it.c.filter(it.c.first(), (*cursor).next) }

// Last moves to the last pair.
func (it *Iterator) Last() bool { return it.ready() && it.c.filter(it.c.last(), (*cursor).prev) }

// Seek moves to the first pair at or after key.
func (it *Iterator) Seek(key []byte) bool {
	return it.ready() && it.c.filter(it.c.seek(key), (*cursor).next)
}

// Next moves to the next pair.
func (it *Iterator) Next() bool { return it.ready() && it.c.filter(it.c.next(), (*cursor).next) }

// Prev moves to the previous pair.
func (it *Iterator) Prev() bool { return it.ready() && it.c.filter(it.c.prev(), (*cursor).prev) }

// Valid reports whether the iterator is at a pair.
func (it *Iterator) Valid() bool { return it.c != nil && it.c.state >= pinned }

// Key returns the current key, or nil. It is good until the next move or Close,
// and must not be changed.
func (it *Iterator) Key() []byte {
	if !it.Valid() {
		return nil
	}
	return it.c.key[:len(it.c.key):len(it.c.key)]
}

// Value returns the current value, or nil. It is good until the next move or
// Close, and must not be changed.
func (it *Iterator) Value() []byte {
	if !it.Valid() {
		return nil
	}
	return it.c.current.UserValue()
}

// Deadline returns when the current pair expires, or the zero time for never.
func (it *Iterator) Deadline() time.Time {
	if !it.Valid() {
		return time.Time{}
	}
	return deadlineOf(it.c.current)
}

// Err returns the error that stopped the iterator, if any.
func (it *Iterator) Err() error {
	switch {
	case it.c == nil:
		return it.err
	case it.c.err == nil && it.c.db.closed.Load():
		return ErrClosed
	}
	return it.c.err
}

// Close releases the iterator, and returns the error that stopped it, if any.
// Closing it again does nothing more.
func (it *Iterator) Close() error {
	if it.c == nil {
		return nil
	}
	it.err = it.c.err
	it.c.close()
	it.c = nil
	return it.err
}

// showExpired makes the iterator blind to deadlines.
func (it *Iterator) showExpired() { it.c.now, it.c.useSpans = keys.Millis(math.MinInt64), false }

// Pair is a key and its value.
type Pair struct{ Key, Value []byte }

// All ranges over the pairs in order. A failure ends the loop with a last round
// whose error is not nil. A pair is good for its own round only.
func (d *DB) All(o *IterOptions) iter.Seq2[Pair, error] { return d.all(o, nil) }

func (d *DB) all(o *IterOptions, snap *Snapshot) iter.Seq2[Pair, error] {
	if o != nil { // the loop may start after the caller has reused them
		o = &IterOptions{From: bytes.Clone(o.From), To: bytes.Clone(o.To), Prefix: bytes.Clone(o.Prefix)}
	}
	return func(yield func(Pair, error) bool) {
		it := d.newIterator(o, snap)
		defer it.c.close()
		for it.Next() {
			if !yield(Pair{it.Key(), it.Value()}, nil) {
				return
			}
		}
		if err := it.c.err; err != nil {
			yield(Pair{}, err)
		}
	}
}
