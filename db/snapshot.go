package db

import (
	"iter"
	"slices"
	"sync/atomic"

	"github.com/dashkv/dashkv/compaction"
)

// Snapshot reads the database as it was at one moment, and judges expiry as of
// that moment. It copies nothing, but keeps old versions on disk until Close.
type Snapshot struct {
	db     *DB
	at     compaction.Snapshot
	closed atomic.Bool
}

// NewSnapshot returns a snapshot of every write acknowledged so far.
func (d *DB) NewSnapshot() *Snapshot {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.now() // first, so that it sees every write up to its time
	s := &Snapshot{db: d, at: compaction.Snapshot{Seq: d.lastSeq(), Now: now}}
	d.mu.snapshots = append(d.mu.snapshots, s)
	return s
}

// Get is like DB.Get.
func (s *Snapshot) Get(key []byte) ([]byte, error) { return s.db.get(key, s) }

// AppendGet is like DB.AppendGet.
func (s *Snapshot) AppendGet(dst, key []byte) ([]byte, error) { return s.db.appendGet(dst, key, s) }

// Has is like DB.Has.
func (s *Snapshot) Has(key []byte) (bool, error) { return s.db.has(key, s) }

// NewIterator is like DB.NewIterator. The iterator may outlive the snapshot.
func (s *Snapshot) NewIterator(o *IterOptions) *Iterator { return s.db.newIterator(o, s) }

// All is like DB.All.
func (s *Snapshot) All(o *IterOptions) iter.Seq2[Pair, error] { return s.db.all(o, s) }

// Close releases the snapshot. Closing it again does nothing.
func (s *Snapshot) Close() error {
	d := s.db
	d.mu.Lock()
	defer d.mu.Unlock()
	s.closed.Store(true)
	d.mu.snapshots = slices.DeleteFunc(d.mu.snapshots, func(other *Snapshot) bool { return other == s })
	return nil
}
