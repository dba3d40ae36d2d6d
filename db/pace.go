package db

import (
	"fmt"
	"math"
	"time"

	"github.com/dashkv/dashkv/compaction"
)

// Writers that outrun compaction are slowed, never stopped. Each table that
// level 0 gains makes a byte cost a little more time, so the rate settles where
// compaction can keep up.
const (
	paceFrom   = 2*compaction.Level0Trigger + 4 // tables in level 0
	paceUpTo   = paceFrom + 40
	paceGrowth = 1.25 // from a nanosecond a byte
	// Shorter sleeps are too coarse to be worth it, and longer ones are stops.
	minPause, maxPause = time.Millisecond, 50 * time.Millisecond
)

type pacer struct {
	step    int64 // bytes between looks at level 0
	unpaced int64
	owed    time.Duration
	total   time.Duration
}

// A full memtable that has to wait for the flush does so in slices, and between
// them takes a little more, up to half a write buffer.
const (
	stallSlice = 3 * time.Millisecond
	graceSteps = 12
)

// makeRoom seals the full memtable or, if the flush is behind, lets it grow a
// little. The caller holds the write lock.
func (d *DB) makeRoom() error {
	w, limit := &d.w, d.opts.WriteBufferSize
	room := func(v *view) bool { return len(v.mems) <= maxSealed }
	if !room(d.view.Load()) {
		start, step, patient := time.Now(), limit/2/graceSteps, true
		grace := w.mem.Size() - limit + step
		if grace <= limit/2 {
			defer time.AfterFunc(stallSlice, func() {
				d.mu.Lock()
				defer d.mu.Unlock()
				patient = false
				d.mu.changed.Broadcast()
			}).Stop()
		}
		err := d.awaitFlush(func(v *view) bool { return room(v) || !patient })
		if w.stalled += time.Since(start); err != nil {
			return err
		}
		if !room(d.view.Load()) {
			w.mem.grace = grace
			return nil
		}
	}
	d.seal()
	return nil
}

// pace charges for the bytes written since the last call. The caller holds the
// write lock, so a sleep slows all writers alike.
func (d *DB) pace() error {
	p, backlog := &d.w.pacer, len(d.view.Load().version.Levels[0])
	bytes := p.unpaced
	if backlog >= paceUpTo {
		d.mu.Lock()
		err := d.mu.compactErr
		d.mu.Unlock()
		if err != nil {
			return fmt.Errorf("level 0 is full, because compaction fails: %w", err)
		}
	}
	if p.unpaced = 0; backlog < paceFrom {
		p.owed = 0
		return nil
	}
	p.owed += time.Duration(float64(bytes) * math.Pow(paceGrowth, float64(min(backlog, paceUpTo)-paceFrom)))
	if p.owed = min(p.owed, maxPause); p.owed >= minPause {
		start := time.Now()
		time.Sleep(p.owed)
		slept := time.Since(start)
		p.owed, p.total = max(p.owed-slept, -minPause), p.total+slept
	}
	return nil
}
