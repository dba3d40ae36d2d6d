package db

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// soaked scales an amount of work: by DASHKV_SOAK, or down to a tenth with -short.
func soaked(t testing.TB, work int) int {
	t.Helper()
	if s := os.Getenv("DASHKV_SOAK"); s != "" {
		times, err := strconv.Atoi(s)
		if err != nil || times < 1 {
			t.Fatalf("DASHKV_SOAK must be a positive whole number, not %q", s)
		}
		return work * times
	}
	if testing.Short() {
		return (work + 9) / 10
	}
	return work
}

// crasher checks what crashes would leave of a run.
type crasher struct {
	*crashRun
	seed   uint64
	turn   atomic.Uint64
	points atomic.Int64 // moments at which the power was cut
}

// crash cuts the power to a copy of the file system as it is now. Now and then
// it looks further: at a read-only open, a kill, and crashes during recovery.
func (c *crasher) crash() {
	if c.t.Failed() {
		return
	}
	killed, p := c.killed()
	rng := rand.New(rand.NewPCG(c.seed, c.turn.Add(1)))
	image := c.cut(killed, rng)
	oldest := p.durable
	what := "a power cut"
	before := image.Clone()
	_, err := p.verify(image.Clone(), c.opts, oldest)
	if n := len(p.saves); err == nil && n > 0 && (!p.saves[n-1].done || rng.IntN(8) == 0) {
		err = p.verifySave(image.Clone(), c.opts, p.saves[n-1])
	}
	if n := len(p.backups); err == nil && n > 0 && (n > 1 || !p.backedUp || rng.IntN(16) == 0) {
		err = p.verifyBackup(image.Clone(), c.opts)
	}
	if err == nil && rng.IntN(16) == 0 {
		if rng.IntN(2) == 0 {
			image = killed
			oldest = p.acked
			what = "a kill"
			before = killed.Clone()
		}
		err = c.lookFurther(image, p, oldest, rng)
	}
	if err != nil {
		c.fail(fmt.Errorf("%s leaves %s\n%w", what, listing(before), err))
	}
}

func (c *crasher) cut(live *memfs.FS, rng *rand.Rand) *memfs.FS {
	c.points.Add(1)
	return live.Crash(rng.Uint64())
}

func (c *crasher) lookFurther(image *memfs.FS, p *crashPromise, oldest int, rng *rand.Rand) (err error) {
	if readOnly := c.opts; p.exists {
		readOnly.ReadOnly = true
		oldest, err = p.verify(image, readOnly, oldest)
		if err != nil {
			return fmt.Errorf("read-only: %w", err)
		}
	}
	var mu sync.Mutex
	var during []*memfs.FS
	image.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		mu.Lock()
		defer mu.Unlock()
		if op.Mutates() && rng.IntN(4) == 0 {
			during = append(during, image.Clone())
		}
	}})
	recovered, err := p.verify(image, c.opts, oldest)
	if err != nil {
		return err
	}
	for _, again := range during {
		again = c.cut(again, rng)
		if _, err := p.verify(again.Clone(), c.opts, p.durable); err != nil {
			return fmt.Errorf("then a power cut during recovery leaves %s\n%w", listing(again), err)
		}
	}
	if _, err := p.verify(c.cut(image, rng), c.opts, recovered); err != nil {
		return fmt.Errorf("then a power cut after recovery: %w", err)
	}
	return nil
}

// crashCoverage counts the events that a workload is meant to bring about.
type crashCoverage struct {
	sync.Mutex
	seen map[string]int
}

func (c *crashCoverage) add(event string, n int) {
	c.Lock()
	defer c.Unlock()
	c.seen[event] += n
}

// TestCrashAtEveryOperation cuts the power after each file operation and each
// call. Every image must open, and hold a prefix of whole batches that takes in
// every synced write.
func TestCrashAtEveryOperation(t *testing.T) {
	seed := testSeed(t)
	for i, setup := range crashSetups {
		t.Run(setup.name, func(t *testing.T) {
			t.Parallel()
			cover := crashCoverage{seen: map[string]int{}}
			rng := rand.New(rand.NewPCG(seed, uint64(i)))
			points := 0
			for goal := soaked(t, 10_000/len(crashSetups)); points < goal && !t.Failed(); {
				points += crashOneRun(t, setup, rng.Uint64(), min(goal-points, 1500), &cover)
			}
			t.Logf("%d crash points; %v", points, cover.seen)
			want := []string{"log switches", "background compactions", "MANIFEST rotations"}
			if !setup.traits.NoMap {
				want = append(want, "mappings")
			}
			if setup.opts.Compression == NoCompression {
				want = append(want, "compactions into several tables")
			}
			if setup.scale == 1 {
				want = append(want, "deletions by table")
			}
			for _, event := range want {
				if cover.seen[event] == 0 && !t.Failed() && !testing.Short() {
					t.Errorf("the workload brought about no %s", event)
				}
			}
		})
	}
}

// crashOneRun takes the tour and the detour, and then random steps up to the goal.
func crashOneRun(t *testing.T, setup crashSetup, seed uint64, goal int, cover *crashCoverage) (points int) {
	c := &crasher{crashRun: newCrashRun(t, setup, seed), seed: seed}
	var current atomic.Value
	current.Store(stepReopen)
	c.fs.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		name := filepath.Base(op.Name)
		step := current.Load().(crashStep)
		switch {
		case op.Kind == memfs.Map:
			cover.add("mappings", 1)
		case op.Kind != memfs.Create:
		case strings.HasSuffix(name, ".log") && (step == stepPut || step == stepBatch):
			cover.add("log switches", 1)
		case strings.HasPrefix(name, "MANIFEST") && slices.Contains([]crashStep{stepPut, stepBatch, stepFill, stepFlush, stepCompact, stepPileUp}, step):
			cover.add("MANIFEST rotations", 1)
		}
		if op.Mutates() {
			c.note("  %s %s", op.Kind, name)
			c.crash()
		}
	}})
	c.open()
	script := slices.Concat(crashTour, crashDetour)
	for i := 0; (i < len(script) || int(c.points.Load()) < goal) && !t.Failed(); i++ {
		step := c.randomStep()
		if i < len(script) {
			step = script[i]
		}
		current.Store(step)
		d := c.db
		before := c.db.Stats()
		seq := c.db.lastSeq()
		c.take(step)
		c.crash()
		after := d.Stats()
		if step != stepCompact && step != stepDowngrade {
			cover.add("background compactions", int(after.Compactions-before.Compactions))
		}
		if step == stepCompact && after.Levels[len(after.Levels)-1].Tables > 1 {
			cover.add("compactions into several tables", 1)
		}
		if step == stepDeleteMost && d.lastSeq() > seq && after.LogBytes == before.LogBytes {
			cover.add("deletions by table", 1)
		}
	}
	c.close()
	c.crash()
	return int(c.points.Load())
}
