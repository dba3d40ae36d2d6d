package db

import (
	"iter"
	"runtime"
	"sync/atomic"

	"github.com/dashkv/dashkv/compaction"
)

// Snapshot reads the database as it was at one moment, and judges expiry as of
// that moment. It copies nothing, but keeps old versions on disk until Close.
// One that is dropped without Close is released once it is garbage collected.
type Snapshot struct {
	*snapshot
	guard *leakGuard // nil once closed; guarded by viewSet.mu
}

// snapshot is the part of a Snapshot that the database points at.
//
// As a rule it is only a sequence number and a time: it reads the current view,
// in which merges keep what it sees. Where a change cannot do that, the snapshot
// is pinned to the view from before.
type snapshot struct {
	db         *DB
	at         compaction.Snapshot
	forTxn     bool
	closed     atomic.Bool
	pinned     atomic.Pointer[view] // changed under viewSet.mu
	tombstones tombstoneCache       // for cursors that cannot use their view's

	older, newer *snapshot // guarded by viewSet.mu
}

// NewSnapshot returns a snapshot of every write acknowledged so far.
func (d *DB) NewSnapshot() *Snapshot { return d.newSnapshot(false) }

func (d *DB) newSnapshot(forTxn bool) *Snapshot {
	s := &snapshot{db: d, forTxn: forTxn}
	d.views.openSnapshot(s)
	return &Snapshot{s, guardAgainstLeak(s)}
}

// Get is like DB.Get.
func (s *Snapshot) Get(key []byte) ([]byte, error) {
	defer runtime.KeepAlive(s)
	return s.db.get(key, s)
}

// AppendGet is like DB.AppendGet.
func (s *Snapshot) AppendGet(dst, key []byte) ([]byte, error) {
	defer runtime.KeepAlive(s)
	return s.db.appendGet(dst, key, s)
}

// Has is like DB.Has.
func (s *Snapshot) Has(key []byte) (bool, error) {
	defer runtime.KeepAlive(s)
	return s.db.has(key, s)
}

// NewIterator is like DB.NewIterator. The iterator may outlive the snapshot.
func (s *Snapshot) NewIterator(o *IterOptions) *Iterator { return s.db.newIterator(o, s) }

// All is like DB.All.
func (s *Snapshot) All(o *IterOptions) iter.Seq2[Pair, error] { return allOf(s, o) }

// Close releases the snapshot. Closing it again does nothing.
func (s *Snapshot) Close() error {
	s.close()
	return nil
}

func (s *Snapshot) close() { s.db.views.closeSnapshot(s) }

func (s *snapshot) abandon() {
	d := s.db
	d.views.closeLeakedSnapshot(s)
	if s.forTxn {
		d.warnOfLeak("a transaction")
	} else {
		d.warnOfLeak("a snapshot")
	}
}
