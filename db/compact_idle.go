package db

import (
	"errors"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/memtable"
)

// When no plan is due, a compaction worker looks for garbage that no write is
// going to push out: in tables, and in an idle memtable. Then the workers sleep
// until something changes or a deadline comes.
const (
	idleTicks = 8 // without a write, before the memtable counts as idle
	// Less garbage than this is not worth a flush.
	minIdleGarbage = 16 << 10
	// A timer does not count the time that a machine is suspended, or follow a
	// clock that is set. So a far deadline is looked at again after this long.
	maxSleep = 10 * time.Minute
)

type idleWatch struct {
	nextScan time.Time
	seq      keys.SeqNum // the last write that was noticed
	since    time.Time
	recheck  keys.Millis // when the memtable is next worth a look
}

// idleScan looks at every table, and returns the plan that this shows, if any. If it
// returns none and no error, it has seen to the next wake. The caller holds
// compacting.mu, and no plan is running.
func (d *DB) idleScan() (*compaction.Plan, error) {
	c, start := &d.compacting, time.Now()
	if start.Before(c.idle.nextScan) {
		c.wakeAfter(c.idle.nextScan.Sub(start))
		return nil, nil
	}
	now := d.now() // before the pick, so that no deadline falls between the two
	complete, err := d.learnFacts(start.Add(d.opts.tick / 8))
	if err != nil {
		return nil, err
	}
	if p := d.pick(0); p != nil {
		return p, nil
	}
	if !complete {
		c.wake.raise()
		return nil, nil
	}
	c.idle.nextScan = start.Add(d.opts.tick / 2)
	return nil, d.rest(start, now)
}

// learnFacts examines the tables that have no facts yet. Once it is past until it
// stops, so that other work is not kept waiting.
func (d *DB) learnFacts(until time.Time) (complete bool, err error) {
	c := &d.compacting
	runs := d.view.Load().version.Runs
	for i, r := range runs {
		for _, t := range r.Tables {
			if c.facts[t.Num] != nil {
				continue
			}
			c.facts[t.Num], err = d.examine(t, runs[i+1:])
			if err != nil {
				return false, err
			}
			if time.Now().After(until) || c.stop.Load() {
				return false, nil
			}
		}
	}
	return true, nil
}

// rest watches the memtable, and sets the timer if time alone can make work.
func (d *DB) rest(start time.Time, now keys.Millis) (err error) {
	c := &d.compacting
	w := &c.idle
	c.asleep.Store(true) // first, so that a write either sees this or is seen below
	if seq := d.lastSeq(); seq != w.seq {
		w.seq = seq
		w.since = start
		w.recheck = earliestTime
	}
	deadline := d.nextExpiry(now)
	if untilIdle := idleTicks*d.opts.tick - start.Sub(w.since); untilIdle > 0 {
		c.asleep.Store(false)
		c.wakeAfter(min(untilIdle, d.timeUntil(deadline, now)))
		return nil
	}
	if now >= w.recheck {
		err = d.examineMemtable()
	}
	deadline = min(deadline, w.recheck)
	if deadline != keys.Never {
		c.wakeAfter(d.timeUntil(deadline, now))
	}
	return err
}

// nextExpiry returns the first time after now at which more of some table expires.
func (d *DB) nextExpiry(now keys.Millis) keys.Millis {
	next := keys.Never
	for _, f := range d.compacting.facts {
		if f == nil || f.Props == nil {
			continue
		}
		for _, step := range f.Props.Expiry {
			if step.Deadline > now {
				next = min(next, step.Deadline)
			}
		}
	}
	return next
}

// timeUntil returns how long to sleep for a deadline. The caller's own Clock may
// run at any pace, so it is polled.
func (d *DB) timeUntil(deadline, now keys.Millis) time.Duration {
	switch {
	case deadline == keys.Never:
		return maxSleep
	case deadline <= now || !d.opts.systemClock:
		return d.opts.tick
	}
	return max(d.opts.tick, time.Duration(min(deadline-now, keys.Millis(maxSleep.Milliseconds())))*time.Millisecond)
}

// examine returns the facts together with any damage that it met beneath t,
// which looking again would not mend.
func (d *DB) examine(t *manifest.Table, beneath []*manifest.Run) (_ *compaction.Facts, err error) {
	var f compaction.Facts
	f.Props, err = d.store.Properties(t)
	if err != nil {
		return nil, err
	}
	if f.Props != nil && f.Props.Deletions > 0 && len(beneath) > 0 {
		var it tables.Iterator
		it.Init(d.store, manifest.NewRun(d.order, 0, []*manifest.Table{t}), keys.Range{})
		it.Uncached = true
		defer it.Close()
		f.Hides, err = compaction.Hidden(d.store, &it, 0, beneath, &d.compacting.stop)
		if err != nil && !errors.Is(err, ErrCorrupt) {
			return nil, err
		}
	}
	return &f, err
}

// examineMemtable seals the memtable if a flush would free enough space.
func (d *DB) examineMemtable() error {
	w := &d.compacting.idle
	v := d.acquire(0)
	defer d.release(v, 0)
	if len(v.mems) > 1 {
		return nil // what its deletions cover may not be in a table yet
	}
	m, now := v.mems[0], d.now()
	var newest merge.Iterator
	newest.Reset(d.order)
	for _, it := range m.AppendIterators(nil, w.seq) {
		newest.Add(&it)
	}
	garbage, err := compaction.Hidden(d.store, &newest, now, v.version.Runs, &d.compacting.stop)
	if err != nil && !errors.Is(err, ErrCorrupt) {
		return err
	}
	var total int64
	var latest keys.Entry
	w.recheck = keys.Never
	m.Since(memtable.Mark{}, w.seq, func(e *keys.Entry) {
		total += e.Size()
		if !e.Live(now) || m.Get(e.Key, w.seq, &latest) && latest.Seq() != e.Seq() {
			garbage += e.Size()
		} else {
			w.recheck = min(w.recheck, e.Deadline())
		}
	})
	if garbage < max(minIdleGarbage, total/4) {
		return err
	}
	// The write lock comes before compacting, so it may only be tried.
	w.recheck = earliestTime
	if d.w.TryLock() {
		defer d.w.Unlock()
		if d.w.mem == m {
			d.rotateMemtable()
		}
	}
	return err
}
