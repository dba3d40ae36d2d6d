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

// When no plan is due, a compaction worker does an idle scan. It looks in the tables
// and in an idle memtable for deleted or expired data, which would otherwise stay
// until further writes caused a compaction. Then the workers sleep until something
// changes or a deadline comes.
const (
	idleTicks = 8 // without a write, before the memtable counts as idle
	// Less garbage than this is not worth a flush.
	minIdleGarbage = 16 << 10
	// A timer does not count the time that a machine is suspended, or follow a
	// clock that is set. So a far deadline is looked at again after this long.
	maxSleep = 10 * time.Minute
)

// idleState is what the idle scan remembers from one time to the next.
type idleState struct {
	nextScan time.Time
	seq      keys.SeqNum // the last write that was noticed
	since    time.Time   // when it was noticed
	recheck  keys.Millis // when the memtable is next worth a look
}

// idleScan looks at every table, where a normal pick looks only at some, and returns
// a plan if it finds one. If it returns neither a plan nor an error, it has arranged
// for the next wake. The caller holds mu, and no plan is running.
func (c *compactor) idleScan() (*compaction.Plan, error) {
	d := c.db
	start := time.Now()
	if start.Before(c.idle.nextScan) {
		c.wakeAfter(c.idle.nextScan.Sub(start))
		return nil, nil
	}
	now := d.now() // before the pick, so that no deadline falls between the two
	complete, err := c.examineNewTables(start.Add(d.opts.tick / 8))
	if err != nil {
		return nil, err
	}
	if p := c.pick(0); p != nil {
		return p, nil
	}
	if !complete {
		c.wake.raise()
		return nil, nil
	}
	c.idle.nextScan = start.Add(d.opts.tick / 2)
	return nil, c.scheduleNextWake(start, now)
}

// examineNewTables gathers facts about the tables that have none yet. It stops at
// the time until, so that other work is not kept waiting.
func (c *compactor) examineNewTables(until time.Time) (complete bool, err error) {
	d := c.db
	runs := d.views.version().Runs
	for i, r := range runs {
		for t := range r.All() {
			if c.facts[t.Num] != nil {
				continue
			}
			c.facts[t.Num], err = c.examineTable(t, runs[i+1:])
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

// scheduleNextWake sets the timer for when the passing of time can next make work:
// when the memtable becomes idle, or when keys expire. If the memtable is idle
// already, it examines it.
func (c *compactor) scheduleNextWake(start time.Time, now keys.Millis) (err error) {
	d := c.db
	idle := &c.idle
	c.asleep.Store(true) // first, so that a write either sees this or is seen below
	if seq := d.lastSeq(); seq != idle.seq {
		idle.seq = seq
		idle.since = start
		idle.recheck = earliestTime
	}
	deadline := c.nextExpiry(now)
	if untilIdle := idleTicks*d.opts.tick - start.Sub(idle.since); untilIdle > 0 {
		c.asleep.Store(false)
		c.wakeAfter(min(untilIdle, c.timeUntil(deadline, now)))
		return nil
	}
	if now >= idle.recheck {
		err = c.examineMemtable()
	}
	deadline = min(deadline, idle.recheck)
	if deadline != keys.Never {
		c.wakeAfter(c.timeUntil(deadline, now))
	}
	return err
}

// nextExpiry returns the first time after now at which more of some table expires.
func (c *compactor) nextExpiry(now keys.Millis) keys.Millis {
	next := keys.Never
	for _, f := range c.facts {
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
func (c *compactor) timeUntil(deadline, now keys.Millis) time.Duration {
	d := c.db
	switch {
	case deadline == keys.Never:
		return maxSleep
	case deadline <= now || !d.opts.systemClock:
		return d.opts.tick
	}
	wait := min(deadline-now, keys.Millis(maxSleep.Milliseconds()))
	return max(d.opts.tick, time.Duration(wait)*time.Millisecond)
}

// examineTable finds out how much garbage t has, and how much its tombstones cover
// in the runs beneath. If it meets damage there it returns the facts as well as the
// error, since another try would do no better.
func (c *compactor) examineTable(t *manifest.Table, beneath []*manifest.Run) (_ *compaction.Facts, err error) {
	d := c.db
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
		f.Hides, err = compaction.Hidden(d.store, &it, 0, beneath, &c.stop)
		if err != nil && !errors.Is(err, ErrCorrupt) {
			return nil, err
		}
	}
	return &f, err
}

// examineMemtable rotates the memtable if a flush would free enough space.
func (c *compactor) examineMemtable() error {
	d := c.db
	idle := &c.idle
	v := d.views.acquire(0)
	defer d.views.release(v, 0)
	if len(v.mems) > 1 {
		return nil // what its tombstones cover may not be in a table yet
	}
	m := v.mems[0]
	now := d.now()
	var newest merge.Iterator
	newest.Reset(d.order)
	for _, it := range m.AppendIterators(nil, idle.seq) {
		newest.Add(&it)
	}
	garbage, err := compaction.Hidden(d.store, &newest, now, v.version.Runs, &c.stop)
	if err != nil && !errors.Is(err, ErrCorrupt) {
		return err
	}
	var total int64
	var latest keys.Entry
	idle.recheck = keys.Never
	m.Since(memtable.Mark{}, idle.seq, func(e *keys.Entry) {
		total += e.Size()
		if !e.Live(now) || m.Get(e.Key, idle.seq, &latest) && latest.Seq() != e.Seq() {
			garbage += e.Size()
		} else {
			idle.recheck = min(idle.recheck, e.Deadline())
		}
	})
	if garbage < max(minIdleGarbage, total/4) {
		return err
	}
	idle.recheck = earliestTime // in case the write lock is busy
	d.writes.tryRotate(m)
	return err
}
