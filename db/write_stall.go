package db

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/compaction"
)

// Writers that outrun compaction are paced: slowed down, but never stopped. Each
// table that level 0 gains makes a written byte cost a little more sleep, so the
// rate of writes settles where compaction can keep up.
const (
	paceFrom   = 4 // the compaction.Backlog at which pacing starts
	paceUpTo   = paceFrom + 26
	paceGrowth = 1.4 // for each table, starting from a nanosecond a byte
	// A shorter sleep is too inexact to be worth it, and a longer one is a stall.
	minPause, maxPause = time.Millisecond, 50 * time.Millisecond
)

type pacer struct {
	step    int64         // bytes between two checks of level 0
	unpaced int64         // bytes since the last check
	owed    time.Duration // sleep that is due
}

// Writers that outrun the flush stall. While it is behind, the memtables together
// may grow up to maxOvershoot beyond their buffers. Over the last half buffer of
// that room, a writer waits for one stallSlice at a time, more and more often. Only
// when no room is left does it wait until the flush ends.
const (
	stallSlice   = time.Millisecond
	maxOvershoot = 2 << 20
)

// headroom returns how much the mutable memtable may still grow if it cannot be rotated.
func (v *view) headroom(buffer int64) int64 {
	left := min(buffer/2, maxOvershoot) + buffer - v.mems[0].Size()
	for _, m := range v.mems[1:] {
		left -= max(0, m.Size()-buffer)
	}
	return left
}

// makeRoom rotates the memtable if it is full and the flusher can take it.
// Otherwise it sets the size at which to check again. It stalls if room is short.
func (w *writePipeline) makeRoom() error {
	d := w.db
	size := w.mem.Size()
	buffer := d.opts.WriteBufferSize
	v := d.views.peek()
	left := v.headroom(buffer)
	if !v.canRotate() && left <= buffer/2 {
		if err := w.stall(left > 0); err != nil {
			return err
		}
	}
	switch {
	case !d.views.peek().canRotate():
		w.mem.checkAt = size + min(left/32, 128<<10)
	case size < buffer:
		w.mem.checkAt = buffer
	default:
		w.rotateMemtable()
	}
	return nil
}

// stall waits until the memtable can be rotated. With briefly set, it waits for at
// most stallSlice.
func (w *writePipeline) stall(briefly bool) error {
	d := w.db
	start := time.Now()
	var timedOut atomic.Bool
	if briefly {
		timeout := d.scheduler.wakeWriterAfter(stallSlice, func() {
			timedOut.Store(true)
			d.flusher.wakeWaiters()
		})
		defer timeout.Stop()
	}
	err := d.flusher.await(func(v *view) bool { return v.canRotate() || timedOut.Load() })
	d.stats.addStall(time.Since(start))
	return err
}

// pace sleeps for the bytes written since the last call, if level 0 is too long.
// It holds the write lock meanwhile, so all writers are slowed alike.
func (w *writePipeline) pace() error {
	d := w.db
	p := &w.pacer
	backlog := compaction.Backlog(d.views.version())
	if backlog >= paceUpTo {
		if err := d.stats.compactionError(); err != nil {
			return fmt.Errorf("level 0 is full, because compaction fails: %w", err)
		}
	}
	bytes := p.unpaced
	p.unpaced = 0
	p.step = min(d.opts.WriteBufferSize/16, 64<<10)
	if backlog < paceFrom {
		p.owed = 0
		return nil
	}
	perByte := math.Pow(paceGrowth, float64(min(backlog, paceUpTo)-paceFrom))
	p.owed += time.Duration(float64(bytes) * perByte)
	p.owed = min(p.owed, maxPause)
	p.step = min(p.step, int64(float64(minPause)/perByte)) // keep each pause short
	if p.owed >= minPause {
		start := time.Now()
		d.scheduler.sleepWriter(p.owed)
		slept := time.Since(start)
		p.owed = max(p.owed-slept, -minPause)
		d.stats.addPause(slept)
	}
	return nil
}
