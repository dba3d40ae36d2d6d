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
	paceFrom   = 4 // see compaction.Backlog
	paceUpTo   = paceFrom + 26
	paceGrowth = 1.4 // from a nanosecond a byte
	// Shorter sleeps are too coarse to be worth it, and longer ones are stops.
	minPause, maxPause = time.Millisecond, 50 * time.Millisecond
)

type pacer struct {
	step    int64 // bytes between looks at level 0
	unpaced int64
	owed    time.Duration
}

// While the flush is behind, the memtables together may take up to maxOvershoot more
// than their buffers. Over the last half buffer of that, a writer waits in short
// slices that come ever closer. Only at the end does it wait as long as it takes.
const (
	stallSlice   = time.Millisecond
	maxOvershoot = 2 << 20
)

// canRotate reports whether the flush can take another memtable.
func (v *view) canRotate() bool { return len(v.mems) <= maxImmutable }

// headroom returns how much more the first memtable may take if it cannot be immutable.
func (v *view) headroom(buffer int64) int64 {
	left := min(buffer/2, maxOvershoot) + buffer - v.mems[0].Size()
	for _, m := range v.mems[1:] {
		left -= max(0, m.Size()-buffer)
	}
	return left
}

// makeRoom seals the memtable if it is full and the flush can take it, or else
// sets when to look again. The caller holds the write lock.
func (d *DB) makeRoom() error {
	w := &d.w
	size := d.w.mem.Size()
	buffer := d.opts.WriteBufferSize
	v := d.view.Load()
	left := v.headroom(buffer)
	if !v.canRotate() && left <= buffer/2 {
		start, patient := time.Now(), true
		if left > 0 {
			defer d.alarm.Set(stallSlice, func() {
				d.mu.Lock()
				defer d.mu.Unlock()
				patient = false
				d.mu.changed.Broadcast()
			}).Stop()
		}
		err := d.awaitFlush(func(v *view) bool { return v.canRotate() || !patient })
		d.mu.Lock()
		d.mu.stats.Stalled += time.Since(start)
		d.mu.stats.WriteDelays++
		d.mu.Unlock()
		if err != nil {
			return err
		}
	}
	switch {
	case !d.view.Load().canRotate():
		w.mem.checkAt = size + min(left/32, 128<<10)
	case size < buffer:
		w.mem.checkAt = buffer
	default:
		d.rotateMemtable()
	}
	return nil
}

// pace charges for the bytes written since the last call. The caller holds the
// write lock, so a sleep slows all writers alike.
func (d *DB) pace() error {
	p := &d.w.pacer
	backlog := compaction.Backlog(d.view.Load().version)
	bytes := p.unpaced
	if backlog >= paceUpTo {
		d.mu.Lock()
		err := d.mu.compactErr
		d.mu.Unlock()
		if err != nil {
			return fmt.Errorf("level 0 is full, because compaction fails: %w", err)
		}
	}
	p.unpaced = 0
	p.step = min(d.opts.WriteBufferSize/16, 64<<10)
	if backlog < paceFrom {
		p.owed = 0
		return nil
	}
	perByte := math.Pow(paceGrowth, float64(min(backlog, paceUpTo)-paceFrom))
	p.owed += time.Duration(float64(bytes) * perByte)
	p.step = min(p.step, int64(float64(minPause)/perByte)) // keep each pause short
	p.owed = min(p.owed, maxPause)
	if p.owed >= minPause {
		start := time.Now()
		d.alarm.Sleep(p.owed)
		slept := time.Since(start)
		p.owed = max(p.owed-slept, -minPause)
		d.mu.Lock()
		d.mu.stats.Paced += slept
		d.mu.stats.WriteDelays++
		d.mu.Unlock()
	}
	return nil
}
