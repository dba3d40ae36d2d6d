package db

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// TestFaultAtEveryOperation fails each file operation of a tour in turn: before
// it takes effect, after it has, or together with the next few. The error must
// come back wrapped, reads must stay right, no crash may then lose what was
// promised, and writes must work again as soon as the disk does.
func TestFaultAtEveryOperation(t *testing.T) {
	seed := testSeed(t)
	saves := []crashStep{stepBatch, stepFlush, stepBackup, stepBatch, stepCompact, stepBatch, stepBackup, stepRestore}
	for i, setup := range crashSetups {
		script := crashTour
		if setup.scale > 1 { // its long logs would cost much and show nothing new
			setup = crashSetups[0]
			script = saves
			setup.name = "backups"
		}
		t.Run(setup.name, func(t *testing.T) {
			t.Parallel()
			rng := rand.New(rand.NewPCG(seed, uint64(i)))
			faults := 0
			stride := 1
			if testing.Short() {
				stride = 13
			}
			for range soaked(t, 1) {
				// One tour serves a whole pass, so that no operation is skipped.
				tour := rng.Uint64()
				for at := 1 + rng.IntN(stride); !t.Failed() && faultOneRun(t, setup, script, tour, at, rng); at += stride {
					faults++
				}
			}
			t.Logf("%d operations failed in turn", faults)
			if faults < 100/stride && !t.Failed() {
				t.Error("the tour is too short")
			}
		})
	}
}

// faultOneRun reports whether the tour had as many operations as at.
func faultOneRun(t *testing.T, setup crashSetup, script []crashStep, seed uint64, at int, rng *rand.Rand) bool {
	c := &crasher{crashRun: newCrashRun(t, setup, seed), seed: rng.Uint64()}
	c.excused = func(err error) bool { return errors.Is(err, syscall.EIO) }
	var fault error = syscall.EIO
	if rng.IntN(2) == 0 {
		fault = memfs.Late(fault)
	}
	length := []int{1, 1, 2 + rng.IntN(20)}[rng.IntN(3)]
	phase := rng.IntN(16)
	var ops atomic.Int64
	var mended atomic.Bool
	c.fs.SetHooks(memfs.Hooks{
		Before: func(op memfs.Op) error {
			if n := int(ops.Add(1)); n < at || n >= at+length || mended.Load() {
				return nil
			}
			c.note("  %s %s FAILS (%T)", op.Kind, filepath.Base(op.Name), fault)
			return fault
		},
		After: func(op memfs.Op) {
			if since := int(ops.Load()) - at; op.Mutates() && since >= 0 {
				c.note("  %s %s", op.Kind, filepath.Base(op.Name))
				if since < 48 && since%16 == phase {
					c.crash()
				}
			}
		},
	})
	struck := func() bool { return int(ops.Load()) >= at }
	for i := 0; i < len(script) && !struck() && !t.Failed(); i++ {
		c.take(script[i])
	}
	if !struck() {
		c.fs.SetHooks(memfs.Hooks{})
		c.close()
		return false
	}
	c.crash()
	c.rng = rand.New(rand.NewPCG(c.seed, 2))
	for range rng.IntN(3) {
		c.take(script[c.rng.IntN(len(script))])
	}

	mended.Store(true)
	if c.db == nil {
		c.open()
	}
	// A flush that was under way may still fail one write.
	if c.db == nil || !c.write(0, 3, true, false, false) && !c.write(1, 3, true, false, false) {
		c.fail(errors.New("the database does not recover when the disk does"))
	}
	c.crash()
	c.close()
	if image, p := c.killed(); !t.Failed() {
		if _, err := p.verify(image, c.opts, p.acked); err != nil {
			c.fail(fmt.Errorf("at the end: %w", err))
		}
	}
	return true
}
