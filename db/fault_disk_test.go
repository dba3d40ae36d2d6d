package db

import (
	"errors"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// TestFaultDiskFills leaves a random amount of room, works until well after it
// has run out, and gives the space back, over and over without a reopen.
func TestFaultDiskFills(t *testing.T) {
	seed := testSeed(t)
	steps := []crashStep{stepPut, stepBatch, stepSynced, stepFill, stepFill, stepFlush, stepCompact, stepGet, stepDeleteMost, stepExpiring, stepCheckpoint, stepBackup}
	for i, setup := range crashSetups[:2] {
		t.Run(setup.name, func(t *testing.T) {
			c := &crasher{crashRun: newCrashRun(t, setup, seed+uint64(i)), seed: seed}
			failures := 0
			c.open()
			for round := 0; (round < soaked(t, 40) || failures == 0) && !t.Failed(); round++ {
				c.excused = func(err error) bool { failures++; return errors.Is(err, syscall.ENOSPC) }
				full := setup.traits
				full.Capacity = c.fs.Used() + 1 + c.rng.Int64N(1<<c.rng.IntN(18))
				c.fs.SetTraits(full)
				for range 8 {
					c.take(steps[c.rng.IntN(len(steps))])
				}
				c.excused = func(error) bool { return false }
				c.resume() // reads go on
				c.crash()

				c.fs.SetTraits(setup.traits)
				// A flush or compaction that was under way may still fail a write.
				c.excused = func(err error) bool { return errors.Is(err, syscall.ENOSPC) }
				awaitRecovery(t, "a write", func() bool { return c.write(0, 2, true, false, false) })
				c.crash()
			}
			awaitCalm(t, c.db)
			c.close()
			must(t, onlyLiveFiles(c.fs, crashDir))
		})
	}
}

// awaitRecovery waits far longer than recovering should take.
func awaitRecovery(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > 30*time.Second || t.Failed() {
			t.Fatalf("%s does not succeed", what)
		}
	}
}

func awaitCalm(t *testing.T, d *DB) {
	t.Helper()
	var last error
	defer func() { must(t, last) }()
	awaitRecovery(t, "the background work", func() bool { last = d.Stats().BackgroundError; return last == nil })
}

// TestFaultOnOldManifestPasses fails the last write to a MANIFEST that is being
// replaced. Nothing depends on it, so the database must not look ill for good.
func TestFaultOnOldManifestPasses(t *testing.T) {
	fs := memfs.New()
	d := mustOpen(t, "db", Options{fs: fs})
	old := onlyFile(t, fs, "db", "MANIFEST-*")
	failed := false
	fs.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op == (memfs.Op{Kind: memfs.Write, Name: old}) {
			failed = true
			return syscall.ENOSPC
		}
		return nil
	}})
	must(t, d.Upgrade())
	if err := d.Stats().BackgroundError; err != nil || !failed {
		t.Errorf("a write failed: %v; BackgroundError: %v", failed, err)
	}
	must(t, d.Close())
}

// TestFaultWorkersResumeByThemselves fills the disk under a flush and under a
// compaction. Each must be reported, keep no space, and finish unprompted.
func TestFaultWorkersResumeByThemselves(t *testing.T) {
	for _, worker := range []string{"flush", "compaction"} {
		t.Run(worker, func(t *testing.T) {
			c := newCrashRun(t, crashSetups[1], 1)
			c.opts.tick = time.Hour
			c.open()
			d := c.db
			d.compactor.pause()
			if worker == "compaction" {
				c.take(stepPileUp)
			}
			var full atomic.Bool
			full.Store(true)
			c.fs.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
				if op.Kind == memfs.Write && filepath.Ext(op.Name) == ".ldb" && full.Load() {
					return memfs.Late(syscall.ENOSPC)
				}
				return nil
			}})
			d.compactor.resume()
			if worker == "flush" {
				c.take(stepFill)
				c.take(stepPut)
			}
			awaitRecovery(t, "reporting", func() bool { return errors.Is(d.Stats().BackgroundError, syscall.ENOSPC) })
			c.resume()
			before := d.Stats()
			full.Store(false)
			awaitRecovery(t, "the "+worker, func() bool {
				s := d.Stats()
				return s.BackgroundError == nil && s.Flushes+s.Compactions > before.Flushes+before.Compactions
			})
			c.resume()
			c.close()
			must(t, onlyLiveFiles(c.fs, crashDir))
		})
	}
}

// TestFaultOpenOnFullDisk checks that the data can still be read, and that
// failed opens neither harm it nor eat the space that is left.
func TestFaultOpenOnFullDisk(t *testing.T) {
	c := newCrashRun(t, crashSetups[1], 1)
	c.take(stepFill)
	c.close()
	_, p := c.killed()
	readOnly := c.opts
	readOnly.ReadOnly = true
	for room, used := int64(1), c.fs.Used(); ; room += 16 {
		c.fs.SetTraits(memfs.Traits{Capacity: used + room})
		_, err := p.verify(c.fs, c.opts, p.acked)
		if err == nil && room > 1 {
			return
		}
		if !errors.Is(err, syscall.ENOSPC) || c.fs.Used() != used {
			t.Fatalf("with room for %d bytes, Open takes %d and gives %v: %s", room, c.fs.Used()-used, err, listing(c.fs))
		}
		_, err = p.verify(c.fs, readOnly, p.acked)
		must(t, err)
	}
}

// TestFaultManifestSync fails the sync of a compaction's edit, and every new
// MANIFEST for a while. Whether or not the edit has landed, its tables must be
// there after a power cut.
func TestFaultManifestSync(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	landed := map[bool]int{}
	for round := range 8 {
		c := &crasher{crashRun: newCrashRun(t, crashSetups[0], 1), seed: rng.Uint64()}
		c.opts.manifestSize = 1 << 20
		c.opts.tick = time.Hour
		c.excused = func(err error) bool { return errors.Is(err, syscall.EIO) }
		for _, step := range []crashStep{stepFill, stepFlush, stepFill, stepFlush} {
			c.take(step)
		}
		before, err := manifest.Load(c.fs, crashDir)
		must(t, err)
		c.fs.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
			switch {
			case op.Kind != memfs.Sync || !strings.HasPrefix(filepath.Base(op.Name), "MANIFEST"):
				return nil
			case round%4 == 0:
				return syscall.EIO
			}
			return memfs.Late(syscall.EIO)
		}})
		for range 2 {
			if err := c.db.Compact(nil, nil); !errors.Is(err, syscall.EIO) {
				t.Fatalf("Compact gives %v", err)
			}
		}
		after, err := manifest.Load(c.fs.Crash(0), crashDir)
		must(t, err)
		landed[!slices.EqualFunc(before.Tables, after.Tables, func(a, b manifest.Placed) bool { return a.Num == b.Num })]++
		for range 4 {
			c.crash()
		}

		c.fs.SetHooks(memfs.Hooks{})
		must(t, c.db.Compact(nil, nil))
		if now, err := manifest.Current(c.fs, crashDir); err != nil || now == before.Num {
			t.Fatalf("the MANIFEST that failed is still in use: %v", err)
		}
		c.crash()
		c.close()
		must(t, onlyLiveFiles(c.fs, crashDir))
	}
	if len(landed) != 2 {
		t.Errorf("only one outcome was tried: %v", landed)
	}
}

// TestFaultFilesInUse works where an open file cannot be removed or renamed, as
// on Windows. The database must never trip over its own handles, and must get
// by while another program holds its files.
func TestFaultFilesInUse(t *testing.T) {
	c := newCrashRun(t, crashSetups[2], testSeed(t))
	c.open()
	for range 3 {
		it := c.db.NewIterator(nil)
		it.First()
		for _, step := range crashTour {
			if step != stepReopen {
				c.take(step)
			}
			must(t, c.db.Stats().BackgroundError)
		}
		must(t, it.Close())
	}

	other := c.opts
	other.ReadOnly = true
	reader := mustOpen(t, crashDir, other)
	want := c.live
	c.take(stepFill)
	c.take(stepCompact)
	awaitRecovery(t, "reporting", func() bool { return errors.Is(c.db.Stats().BackgroundError, memfs.ErrInUse) })
	got, err := readCrashState(reader)
	must(t, errors.Join(err, reader.Close()))
	if !want.allows(got, c.clock.now()) {
		t.Errorf("the reader sees%v\nwant%v", got, want)
	}
	awaitCalm(t, c.db)
	c.close()
	must(t, onlyLiveFiles(c.fs, crashDir))
}
