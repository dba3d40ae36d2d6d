package db

import (
	"iter"
	"runtime"
	"sync/atomic"

	"github.com/dashkv/dashkv/compaction"
)

// Snapshot reads the database as it was at one moment. Later writes do not show in
// it, and keys that were live at that moment never expire in it. It is safe for
// concurrent use.
//
// Taking a snapshot copies nothing. But the old values that it sees stay on disk
// until it is closed, so close it when you are done. One that is not closed is
// released when it is garbage collected.
type Snapshot struct {
	*snapshot
	guard *leakGuard // nil once closed; guarded by viewSet.mu
}

// snapshot is the part of a Snapshot that the database points at.
//
// Usually it is only a sequence number and a time. It reads the current view, since
// merges keep the versions that it sees. Before a change that cannot keep them, the
// snapshot is pinned: it holds on to the view from before.
type snapshot struct {
	db         *DB
	at         compaction.Snapshot
	forTxn     bool
	closed     atomic.Bool
	pinned     atomic.Pointer[view] // changed under viewSet.mu
	tombstones tombstoneCache       // for cursors that cannot use their view's

	older, newer *snapshot // guarded by viewSet.mu
}

// NewSnapshot returns a snapshot that sees every write that has returned so far. It
// must be closed.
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
