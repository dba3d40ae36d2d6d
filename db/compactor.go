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

// compactor is what the compaction workers share. They run plans side by side,
// and Lock shuts them all out.
//
// Holding gate in either way keeps the caches up, and keeps on disk the tables of
// the current version that no running plan has. So a plan needs no view, and pins
// no memtable.
type compactor struct {
	wake signal

	// reshaping comes before every other lock, the write lock too; see reshape.go.
	reshaping sync.Mutex

	gate sync.RWMutex // a worker holds it for reading, from a pick to its commit
	// stop asks the workers to give up what they are doing.
	stop atomic.Bool
	// protected says that a merge was given up, and that none has ended since. The
	// next is left to end, or frequent Locks could keep a long one from ever doing so.
	protected atomic.Bool
	// asleep says that no timer will notice a write, so the next one must wake a worker.
	asleep atomic.Bool

	mu       sync.Mutex // comes after gate, and guards the rest
	running  []*compaction.Plan
	failing  bool // the last plan did
	facts    map[files.Num]*compaction.Facts
	picks    uint
	pickedAt keys.SeqNum
	idle     idleWatch
	timer    *time.Timer // raises wake; nil until it is needed
}

// compactionWorkers leaves half the processors to the program and the flush.
// Even two get two workers, so that level 0 need not wait for a long merge below.
func compactionWorkers() int { return min(max(2, runtime.GOMAXPROCS(0)/2), 16) }

func (c *compactor) init(wake signal, firstScan time.Duration) {
	c.wake = wake
	c.facts = map[files.Num]*compaction.Facts{}
	c.idle.nextScan = time.Now().Add(firstScan)
}

// Lock returns once no compaction runs, and none starts until Unlock. As a rule
// those that are under way give up, and are done again later.
func (c *compactor) Lock() {
	if !c.protected.Load() {
		c.stop.Store(true)
	}
	c.gate.Lock()
	c.stop.Store(false)
}

// Unlock lets the workers go on.
func (c *compactor) Unlock() {
	c.gate.Unlock()
	c.wake.raise()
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

// forget drops the facts of tables that have left the database.
func (c *compactor) forget(removed []*manifest.Table) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range removed {
		delete(c.facts, t.Num)
	}
}
