package db

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// viewSet owns what readers see: the current view, the older ones that are still
// in use, and the open snapshots (snapshot_list.go). One lock guards views and
// snapshots, since a snapshot must be pinned before the view that would spoil it is
// published.
type viewSet struct {
	current atomic.Pointer[view] // changed under mu; nil once closed
	db      *DB
	_       [64]byte // every reader loads current, and every snapshot takes mu

	mu        sync.Mutex // never held over a file operation of a writer or worker
	inUse     []*view
	lastID    viewID
	history   *tableHistory // of the current view
	snapshots snapshotList
	horizon   atomic.Pointer[horizon] // set under mu and the write lock
	freeErr   error
}

func (s *viewSet) init(d *DB) {
	s.db = d
	s.snapshots.mergedAt = earliestTime
}

// peek returns the current view without acquiring it, or nil if the database is
// closed. Something else must keep alive whatever the caller reads through it.
func (s *viewSet) peek() *view { return s.current.Load() }

// version returns the current version. The caller must keep Close from finishing:
// by being a worker, by holding the write lock, or by pausing the compactor.
func (s *viewSet) version() *manifest.Version { return s.peek().version }

// acquire returns the current view, or nil if the database is closed. The caller
// must release it on the same stripe.
func (s *viewSet) acquire(on stripe) *view {
	for {
		v := s.current.Load()
		if v == nil {
			return nil
		}
		if n := v.refs[on].Load(); n > 0 && v.refs[on].CompareAndSwap(n, n+1) {
			return v
		}
	}
}

func (s *viewSet) release(v *view, on stripe) {
	if v.unref(on) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.retire(v)
	}
}

// withAll calls f with the views that are in use. None begins or ends meanwhile.
func (s *viewSet) withAll(f func(inUse []*view)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(s.inUse)
}

// memtablesAreLarge reports whether the memtables hold half a write buffer or more.
func (s *viewSet) memtablesAreLarge() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.peek()
	return v != nil && v.memtableBytes() >= s.db.opts.WriteBufferSize/2
}

// start publishes the first view. No table has an entry later than seq.
func (s *viewSet) start(m *mem, version *manifest.Version, seq keys.SeqNum) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.history = &tableHistory{lastSeq: seq}
	s.publish([]*mem{m}, version)
}

// pushMemtable publishes a view in which m is the mutable memtable, and the one
// before it is immutable. The caller holds the write lock.
func (s *viewSet) pushMemtable(m *mem) {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.peek()
	s.publish(append([]*mem{m}, v.mems...), v.version)
}

// replaceMemtable publishes a view with m in place of the only memtable, which is
// empty. The caller holds the write lock.
func (s *viewSet) replaceMemtable(m *mem) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.publish([]*mem{m}, s.version())
}

// install publishes the version that c has led to, once the MANIFEST records it.
func (s *viewSet) install(c versionChange, version *manifest.Version, added, removed []*manifest.Table) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.db.deleter.noteChange(s.lastID+1, added, removed, c.flushed)
	if c.unlogged {
		// Under mu, no snapshot or compaction can see the number without the tables.
		s.db.writes.setLastSeq(c.lastSeq)
	}
	s.history = s.history.after(c)
	mems := s.peek().mems
	s.publish(mems[:len(mems)-len(c.flushed)], version)
}

// close ends the current view and the snapshots. The memory is freed when the last
// view is released, which is now unless an iterator is open.
func (s *viewSet) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endSnapshots()
	if v := s.current.Swap(nil); v != nil {
		s.unrefAllStripes(v)
	} else {
		s.freeMemory()
	}
	return s.freeErr
}

// publish makes a new view current. The caller holds mu.
func (s *viewSet) publish(mems []*mem, version *manifest.Version) {
	s.lastID++
	v := &view{id: s.lastID, mems: mems, version: version, history: s.history, since: s.db.lastSeq()}
	v.alive.Store(stripes)
	for i := range v.refs {
		v.refs[i].Store(1)
	}
	s.register(v)
	if old := s.current.Swap(v); old != nil {
		s.unrefAllStripes(old)
	}
}

// partOf returns an acquired view of whole's tables and some of its memtables.
// The caller holds mu.
func (s *viewSet) partOf(whole *view, mems []*mem, on stripe) *view {
	v := &view{id: whole.id, mems: mems, version: whole.version, history: whole.history}
	v.alive.Store(1)
	v.refs[on].Store(1)
	s.register(v)
	return v
}

// register keeps v's memtables and tables until v is retired. The caller holds mu.
func (s *viewSet) register(v *view) {
	for _, m := range v.mems {
		m.views++
	}
	s.inUse = append(s.inUse, v)
}

// unrefAllStripes drops the references that v had for being current, or for being
// pinned. The caller holds mu.
func (s *viewSet) unrefAllStripes(v *view) {
	for i := range stripe(stripes) {
		if v.unref(i) {
			s.retire(v)
		}
	}
}

// retire frees what only v was keeping. The caller holds mu.
func (s *viewSet) retire(v *view) {
	for _, m := range v.mems {
		m.views--
		if m.views == 0 {
			m.Free()
		}
	}
	s.inUse = slices.DeleteFunc(s.inUse, func(other *view) bool { return other == v })
	if len(s.inUse) == 0 {
		s.freeMemory()
	} else {
		s.db.deleter.noteRetiredView()
	}
}

// freeMemory frees the caches and arenas of a closed database. The caller holds mu.
func (s *viewSet) freeMemory() {
	d := s.db
	s.freeErr = errors.Join(d.store.Close(), d.arenas.Close())
	if s.freeErr != nil {
		d.report(s.freeErr)
	}
}

// describe fills in what st says of snapshots, memtables and the sizes of levels.
func (s *viewSet) describe(st *Stats) {
	s.mu.Lock()
	defer s.mu.Unlock()
	st.Snapshots = s.snapshots.count - s.snapshots.txns
	st.Transactions = s.snapshots.txns
	v := s.peek()
	if v == nil {
		return
	}
	st.Memtables = len(v.mems)
	st.MemtableBytes = v.memtableBytes()
	for level := range manifest.Levels {
		st.Levels[level].Tables = v.version.Count(level)
		st.Levels[level].Bytes = v.version.Size(level)
	}
}

// acquireImage acquires views for a copy of the database, on stripe 0. tablesOnly
// is nil if the database is closed. whole has the memtables too, and is nil unless
// withMemtables is set. h is the header for the copy's MANIFEST.
func (s *viewSet) acquireImage(withMemtables bool) (tablesOnly, whole *view, h manifest.Header) {
	d := s.db
	s.mu.Lock()
	defer s.mu.Unlock()
	if d.closed.Load() {
		return nil, nil, h
	}
	h.LastSeq = d.lastSeq()
	h.Format = d.versions.format() // after LastSeq, since an upgrade comes before the write that needs it
	h.Comparer = d.opts.Comparer.Name
	h.NextFile = d.versions.nextFileNum()
	if withMemtables {
		whole = s.acquire(0)
	}
	return s.partOf(s.peek(), nil, 0), whole, h
}
