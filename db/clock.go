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

// clock reads the Clock. To judge expiry, use now.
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

// renewal is a write that is right only if nobody has yet seen a deadline pass.
//
// The writer announces it, and then reads the clock. A reader reads the clock,
// and then looks for a renewal. So a reader that is past the deadline either came
// first, and the writer's own reading is past it too, or it meets the renewal.
// Then the lock decides: the writer learns the reader's time and gives up, or the
// reader waits until the write is visible.
type renewal struct {
	deadline keys.Millis

	mu      sync.Mutex // comes after DB.mu
	latest  keys.Millis
	stopped bool // time stands still at latest
}

func (r *renewal) observe(now keys.Millis) keys.Millis {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		return min(now, r.latest)
	}
	r.latest = max(r.latest, now)
	return now
}

// applyBefore is apply for a batch that depends on an entry's being live. If
// deadline has come it writes nothing, and returns late.
func (d *DB) applyBefore(deadline keys.Millis, late error, b *Batch, willSync bool) error {
	if deadline == keys.Never {
		return d.apply(b, willSync)
	}
	if err := d.admit(b); err != nil { // it may wait, so it comes first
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
	return d.appendBatch(b, willSync)
}

// withClockStopped runs f while no key expires for any reader. It passes the
// time at which they stand. The caller holds the write lock.
func (d *DB) withClockStopped(f func(now keys.Millis) error) error {
	r := &renewal{deadline: earliestTime, latest: earliestTime}
	d.renewal.Store(r)
	defer d.renewal.Store(nil)
	now := d.clock()
	r.mu.Lock()
	now = max(now, r.latest)
	r.latest, r.stopped = now, true
	r.mu.Unlock()
	return f(now)
}

// horizon is a time by which an entry has expired for every reader. It is worked
// out once for a write, and lets that write collect such entries.
type horizon struct {
	at  keys.Millis
	seq keys.SeqNum // of the write before
}

// newHorizon publishes and returns the horizon of the write that is under way.
func (d *DB) newHorizon() *horizon {
	d.mu.Lock()
	defer d.mu.Unlock()
	h := &horizon{d.clock(), d.lastSeq()}
	for s := d.mu.snapshots.oldest; s != nil; s = s.newer {
		h.at = min(h.at, s.at.Now)
	}
	d.horizon.Store(h)
	// Iterators count themselves in before they look for a horizon.
	if d.expiryIterators.Load() > 0 {
		h = &horizon{beforeAllDeadlines, h.seq}
		d.horizon.Store(h)
	}
	return h
}

// notBeforeHorizon returns the time of a new reader at seq. It is now, unless the
// clock has gone back during a write that is collecting keys.
func (d *DB) notBeforeHorizon(now keys.Millis, seq keys.SeqNum) keys.Millis {
	if h := d.horizon.Load(); h != nil && h.seq == seq {
		return max(now, h.at)
	}
	return now
}
