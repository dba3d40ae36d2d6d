package db

import (
	"math"
	"sync"

	"github.com/dashkv/dashkv/internal/keys"
)

// Times before every time that a Clock can give.
const (
	// beforeAllDeadlines finds every expiring entry live, also a collected one.
	beforeAllDeadlines keys.Millis = math.MinInt64
	// earliestTime finds only the collected ones expired.
	earliestTime = beforeAllDeadlines + 1
)

// clock reads Options.Clock. To decide whether an entry has expired, use now.
func (d *DB) clock() keys.Millis { return keys.Millis(d.opts.Clock().UnixMilli()) }

// now returns a time by which to judge expiry. An entry that has expired by then
// stays expired, unless a write that is already visible has replaced it. So load
// the sequence number afterwards, or check that it has not changed.
func (d *DB) now() keys.Millis {
	now := d.clock()
	if r := d.renewal.Load(); r != nil && now >= r.deadline {
		return r.observe(now)
	}
	return now
}

// renewal is a write that depends on a key's not having expired, such as Expire or a
// transaction's commit. It may succeed only if no reader has yet seen the deadline
// pass.
//
// The writer announces the renewal, and then reads the clock. A reader reads the
// clock, and then looks for a renewal. So if a reader is past the deadline, either
// it came first, and the writer's own reading is past the deadline too, or it finds
// the renewal. In that case mu decides: the writer learns the reader's time and
// gives up, or the reader waits until the write is visible.
type renewal struct {
	deadline keys.Millis

	mu      sync.Mutex
	latest  keys.Millis
	stopped bool // time stands still at latest
}

// observe tells r of a reader's time, and returns the time that the reader must use.
func (r *renewal) observe(now keys.Millis) keys.Millis {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		return min(now, r.latest)
	}
	r.latest = max(r.latest, now)
	return now
}

// applyBefore is apply for a batch that depends on an entry that expires at
// deadline. If that time has come it writes nothing, and returns late.
func (w *writePipeline) applyBefore(deadline keys.Millis, late error, b *Batch, willSync bool) error {
	d := w.db
	if deadline == keys.Never {
		return w.apply(b, willSync)
	}
	if err := w.prepare(b); err != nil { // it may wait, so it comes first
		return err
	}
	r := &renewal{deadline: deadline, latest: earliestTime}
	d.renewal.Store(r)
	defer d.renewal.Store(nil)
	now := d.clock()
	r.mu.Lock()
	defer r.mu.Unlock()
	if max(now, r.latest) >= deadline {
		return late
	}
	return w.commit(b, willSync)
}

// withClockStopped runs f while time stands still for every reader, so that no key
// expires. It passes f that time. The caller holds the write lock.
func (d *DB) withClockStopped(f func(now keys.Millis) error) error {
	r := &renewal{deadline: earliestTime, latest: earliestTime}
	d.renewal.Store(r)
	defer d.renewal.Store(nil)
	now := d.clock()
	r.mu.Lock()
	now = max(now, r.latest)
	r.latest = now
	r.stopped = true
	r.mu.Unlock()
	return f(now)
}

// horizon is a time by which an entry has expired for every reader. It is worked
// out once for a write, and lets that write free the memtable slots of such entries.
type horizon struct {
	at  keys.Millis
	seq keys.SeqNum // of the write before
}

// expiryHorizon returns the horizon of the write that is under way. The caller
// holds the write lock.
func (s *viewSet) expiryHorizon() keys.Millis {
	h := s.horizon.Load()
	if h == nil || h.seq != s.db.lastSeq() {
		h = s.newHorizon()
	}
	return h.at
}

func (s *viewSet) newHorizon() *horizon {
	d := s.db
	s.mu.Lock()
	defer s.mu.Unlock()
	h := &horizon{at: d.clock(), seq: d.lastSeq()}
	for snap := s.snapshots.oldest; snap != nil; snap = snap.newer {
		h.at = min(h.at, snap.at.Now)
	}
	s.horizon.Store(h)
	// An iterator counts itself before it looks for a horizon, so one of the two
	// sees the other.
	if d.expiryIterators.Load() > 0 {
		h = &horizon{at: beforeAllDeadlines, seq: h.seq}
		s.horizon.Store(h)
	}
	return h
}

// notBeforeHorizon returns the time for a new reader at seq. That is now, unless the
// clock has gone back during a write that is freeing expired entries.
func (s *viewSet) notBeforeHorizon(now keys.Millis, seq keys.SeqNum) keys.Millis {
	if h := s.horizon.Load(); h != nil && h.seq == seq {
		return max(now, h.at)
	}
	return now
}
