// Package leveldb is goleveldb's API on top of dashkv. A program gets it by a
// replace line in its go.mod; dashkv's docs/goleveldb.md has the steps and lists
// what differs.
//
// A DB, a Snapshot and a Transaction are safe for concurrent use; a Batch and an
// iterator are not. Options may always be nil.
package leveldb

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/internal/backing"
	"github.com/syndtr/goleveldb/leveldb/iterator"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// Reader is what a DB and a Snapshot share.
type Reader interface {
	Get(key []byte, ro *opt.ReadOptions) (value []byte, err error)
	NewIterator(slice *util.Range, ro *opt.ReadOptions) iterator.Iterator
}

// DB is an open database.
type DB struct {
	// The lock order is writers, Transaction.mu, scratches, mu.

	// These do not change after Open.
	engine *db.DB
	place  backing.Place
	unlock func() error // unlocks the place
	logger *slog.Logger
	noSync bool

	order    checkedComparer
	closed   atomic.Bool // set under mu
	readOnly atomic.Bool

	_ [64]byte // keeps the write lock off the cache line that every read loads

	// Each write holds writers for reading. A Transaction holds it exclusively until it ends.
	writers   sync.RWMutex
	scratches scratches

	mu  sync.Mutex
	txn *Transaction // the open one, if any

	iterators      atomic.Int32 // not yet released
	snapshots      atomic.Int32 // not yet released
	snapshotsTaken atomic.Uint64
}

// Get returns key's value, which is the caller's to keep, or ErrNotFound.
func (d *DB) Get(key []byte, _ *opt.ReadOptions) (value []byte, err error) {
	return d.getResult(d.engine.Get(key))
}

// Has reports whether key has a value.
func (d *DB) Has(key []byte, _ *opt.ReadOptions) (bool, error) {
	return d.hasResult(d.engine.Has(key))
}

// getResult translates the result of a Get. Once the comparer has shown a fault,
// "not found" cannot be trusted, so that fault is returned instead.
func (d *DB) getResult(value []byte, err error) ([]byte, error) {
	if err == nil {
		return value, nil
	}
	if fault := d.order.err(); fault != nil && errors.Is(err, db.ErrNotFound) {
		return nil, fault
	}
	return nil, translate(err)
}

// hasResult is getResult for a Has.
func (d *DB) hasResult(found bool, err error) (bool, error) {
	if !found && err == nil {
		return false, d.order.err()
	}
	return found, translate(err)
}

// NewIterator returns an iterator over the pairs that are in slice now, or over
// all if slice is nil.
func (d *DB) NewIterator(slice *util.Range, _ *opt.ReadOptions) iterator.Iterator {
	if d.closed.Load() {
		return iterator.NewEmptyIterator(ErrClosed)
	}
	return d.newIterator(d.engine.NewIterator(bounds(slice)))
}

// Put sets key to value.
func (d *DB) Put(key, value []byte, wo *opt.WriteOptions) error {
	if wo.GetSync() {
		return d.write(wo, func(b *db.Batch) { b.Put(key, value) })
	}
	d.writers.RLock()
	defer d.writers.RUnlock()
	if err := d.writable(); err != nil {
		return err
	}
	return translate(d.engine.Put(key, value))
}

// Delete removes key. It is no error if the key has no value.
func (d *DB) Delete(key []byte, wo *opt.WriteOptions) error {
	return d.write(wo, func(b *db.Batch) { b.Delete(key) })
}

// maxLoggedBatch is the largest batch that goes through the log and a memtable,
// which takes two more copies of it. A larger one becomes a transaction.
const maxLoggedBatch = 256 << 20

// Write applies batch atomically. The batch keeps its contents.
func (d *DB) Write(batch *Batch, wo *opt.WriteOptions) error {
	switch {
	case d.closed.Load():
		return ErrClosed
	case batch == nil || batch.count == 0:
		return nil
	case len(batch.data) <= maxLoggedBatch:
		return d.write(wo, batch.copyTo)
	}
	tr, err := d.OpenTransaction()
	if err != nil {
		return err
	}
	defer tr.Discard()
	if err := tr.Write(batch, wo); err != nil {
		return err
	}
	return tr.Commit()
}

var engineBatches = sync.Pool{New: func() any { return new(db.Batch) }}

// maxPooledBatch keeps one large write from holding on to its memory.
const maxPooledBatch = 4 << 20

// write applies the changes that fill makes, once no transaction is open.
func (d *DB) write(wo *opt.WriteOptions, fill func(*db.Batch)) error {
	d.writers.RLock()
	defer d.writers.RUnlock()
	if err := d.writable(); err != nil {
		return err
	}
	b := engineBatches.Get().(*db.Batch)
	fill(b)
	err := d.engine.Write(b, &db.WriteOptions{Sync: wo.GetSync() && !d.noSync})
	if b.Size() <= maxPooledBatch {
		b.Reset()
		engineBatches.Put(b)
	}
	return translate(err)
}

// writable returns why the database takes no changes, if it takes none.
func (d *DB) writable() error {
	switch {
	case d.closed.Load():
		return ErrClosed
	case d.readOnly.Load():
		return ErrReadOnly
	}
	return d.order.err()
}

// SetReadOnly refuses all later writes, until the database is opened again. It
// waits for an open transaction.
func (d *DB) SetReadOnly() error {
	d.writers.Lock()
	defer d.writers.Unlock()
	if err := d.writable(); err != nil {
		return err
	}
	d.readOnly.Store(true)
	return nil
}

// CompactRange frees the space of the overwritten and deleted pairs in r.
func (d *DB) CompactRange(r util.Range) error {
	if err := d.writable(); err != nil {
		return err
	}
	return translate(d.engine.Compact(r.Start, r.Limit))
}

// Close discards an open transaction, syncs what has been written and unlocks
// the directory. Snapshots and iterators stop working.
func (d *DB) Close() error {
	d.mu.Lock()
	wasClosed := d.closed.Swap(true)
	tr := d.txn
	d.mu.Unlock()
	if wasClosed {
		return ErrClosed
	}
	if tr != nil {
		tr.Discard()
	}
	d.scratches.dropAll()
	d.logger.Info("closing")
	return translate(errors.Join(d.engine.Close(), d.unlock()))
}
