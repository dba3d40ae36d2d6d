package leveldb

import (
	"fmt"
	"runtime"
	"sync"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/iterator"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// Snapshot reads the database as it was at one moment. One that is dropped
// without Release is released by the garbage collector.
type Snapshot struct {
	db     *DB
	serial uint64

	mu   sync.RWMutex // shared by reads, so that Release waits for them
	view *db.Snapshot // nil once released
}

// GetSnapshot returns a snapshot of every write acknowledged so far.
func (d *DB) GetSnapshot() (*Snapshot, error) {
	if d.closed.Load() {
		return nil, ErrClosed
	}
	s := &Snapshot{db: d, serial: d.snapshotsTaken.Add(1), view: d.engine.NewSnapshot()}
	d.snapshots.Add(1)
	runtime.SetFinalizer(s, (*Snapshot).Release)
	return s, nil
}

// String tells the snapshots of one database apart.
func (s *Snapshot) String() string { return fmt.Sprintf("leveldb.Snapshot{%d}", s.serial) }

// Get is like DB.Get.
func (s *Snapshot) Get(key []byte, _ *opt.ReadOptions) (value []byte, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.view == nil {
		return nil, ErrSnapshotReleased
	}
	return s.db.getResult(s.view.Get(key))
}

// Has is like DB.Has.
func (s *Snapshot) Has(key []byte, _ *opt.ReadOptions) (bool, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.view == nil {
		return false, ErrSnapshotReleased
	}
	return s.db.hasResult(s.view.Has(key))
}

// NewIterator is like DB.NewIterator. The iterator may outlive the snapshot.
func (s *Snapshot) NewIterator(slice *util.Range, _ *opt.ReadOptions) iterator.Iterator {
	s.mu.RLock()
	defer s.mu.RUnlock()
	switch {
	case s.view == nil:
		return iterator.NewEmptyIterator(ErrSnapshotReleased)
	case s.db.closed.Load():
		return iterator.NewEmptyIterator(ErrClosed)
	}
	return s.db.newIterator(s.view.NewIterator(bounds(slice)))
}

// Release lets go of the versions that the snapshot keeps. Releasing it again does nothing.
func (s *Snapshot) Release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.view == nil {
		return
	}
	runtime.SetFinalizer(s, nil)
	_ = s.view.Close() // it cannot fail
	s.view = nil
	s.db.snapshots.Add(-1)
}
