package db

import (
	"iter"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
)

// Snapshot reads the database as it was at one moment, and judges expiry as of
// that moment. It copies nothing, but keeps old versions on disk until Close.
// One that is dropped without Close is released once it is garbage collected.
type Snapshot struct {
	*snapshot
	guard *leakGuard // nil once closed; guarded by DB.mu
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
	pinned     atomic.Pointer[view] // changed under DB.mu
	tombstones tombstoneCache       // for cursors that cannot use their view's

	older, newer *snapshot // guarded by DB.mu
}

// snapshotList holds the open snapshots, in the order of their sequence numbers.
// It is guarded by DB.mu.
type snapshotList struct {
	oldest, newest *snapshot
	count, txns    int  // count includes txns
	pinning        bool // a change that alters what they see is being committed
	// mergedAt is the latest time by which any merge has judged expiry.
	mergedAt keys.Millis
	wake     *time.Timer // set while the compactor is yet to hear of a Close
}

// NewSnapshot returns a snapshot of every write acknowledged so far.
func (d *DB) NewSnapshot() *Snapshot { return d.newSnapshot(false) }

func (d *DB) newSnapshot(forTxn bool) *Snapshot {
	s := &snapshot{db: d, forTxn: forTxn}
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.now() // first, so that it sees every write up to its time
	seq := d.lastSeq()
	s.at = compaction.Snapshot{Seq: seq, Now: d.notBeforeHorizon(now, seq)}
	s.tombstones.seq = seq
	d.mu.snapshots.push(s)
	// If the clock has gone back, a merge under way may drop keys that s sees.
	if s.at.Now < d.mu.snapshots.mergedAt || d.mu.snapshots.pinning {
		d.pin(s)
	}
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

func (s *Snapshot) close() {
	d := s.db
	d.mu.Lock()
	defer d.mu.Unlock()
	if s.guard != nil {
		s.guard.dismiss()
		s.guard = nil
		s.release()
	}
}

func (s *snapshot) abandon() {
	d := s.db
	d.mu.Lock()
	s.release()
	d.mu.Unlock()
	if s.forTxn {
		d.warnOfLeak("a transaction")
	} else {
		d.warnOfLeak("a snapshot")
	}
}

// release closes s. The caller holds mu.
func (s *snapshot) release() {
	d, l := s.db, &s.db.mu.snapshots
	s.closed.Store(true)
	d.unpin(s)
	l.remove(s)
	// There may be garbage now. The wake is put off, so that a stream of short
	// snapshots does not keep the compactor looking.
	if l.wake == nil && d.writable() == nil {
		l.wake = time.AfterFunc(d.opts.tick, func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			l.wake = nil
			d.compactWake.raise()
		})
	}
}

func (l *snapshotList) push(s *snapshot) {
	s.older = l.newest
	if l.newest == nil {
		l.oldest = s
	} else {
		l.newest.newer = s
	}
	l.newest = s
	l.count++
	if s.forTxn {
		l.txns++
	}
}

func (l *snapshotList) remove(s *snapshot) {
	if s.older == nil {
		l.oldest = s.newer
	} else {
		s.older.newer = s.newer
	}
	if s.newer == nil {
		l.newest = s.older
	} else {
		s.newer.older = s.older
	}
	s.older, s.newer = nil, nil
	l.count--
	if s.forTxn {
		l.txns--
	}
}

// forMerge returns what a merge at now must keep: one point for each sequence
// number in use, at the earliest of its snapshots' times.
func (l *snapshotList) forMerge(now keys.Millis) (points []compaction.Snapshot) {
	l.mergedAt = max(l.mergedAt, now)
	for s := l.oldest; s != nil; s = s.newer {
		if n := len(points); n > 0 && points[n-1].Seq == s.at.Seq {
			points[n-1].Now = min(points[n-1].Now, s.at.Now)
		} else {
			points = append(points, s.at)
		}
	}
	return points
}

// pinSnapshots makes every open snapshot keep the current view. It comes before
// a change that would alter what they see. The caller holds mu.
func (d *DB) pinSnapshots() {
	for s := d.mu.snapshots.oldest; s != nil; s = s.newer {
		d.pin(s)
	}
}

// endSnapshots lets a closing database free its memory. The caller holds mu.
func (d *DB) endSnapshots() {
	l := &d.mu.snapshots
	for s := l.oldest; s != nil; s = s.newer {
		s.closed.Store(true)
		d.unpin(s)
	}
	if l.wake != nil {
		l.wake.Stop()
	}
}

// pin needs mu. A view's pins together count once in each of its stripes.
func (d *DB) pin(s *snapshot) {
	v := d.view.Load()
	if v == nil || s.pinned.Load() != nil {
		return
	}
	v.pins++
	if v.pins == 1 {
		for i := range v.refs {
			v.refs[i].Add(1)
		}
	}
	s.pinned.Store(v)
}

// unpin needs mu, and s must be closed already.
func (d *DB) unpin(s *snapshot) {
	v := s.pinned.Load()
	if v == nil {
		return
	}
	s.pinned.Store(nil)
	v.pins--
	if v.pins == 0 {
		d.unpublish(v)
	}
}

// viewFor is acquire for a reader of snap, which may be nil. The reader must
// check afterwards that snap is still open.
func (d *DB) viewFor(snap *Snapshot, s stripe) *view {
	// The current view comes first: a snapshot is pinned before the next is published.
	v := d.acquire(s)
	if snap == nil || v == nil {
		return v
	}
	for old := snap.pinned.Load(); old != nil; old = snap.pinned.Load() {
		if n := old.refs[s].Load(); n > 0 && old.refs[s].CompareAndSwap(n, n+1) {
			d.release(v, s)
			return old
		}
	}
	return v
}
