package db

import (
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
)

// snapshotList holds the open snapshots, in the order of their sequence numbers.
// It is guarded by viewSet.mu.
type snapshotList struct {
	oldest, newest *snapshot
	count, txns    int  // count includes txns
	pinning        bool // a change that would alter what they see is being committed
	// mergedAt is the latest time by which any merge has judged expiry.
	mergedAt keys.Millis
	wake     *time.Timer // set while the compactor is yet to hear of a Close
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

// openSnapshot fixes snap's sequence number and time, and adds it to the list.
func (s *viewSet) openSnapshot(snap *snapshot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.db.now() // first, so that it sees every write up to its time
	seq := s.db.lastSeq()
	snap.at = compaction.Snapshot{Seq: seq, Now: s.notBeforeHorizon(now, seq)}
	snap.tombstones.seq = seq
	s.snapshots.push(snap)
	// If the clock has gone back, a merge under way may drop keys that snap sees.
	if snap.at.Now < s.snapshots.mergedAt || s.snapshots.pinning {
		s.pin(snap)
	}
}

// closeSnapshot closes snap, unless that has been done.
func (s *viewSet) closeSnapshot(snap *Snapshot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if snap.guard != nil {
		snap.guard.dismiss()
		snap.guard = nil
		s.removeSnapshot(snap.snapshot)
	}
}

// closeLeakedSnapshot closes a snapshot whose handle has been garbage collected.
func (s *viewSet) closeLeakedSnapshot(snap *snapshot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.removeSnapshot(snap)
}

// removeSnapshot needs mu.
func (s *viewSet) removeSnapshot(snap *snapshot) {
	d := s.db
	snap.closed.Store(true)
	s.unpin(snap)
	s.snapshots.remove(snap)
	// There may be garbage to compact now. The compactor hears of it after a delay,
	// so that a stream of short snapshots does not keep it busy.
	if s.snapshots.wake == nil && d.writable() == nil {
		s.snapshots.wake = time.AfterFunc(d.opts.tick, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.snapshots.wake = nil
			d.compactor.schedule()
		})
	}
}

// endSnapshots lets a closing database free its memory. The caller holds mu.
func (s *viewSet) endSnapshots() {
	for snap := s.snapshots.oldest; snap != nil; snap = snap.newer {
		snap.closed.Store(true)
		s.unpin(snap)
	}
	if s.snapshots.wake != nil {
		s.snapshots.wake.Stop()
	}
}

// newMerge returns the rules for a merge whose inputs have been chosen. A snapshot
// that is taken later sees only the newest version of each key in those inputs.
func (s *viewSet) newMerge() compaction.Merge {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.db.now()
	return compaction.Merge{Snapshots: s.snapshots.forMerge(now), Now: now, Stop: &s.db.closed}
}

// pinSnapshots makes every open snapshot keep the current view. It comes before a
// change that would alter what they see.
func (s *viewSet) pinSnapshots() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pinAll()
}

// startPinning is pinSnapshots, and also pins those that open until stopPinning.
func (s *viewSet) startPinning() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.snapshots.pinning = true
	s.pinAll()
}

func (s *viewSet) stopPinning() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.snapshots.pinning = false
}

// pinAll needs mu.
func (s *viewSet) pinAll() {
	for snap := s.snapshots.oldest; snap != nil; snap = snap.newer {
		s.pin(snap)
	}
}

// pin needs mu. All the pins of a view together count once in each of its stripes.
func (s *viewSet) pin(snap *snapshot) {
	v := s.peek()
	if v == nil || snap.pinned.Load() != nil {
		return
	}
	v.pins++
	if v.pins == 1 {
		for i := range v.refs {
			v.refs[i].Add(1)
		}
	}
	snap.pinned.Store(v)
}

// unpin needs mu, and snap must be marked as closed already.
func (s *viewSet) unpin(snap *snapshot) {
	v := snap.pinned.Load()
	if v == nil {
		return
	}
	snap.pinned.Store(nil)
	v.pins--
	if v.pins == 0 {
		s.unrefAllStripes(v)
	}
}

// acquireFor is acquire for a reader of snap, which may be nil. The reader must
// check afterwards that snap is still open.
func (s *viewSet) acquireFor(snap *Snapshot, on stripe) *view {
	// The current view comes first: a snapshot is pinned before the next is published.
	v := s.acquire(on)
	if snap == nil || v == nil {
		return v
	}
	for old := snap.pinned.Load(); old != nil; old = snap.pinned.Load() {
		if n := old.refs[on].Load(); n > 0 && old.refs[on].CompareAndSwap(n, n+1) {
			s.release(v, on)
			return old
		}
	}
	return v
}

// acquireSmaller returns a view for one reader of snap: the current tables, and
// only those memtables that snap can see into. It returns nil unless that is fewer
// memtables or sorted runs to read than old has.
func (s *viewSet) acquireSmaller(snap *Snapshot, on stripe, old *view) *view {
	s.mu.Lock()
	defer s.mu.Unlock()
	current := s.peek()
	if current == nil || snap.closed.Load() || snap.pinned.Load() != nil {
		return nil
	}
	seq := snap.at.Seq
	mems := current.mems
	for len(mems) > 0 && mems[0].after >= seq {
		mems = mems[1:]
	}
	if len(mems) >= len(old.mems) && len(current.version.RunsAt(seq)) >= len(old.version.RunsAt(seq)) {
		return nil
	}
	return s.partOf(current, mems, on)
}
