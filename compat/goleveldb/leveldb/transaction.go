package leveldb

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/iterator"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

var errTransactionDone = errors.New("leveldb: transaction already closed")

const (
	// A transaction up to this size stays in memory, and commits as one batch. A
	// larger one moves to disk, and commits as tables.
	maxTransactionInMemory = 8 << 20
	// changeOverhead is about what a memtable spends on an entry besides its bytes.
	changeOverhead = 32
)

// Transaction gathers changes of any size, reads them back, and applies them
// atomically. While it is open, all other writes wait.
type Transaction struct {
	db *DB

	mu      sync.RWMutex // shared by reads
	scratch *scratch     // nil until the first change
	size    int64        // of all changes so far
	failed  error        // a change may be missing, so it cannot commit
	done    bool
}

// OpenTransaction waits for the writes and the transaction that are under way,
// and starts one. It must end in Commit or Discard.
func (d *DB) OpenTransaction() (*Transaction, error) {
	d.writers.Lock()
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.writable(); err != nil {
		d.writers.Unlock()
		return nil, err
	}
	d.txn = &Transaction{db: d}
	return d.txn, nil
}

// Get is like DB.Get, and sees the transaction's changes.
func (tr *Transaction) Get(key []byte, ro *opt.ReadOptions) ([]byte, error) {
	tr.mu.RLock()
	defer tr.mu.RUnlock()
	if tr.done {
		return nil, errTransactionDone
	}
	if tr.scratch == nil {
		return tr.db.Get(key, ro)
	}
	value, err := tr.scratch.Get(key)
	switch {
	case errors.Is(err, db.ErrNotFound):
		return tr.db.Get(key, ro)
	case err != nil:
		return nil, scratchError(err)
	case tr.scratch.isTombstone(value):
		return nil, ErrNotFound
	}
	return value, nil
}

// Has is like DB.Has, and sees the transaction's changes.
func (tr *Transaction) Has(key []byte, ro *opt.ReadOptions) (bool, error) {
	_, err := tr.Get(key, ro)
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// NewIterator is like DB.NewIterator, and sees the changes made so far. The
// iterator may outlive the transaction.
func (tr *Transaction) NewIterator(slice *util.Range, ro *opt.ReadOptions) iterator.Iterator {
	tr.mu.RLock()
	defer tr.mu.RUnlock()
	switch {
	case tr.done:
		return iterator.NewEmptyIterator(errTransactionDone)
	case tr.scratch == nil:
		return tr.db.NewIterator(slice, ro)
	}
	tr.scratch.acquire()
	return tr.db.newIterator(&overlay{
		base:    tr.db.engine.NewIterator(bounds(slice)),
		changes: tr.scratch.NewIterator(bounds(slice)),
		scratch: tr.scratch,
		order:   tr.db.order.Comparer,
	})
}

// Put sets key to value within the transaction.
func (tr *Transaction) Put(key, value []byte, _ *opt.WriteOptions) error {
	return tr.add(slices.Values([]db.Change{{Key: key, Value: value}}))
}

// Delete removes key within the transaction.
func (tr *Transaction) Delete(key []byte, _ *opt.WriteOptions) error {
	return tr.add(slices.Values([]db.Change{{Key: key, Delete: true}}))
}

// Write adds b's changes to the transaction.
func (tr *Transaction) Write(b *Batch, _ *opt.WriteOptions) error {
	if b == nil || b.count == 0 {
		return nil
	}
	return tr.add(b.changes())
}

func (tr *Transaction) add(changes iter.Seq[db.Change]) error {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if tr.done {
		return errTransactionDone
	}
	for c := range changes {
		if tr.failed != nil {
			break
		}
		if err := tr.stage(c); err != nil {
			tr.failed = scratchError(err)
		}
	}
	return tr.failed
}

func (tr *Transaction) stage(c db.Change) (err error) {
	if tr.scratch == nil {
		tr.scratch, err = tr.db.newScratch(false)
		if err != nil {
			return err
		}
	}
	tr.size += int64(len(c.Key) + len(c.Value) + changeOverhead)
	if tr.size > maxTransactionInMemory && tr.scratch.dir == "" && tr.db.place.Memory == nil {
		if err := tr.moveToDisk(); err != nil {
			return err
		}
	}
	if c.Delete {
		return tr.scratch.Put(c.Key, tombstone)
	}
	return tr.scratch.Put(c.Key, c.Value)
}

func (tr *Transaction) moveToDisk() error {
	onDisk, err := tr.db.newScratch(true)
	if err != nil {
		return err
	}
	if err := onDisk.Ingest(tr.scratch.All(nil)); err != nil {
		onDisk.release()
		return err
	}
	tr.scratch.release()
	tr.scratch = onDisk
	return nil
}

// scratchError wraps err so that it is never taken for corruption: damage to a
// scratch is no reason to repair the database.
func scratchError(err error) error { return fmt.Errorf("leveldb: transaction: %w", err) }

// Commit applies the changes atomically and durably. If it fails, the
// transaction stays open, for another try or for Discard.
func (tr *Transaction) Commit() error {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	switch {
	case tr.db.closed.Load():
		return ErrClosed
	case tr.done:
		return errTransactionDone
	case tr.failed != nil:
		return tr.failed
	}
	if err := tr.db.order.err(); err != nil {
		return err
	}
	if err := tr.apply(); err != nil {
		return scratchError(err)
	}
	tr.end()
	return nil
}

func (tr *Transaction) apply() error {
	switch {
	case tr.scratch == nil:
		return nil
	case tr.size > maxTransactionInMemory:
		return tr.db.engine.IngestChanges(tr.scratch.changes())
	}
	var b db.Batch
	for c, err := range tr.scratch.changes() {
		if err != nil {
			return err
		}
		addChange(&b, c)
	}
	return tr.db.engine.Write(&b, &db.WriteOptions{Sync: !tr.db.noSync})
}

// Discard drops the changes. After Commit or Discard it does nothing.
func (tr *Transaction) Discard() {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if !tr.done {
		tr.end()
	}
}

// end lets the other writers in.
func (tr *Transaction) end() {
	if tr.scratch != nil {
		tr.scratch.release()
	}
	tr.scratch = nil
	tr.done = true
	d := tr.db
	d.mu.Lock()
	d.txn = nil
	d.mu.Unlock()
	d.writers.Unlock()
}
