package db

import (
	"bytes"
	"errors"
	"iter"
	"runtime"
	"time"
)

// IterOptions limits the keys that an iterator visits. A nil field sets no limit.
type IterOptions struct {
	From []byte // inclusive
	To   []byte // exclusive
	// Prefix limits the iterator to the keys that start with it. With a custom
	// Comparer such keys can lie anywhere, so the iterator reads every key between
	// From and To, and skips those that do not match.
	Prefix []byte
}

// Iterator visits key-value pairs in key order, forwards or backwards. It sees the
// database as it was when the iterator was made. Each move returns true if the
// iterator is now at a pair. After a move returns false, check Err.
//
// On a new iterator, Next acts as First and Prev acts as Last. After the iterator
// has run off one end, a move the other way returns to the pair at that end.
//
// An Iterator is not safe for concurrent use, and must be closed. One that is not
// closed keeps its memory and files until it is garbage collected, and then a
// warning goes to Options.Logger.
type Iterator struct {
	c     *cursor // nil once closed, since cursors are reused
	guard *leakGuard
	err   error // what remains of it
}

// NewIterator returns an iterator over the keys that o selects, or all keys if o is
// nil. The iterator must be closed.
func (d *DB) NewIterator(o *IterOptions) *Iterator { return d.newIterator(o, nil) }

func (d *DB) newIterator(o *IterOptions, snap *Snapshot) *Iterator {
	it := new(Iterator) // this much is inlined, so it can stay on the caller's stack
	it.open(d, o, snap)
	return it
}

func (it *Iterator) open(d *DB, o *IterOptions, snap *Snapshot) {
	it.c = d.newCursor(o, snap)
	it.guard = guardAgainstLeak(it.c)
}

var errInterruptedMove = errors.New("a panic has interrupted a move of this iterator")

// move makes a move of the cursor. If that ends at a key without the prefix, it
// goes on with step to one that has it.
func (it *Iterator) move(move, step func(*cursor) bool) bool {
	c := it.c
	if c == nil || c.err != nil || c.moving || c.db.closed.Load() {
		it.refuseMove()
		return false
	}
	c.moving = true
	ok := move(c)
	for ok && c.prefix != nil && !bytes.HasPrefix(c.key, c.prefix) {
		ok = step(c)
	}
	if c.reads != nil {
		c.noteRead()
	}
	c.moving = false
	runtime.KeepAlive(it.guard)
	return ok
}

// refuseMove records why the iterator cannot move, unless it has an error already.
func (it *Iterator) refuseMove() {
	switch c := it.c; {
	case c == nil:
		if it.err == nil {
			it.err = ErrClosed
		}
	case c.err != nil:
	case c.moving:
		c.fail(errInterruptedMove)
	default:
		c.fail(ErrClosed)
	}
}

// First moves to the first pair.
func (it *Iterator) First() bool { return it.move((*cursor).first, (*cursor).next) }

// Last moves to the last pair.
func (it *Iterator) Last() bool { return it.move((*cursor).last, (*cursor).prev) }

// Seek moves to the first pair whose key is equal to or after key.
func (it *Iterator) Seek(key []byte) bool {
	return it.move(func(c *cursor) bool { return c.seek(key) }, (*cursor).next)
}

// Next moves to the next pair.
func (it *Iterator) Next() bool { return it.move((*cursor).next, (*cursor).next) }

// Prev moves to the previous pair.
func (it *Iterator) Prev() bool { return it.move((*cursor).prev, (*cursor).prev) }

// Valid reports whether the iterator is at a pair.
func (it *Iterator) Valid() bool { return it.c != nil && it.c.state >= atLookup && !it.c.moving }

// Key returns the current key, or nil if the iterator is not at a pair. The slice is
// valid until the next move or Close, and must not be modified.
func (it *Iterator) Key() []byte {
	if !it.Valid() {
		return nil
	}
	return it.c.key[:len(it.c.key):len(it.c.key)]
}

// Value returns the current value, or nil if the iterator is not at a pair. The
// slice is valid until the next move or Close, and must not be modified.
func (it *Iterator) Value() []byte {
	if !it.Valid() {
		return nil
	}
	// The caller may keep the value and drop the iterator, whose pages are then
	// reused. So the value moves to the heap, unless it is there.
	c := it.c
	if !c.current.OnHeap && c.current != &c.saved {
		c.save(c.current)
	}
	value := c.current.UserValue()
	runtime.KeepAlive(it.guard)
	return value[:len(value):len(value)]
}

// Deadline returns the time at which the current pair expires, or the zero time if
// it never does.
func (it *Iterator) Deadline() time.Time {
	if !it.Valid() {
		return time.Time{}
	}
	defer runtime.KeepAlive(it.guard)
	return deadlineOf(it.c.current)
}

// Err returns the error that stopped the iterator, if any.
func (it *Iterator) Err() error {
	switch {
	case it.c == nil:
		return it.err
	case it.c.err != nil:
		return it.c.err
	case it.c.db.closed.Load():
		return ErrClosed
	case it.c.moving:
		return errInterruptedMove
	}
	return nil
}

// Close releases the iterator, and returns the error that stopped it, if any. A
// second Close does nothing, and returns nil.
func (it *Iterator) Close() error {
	if it.c == nil {
		return nil
	}
	it.err = it.c.err
	it.guard.dismiss()
	it.c.close()
	it.c, it.guard = nil, nil
	return it.err
}

// showExpired makes the iterator visit expired keys too.
func (it *Iterator) showExpired() {
	it.c.now = beforeAllDeadlines
	it.c.spans = nil
}

// Pair is a key and its value.
type Pair struct{ Key, Value []byte }

// All returns the pairs that o selects, in key order, for use in a range loop. o may
// be nil. If reading fails, it yields the error and stops. A pair's slices are valid
// only until the next iteration of the loop.
func (d *DB) All(o *IterOptions) iter.Seq2[Pair, error] { return allOf(d, o) }

// iterable is a DB, a Snapshot or a Txn.
type iterable interface {
	NewIterator(*IterOptions) *Iterator
}

func allOf(src iterable, o *IterOptions) iter.Seq2[Pair, error] {
	if o != nil { // the loop may start after the caller has reused them
		o = &IterOptions{From: bytes.Clone(o.From), To: bytes.Clone(o.To), Prefix: bytes.Clone(o.Prefix)}
	}
	return func(yield func(Pair, error) bool) {
		it := src.NewIterator(o)
		defer func() { _ = it.Close() }() // its error is the one that was yielded
		for it.Next() {
			// The iterator lasts as long as the loop, so the value needs no copy.
			if !yield(Pair{it.Key(), it.c.current.UserValue()}, nil) {
				return
			}
		}
		if err := it.c.err; err != nil {
			yield(Pair{}, err)
		}
	}
}
