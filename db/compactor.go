package db

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// compactor chooses and runs compactions. Package compaction says which plan is
// most urgent and carries it out; this type runs plans side by side on several
// workers, and lets other code pause them.
//
// Holding gate in either mode keeps the caches open. It also keeps on disk those
// tables of the current version that no running plan has as input. So a plan needs
// no view, and keeps no memtable in memory.
type compactor struct {
	db   *DB
	wake signal

	gate sync.RWMutex // a worker holds it for reading, from a pick to its commit
	// stop asks the workers to give up what they are doing.
	stop atomic.Bool
	// protected says that a merge was given up, and that none has ended since. The
	// next may run to its end, or frequent pauses could starve a long merge.
	protected atomic.Bool
	// asleep says that no timer will notice a write, so the next one must wake a worker.
	asleep atomic.Bool

	mu       sync.Mutex // guards the fields up to timer
	running  []*compaction.Plan
	failing  bool // the last plan failed
	facts    map[files.Num]*compaction.Facts
	picks    uint        // so far
	pickedAt keys.SeqNum // the last write before the last pick
	idle     idleState
	timer    *time.Timer // raises wake; nil until it is needed

	// readAmpCost is what read amplification has cost since compaction last reduced
	// it, in bytes that a compaction could have rewritten in that time.
	readAmpCost atomic.Int64
}

// compactionWorkers leaves half the processors to the program and the flush. There
// are at least two workers, so that level 0 need not wait for a long merge below.
func compactionWorkers() int { return min(max(2, runtime.GOMAXPROCS(0)/2), 16) }

func (c *compactor) init(d *DB) {
	c.db = d
	c.wake = newSignal()
	c.facts = map[files.Num]*compaction.Facts{}
	c.idle.nextScan = time.Now().Add(d.opts.tick / 2)
}

func (c *compactor) start() {
	for range c.db.opts.compactors {
		c.db.scheduler.startWorker("a compaction", c.wake, c.runDuePlans)
	}
	c.schedule()
}

// schedule has a worker look for a compaction.
func (c *compactor) schedule() { c.wake.raise() }

// pause returns once no compaction runs, and none starts until resume. Those that
// are under way usually give up, and are done again later. Only one caller at a time
// has the workers paused.
func (c *compactor) pause() {
	if !c.protected.Load() {
		c.stop.Store(true)
	}
	c.gate.Lock()
	c.stop.Store(false)
}

func (c *compactor) resume() {
	c.gate.Unlock()
	c.schedule()
}

// close makes the workers give up. The database must be marked as closed first,
// which keeps them from starting again.
func (c *compactor) close() {
	c.stop.Store(true)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer != nil {
		c.timer.Stop()
	}
}

// wakeAfter replaces the timer's last setting. The caller holds mu.
func (c *compactor) wakeAfter(delay time.Duration) {
	if c.timer == nil {
		c.timer = time.AfterFunc(delay, c.wake.raise)
	} else {
		c.timer.Reset(delay)
	}
}

// noteWrite follows each write, once it is visible.
func (c *compactor) noteWrite() {
	if c.asleep.Load() {
		c.asleep.Store(false)
		c.wake.raise()
	}
}

// noteReadAmp adds to readAmpCost, and now and then has a worker weigh it.
func (c *compactor) noteReadAmp(cost int64) {
	const wakeEvery = 1 << 20 // a few milliseconds of lost time
	total := c.readAmpCost.Add(cost)
	if total/wakeEvery != (total-cost)/wakeEvery {
		c.schedule()
	}
}

// forget drops the facts about tables that have left the database.
func (c *compactor) forget(removed []*manifest.Table) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range removed {
		delete(c.facts, t.Num)
	}
}
