package leveldb

import (
	"runtime"
	"slices"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// cursor is a db.Iterator, or a transaction's overlay of two.
type cursor interface {
	First() bool
	Last() bool
	Seek(key []byte) bool
	Next() bool
	Prev() bool
	Key() []byte
	Value() []byte
	Err() error
	Close() error
}

func bounds(slice *util.Range) *db.IterOptions {
	if slice == nil {
		return nil
	}
	return &db.IterOptions{From: slice.Start, To: slice.Limit}
}

// dbIterator adapts a cursor to goleveldb's Iterator.
type dbIterator struct {
	util.BasicReleaser
	db     *DB
	cursor cursor // nil once released
	err    error
	moved  bool
	valid  bool

	// Programs keep the last key and value after Release, when the cursor's memory
	// is reused. So they get copies, made on the first call of Key or Value.
	key, value       []byte
	hasKey, hasValue bool
}

func (d *DB) newIterator(c cursor) *dbIterator {
	it := &dbIterator{db: d, cursor: c}
	d.iterators.Add(1)
	runtime.SetFinalizer(it, (*dbIterator).Release) // a cleanup could not reach the Releaser that is set later
	return it
}

func (it *dbIterator) First() bool { return it.ready() && it.finishMove(it.cursor.First()) }

func (it *dbIterator) Last() bool { return it.ready() && it.finishMove(it.cursor.Last()) }

func (it *dbIterator) Seek(key []byte) bool { return it.ready() && it.finishMove(it.cursor.Seek(key)) }

func (it *dbIterator) Next() bool { return it.ready() && it.finishMove(it.cursor.Next()) }

// Prev returns false on a new iterator, where dashkv's would go to the last pair.
func (it *dbIterator) Prev() bool { return it.ready() && it.moved && it.finishMove(it.cursor.Prev()) }

func (it *dbIterator) ready() bool {
	if it.cursor == nil && it.err == nil {
		it.err = ErrIterReleased
	}
	return it.err == nil
}

func (it *dbIterator) finishMove(atPair bool) bool {
	if !atPair {
		it.err = translate(it.cursor.Err())
	}
	it.moved = true
	it.valid = atPair
	it.hasKey = false
	it.hasValue = false
	return atPair
}

func (it *dbIterator) Valid() bool { return it.valid }

func (it *dbIterator) Error() error { return it.err }

func (it *dbIterator) Key() []byte {
	if !it.valid {
		return nil
	}
	if !it.hasKey {
		it.key = refill(it.key, it.cursor.Key())
		it.hasKey = true
	}
	return slices.Clip(it.key)
}

func (it *dbIterator) Value() []byte {
	if !it.valid {
		return nil
	}
	if !it.hasValue {
		it.value = refill(it.value, it.cursor.Value())
		it.hasValue = true
	}
	return slices.Clip(it.value)
}

// refill copies src into buf. The result is never nil.
func refill(buf, src []byte) []byte {
	if buf == nil {
		buf = []byte{}
	}
	return append(buf[:0], src...)
}

func (it *dbIterator) Release() {
	if it.cursor == nil {
		return
	}
	runtime.SetFinalizer(it, nil)
	_ = it.cursor.Close() // it repeats the error that finishMove has seen
	it.cursor = nil
	it.valid = false
	it.key = nil
	it.value = nil
	it.db.iterators.Add(-1)
	it.BasicReleaser.Release()
}
