package db

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/keys"
)

// ErrConflict means that a transaction could not commit, because something that it
// read has changed. It has written nothing. Run it again from the start, as Update
// does.
var ErrConflict = errors.New("transaction conflict")

var errReadExpired = fmt.Errorf("%w: a key that was read has expired", ErrConflict)

// Txn is a serializable transaction. It reads the database as it was at Begin,
// together with its own writes, and keeps those writes in memory until Commit.
//
// It is optimistic: it takes no locks, and so never holds up other work. Instead,
// Commit checks that nothing that the transaction read has changed, and returns
// ErrConflict if something has. DB.Update retries in that case.
//
// A Txn and its iterators are not safe for concurrent use. After Commit or Close,
// its methods return ErrClosed. One that gets neither call is released when it is
// garbage collected, and then a warning goes to Options.Logger.
type Txn struct {
	db      *DB
	snap    *Snapshot
	batch   Batch    // the writes, in order
	writes  writeSet // points into batch
	reads   readSet
	check   validation
	ended   bool
	outcome error // of Commit; until then, ErrClosed
}

// Begin starts a transaction that sees every write that has returned so far. End it
// with Commit or Close.
func (d *DB) Begin() *Txn {
	t := &Txn{db: d, writes: writeSet{order: d.order}, reads: readSet{until: keys.Never}, outcome: ErrClosed}
	// These come before the snapshot, so that no change falls between the two.
	t.check = validation{db: d, reads: &t.reads, unlogged: d.unlogged.Load(), mark: d.validated.Load()}
	t.snap = d.newSnapshot(true)
	t.check.seq = t.snap.at.Seq
	return t
}

// The longest wait before a retry doubles from the first of these to the second.
const minBackoff, maxBackoff = 20 * time.Microsecond, 20 * time.Millisecond

// Update runs fn in a transaction, and commits it if fn returns nil. On ErrConflict
// it waits briefly and runs fn again, so fn should have no effects outside the
// transaction. If fn returns any other error, Update discards the transaction and
// returns that error.
//
// Update checks ctx before each attempt. If ctx has ended, it writes nothing and
// returns an error that matches ctx.Err().
//
// To make the commit wait for the disk, set Options.Sync, or end fn with
//
//	return txn.Commit(&WriteOptions{Sync: true})
func (d *DB) Update(ctx context.Context, fn func(*Txn) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	for limit := time.Duration(0); ; limit = min(max(2*limit, minBackoff), maxBackoff) {
		err := d.attempt(fn)
		if !errors.Is(err, ErrConflict) {
			return err
		}
		if limit > 0 { // the first retry comes at once: the winner has finished
			select {
			case <-ctx.Done():
			case <-time.After(rand.N(limit)):
			}
		}
		if ctx.Err() != nil {
			return fmt.Errorf("%w, after a %w", ctx.Err(), err)
		}
	}
}

func (d *DB) attempt(fn func(*Txn) error) error {
	t := d.Begin()
	defer t.end()
	if err := fn(t); err != nil {
		return err
	}
	if t.ended {
		return t.outcome
	}
	return t.Commit(nil)
}

// Get is like DB.Get, and sees the transaction's own writes.
func (t *Txn) Get(key []byte) (value []byte, err error) {
	err = t.read(key, func(e *keys.Entry) { value = append([]byte{}, e.UserValue()...) })
	return value, err
}

// Has is like DB.Has, and sees the transaction's own writes.
func (t *Txn) Has(key []byte) (bool, error) {
	err := t.read(key, func(*keys.Entry) {})
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (t *Txn) read(key []byte, use func(*keys.Entry)) error {
	if t.ended || t.db.closed.Load() {
		return ErrClosed
	}
	if p := t.writes.locate(key); p.found {
		if !p.node.entry.Live(t.snap.at.Now) {
			return ErrNotFound
		}
		use(&p.node.entry)
		return nil
	}
	t.reads.addKey(key)
	defer runtime.KeepAlive(t.snap)
	return t.db.read(key, t.snap, func(e *keys.Entry) {
		t.reads.until = min(t.reads.until, e.Deadline())
		use(e)
	})
}

// NewIterator is like DB.NewIterator. The iterator sees the writes that the
// transaction has made so far, but not later ones. The whole range that it moves
// over counts as read, so a new key in that range is a conflict too. It must be
// closed, before or after Commit.
func (t *Txn) NewIterator(o *IterOptions) *Iterator {
	it := t.db.newIterator(o, t.snap)
	it.c.reads = &t.reads
	it.c.own = ownIterator{set: &t.writes, count: t.writes.count}
	return it
}

// All is like DB.All, and reads as NewIterator does.
func (t *Txn) All(o *IterOptions) iter.Seq2[Pair, error] { return allOf(t, o) }

// Put is like DB.Put, but takes effect at Commit. If it returns an error, the
// transaction is unchanged. All of a transaction's writes together must fit in
// MaxBatchSize.
func (t *Txn) Put(key, value []byte) error {
	return t.write(key, func(b *Batch) { b.Put(key, value) })
}

// PutTTL is like DB.PutTTL. The ttl counts from this call, and not from Commit.
func (t *Txn) PutTTL(key, value []byte, ttl time.Duration) error {
	if err := cmp.Or(t.writable(), checkTTL(ttl), t.db.allowsDeadlines()); err != nil {
		return err
	}
	deadline := time.UnixMilli(int64(t.db.clock() + ttlMillis(ttl)))
	return t.write(key, func(b *Batch) { b.PutUntil(key, value, deadline) })
}

// Delete is like DB.Delete, and takes effect at Commit.
func (t *Txn) Delete(key []byte) error {
	return t.write(key, func(b *Batch) { b.Delete(key) })
}

func (t *Txn) writable() error {
	if t.ended {
		return ErrClosed
	}
	return t.db.writable()
}

// write lets add append one change of key to the batch.
func (t *Txn) write(key []byte, add func(*Batch)) error {
	if err := t.writable(); err != nil {
		return err
	}
	p := t.writes.locate(key)
	b := &t.batch
	if b.data == nil {
		b.data = make(batch.Data, 0, 256) // room for a few small writes
	}
	start := max(len(b.data), batch.HeaderSize)
	add(b)
	if err := b.err; err != nil {
		b.err = nil
		b.refused = 0
		return err
	}
	e := b.data.EntryAt(start)
	e.Trailer = keys.MakeTrailer(ownSeq, e.Kind())
	t.writes.put(p, e)
	return nil
}

// Commit applies the transaction's writes atomically, like DB.Write. It ends the
// transaction whether or not it succeeds. o may be nil.
//
// It writes nothing and returns ErrConflict if a key or range that the transaction
// read has been written since Begin, or if a key that it read has expired. This is
// checked even if the transaction has no writes. Keys that it wrote without reading
// them never cause a conflict.
func (t *Txn) Commit(o *WriteOptions) error {
	if t.ended {
		return ErrClosed
	}
	defer t.end()
	t.outcome = t.commit(t.db.opts.Sync || o != nil && o.Sync)
	return t.outcome
}

func (t *Txn) commit(sync bool) error {
	d := t.db
	if d.closed.Load() {
		return ErrClosed
	}
	if d.opts.ReadOnly { // it has no writes, and only time can have changed anything
		if d.now() >= t.reads.until {
			return errReadExpired
		}
		return nil
	}
	t.check.scans = newScanIndex(d.order, t.reads.scans)
	if !t.check.isQuick() { // do most of it without holding up other writers
		if err := t.check.run(); err != nil {
			return err
		}
	}
	return d.writes.do(sync, func(*Batch) error {
		if err := t.check.run(); err != nil {
			return err
		}
		return d.writes.applyBefore(t.reads.until, errReadExpired, &t.batch, sync)
	})
}

// Close discards the transaction. It does nothing after Commit or Close.
func (t *Txn) Close() error {
	t.end()
	return nil
}

func (t *Txn) end() {
	if !t.ended {
		t.ended = true
		t.snap.close()
	}
}
