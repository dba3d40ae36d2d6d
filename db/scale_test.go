package db

import (
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

func (r *rig) tableCount() int { return len(r.tableNames()) }

// fillRandomly writes each key below total once.
func (r *rig) fillRandomly(total, size int) {
	r.t.Helper()
	for _, i := range rand.New(rand.NewPCG(testSeed(r.t), 0)).Perm(total) {
		r.fill(i, i+1, size)
	}
}

func TestAscendingWritesGetLargerTables(t *testing.T) {
	const buffer, total, size = 4 << 10, 12_000, 1000
	r := newRig(t, Options{WriteBufferSize: buffer})
	r.fill(0, total, size)
	r.idleScans(2)
	written := tableBytesWritten(r.Stats())
	if flushed := total * size / buffer; r.tableCount() > flushed/4 || written > 5*total*size/2 {
		t.Errorf("%d buffers became %d tables, for %d bytes written", flushed, r.tableCount(), written)
	}
	needKeyCount(t, r, total)
}

func TestCompactNeedsLittleSpareDisk(t *testing.T) {
	const buffer, total, size = 16 << 10, 3000, 300
	for _, settled := range []bool{false, true} { // the few writes are in level 0, or below
		r := newRig(t, Options{WriteBufferSize: buffer})
		r.fill(0, total, size)
		must(t, r.Compact(nil, nil))
		for i := 0; i < total; i += 20 {
			r.fill(i, i+1, 1)
			if settled && i/20%16 == 0 {
				must(t, r.Put(nthKey(total-1), nil))
				must(t, r.Flush())
			}
		}
		must(t, r.Flush())
		r.idleScans(1)
		r.deleter.deleteNow()
		before := r.disk.Used()
		var peak atomic.Int64
		r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
			if op.Kind == memfs.Remove {
				peak.Store(max(peak.Load(), r.disk.Used()))
			}
			return nil
		}})
		must(t, r.Compact(nil, nil))
		if spare := peak.Load() - before; spare <= 0 || spare > 10*buffer {
			t.Errorf("compacting %d bytes in tables of %d took %d more", before, buffer, spare)
		}
		if s := r.Stats(); s.Levels[lastLevel].Tables != r.tableCount() {
			t.Errorf("tables are left above the last level: %+v", s.Levels)
		}
		needKeyCount(t, r, total)
	}
}

func TestShortLivedWritersLeaveFewTables(t *testing.T) {
	const runs = 200
	r := newRig(t, Options{tick: time.Hour})
	for i := range runs {
		r.fill(i, i+1, 1)
		r.reopen()
	}
	if n := r.tableCount(); n > level0Room+paceFrom+1 {
		t.Errorf("%d runs left %d tables", runs, n)
	}
	needKeyCount(t, r, runs)
}

// No worker lives long enough to find the damage, so Open must get around it.
func TestShortLivedWritersGetPastADamagedTable(t *testing.T) {
	const runs, sound = 50, 50 // the keys from sound on lie beyond the damaged block
	for _, level := range []int{0, lastLevel} {
		r := newRig(t, Options{compactors: None})
		r.fill(0, 100, 100)
		must(t, r.Flush())
		if level == lastLevel {
			must(t, r.Compact(nil, nil))
		}
		flipInFile(t, r.disk, onlyFile(t, r.disk, "db", "*.ldb"), 50)
		for i := range runs {
			r.reopen()
			r.fill(sound+i, sound+i+1, 1)
		}
		if n := r.Stats().Levels[0].Tables; n > level0Room+paceFrom+1 {
			t.Errorf("with damage in level %d, %d runs left %d tables in level 0", level, runs, n)
		}
		for i := range runs {
			needValue(t, r, nthKey(sound+i), noise(sound+i, 1))
		}
	}
}

func TestCompactJoinsSmallTables(t *testing.T) {
	const total = 2000
	r := newRig(t, Options{WriteBufferSize: 4 << 10})
	r.fill(0, total, 100)
	must(t, r.Compact(nil, nil))
	before := r.tableCount()
	r.o.WriteBufferSize = 0
	r.reopen()
	must(t, r.Compact(nil, nil))
	if after := r.tableCount(); before < 30 || after != 1 {
		t.Errorf("%d tables became %d", before, after)
	}
	needKeyCount(t, r, total)
}

// Neither a busy writer's backlog nor the short runs that follow it make Open do
// much, and yet level 0 does not grow with each run.
func TestOpenDoesBoundedWork(t *testing.T) {
	const buffer, total, size = 16 << 10, 3000, 300
	r := newRig(t, Options{WriteBufferSize: buffer})
	r.fillRandomly(total, size)
	must(t, r.Compact(nil, nil))
	r.compactor.pause()
	rng := rand.New(rand.NewPCG(testSeed(t), 1))
	for compaction.Backlog(r.views.version()) < 2*paceFrom {
		i := rng.IntN(total)
		r.fill(i, i+1, size)
	}
	backlog := r.Stats().Levels[0].Tables
	r.compactor.resume()
	r.o.compactors = None // so that only Open compacts
	for i := range 60 {
		r.reopen()
		if written := tableBytesWritten(r.Stats()); written > 2*openMergeTables*buffer {
			t.Fatalf("Open wrote %d bytes of tables", written)
		}
		must(t, r.Put(nthKey(i), []byte("new")))
		must(t, r.Delete(nthKey(total-1-i)))
	}
	if n := r.Stats().Levels[0].Tables; n > backlog+2*paceFrom+maxImmutable {
		t.Errorf("level 0 grew from %d tables to %d", backlog, n)
	}
	for i := range 60 {
		needValue(t, r, nthKey(i), []byte("new"))
	}
	needKeyCount(t, r, total-60)
}

func TestReadsAmongFewWritesRewriteLittle(t *testing.T) {
	const total, rounds = 20_000, 10
	r := newRig(t, Options{WriteBufferSize: 256 << 10})
	r.fill(0, total, 100)
	must(t, r.Compact(nil, nil))
	size, err := r.SizeOf(nil, nil)
	must(t, err)
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	before := tableBytesWritten(r.Stats())
	for range rounds {
		for range 20 {
			i := rng.IntN(total)
			r.fill(i, i+1, 100)
		}
		must(t, r.Flush())
		r.compactor.readAmpCost.Add(1 << 40) // as after any number of reads
		r.idleScans(2)
	}
	if written := tableBytesWritten(r.Stats()) - before; written > size/10 {
		t.Errorf("a few writes to a database of %d bytes wrote %d bytes of tables", size, written)
	}
}

func TestCompactionsRunSideBySide(t *testing.T) {
	const workers, total = 8, 6000
	r := newRig(t, Options{WriteBufferSize: 4 << 10, compactors: workers})
	var most atomic.Int64
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind == memfs.Sync && strings.HasSuffix(op.Name, ".ldb") {
			if r.compactor.mu.TryLock() {
				most.Store(max(most.Load(), int64(len(r.compactor.running))))
				r.compactor.mu.Unlock()
			}
			time.Sleep(100 * time.Microsecond) // a disk, so that merges last
		}
		return nil
	}})
	var writers sync.WaitGroup
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	for w := range 2 {
		order := rng.Perm(total / 2)
		writers.Go(func() {
			for _, size := range []int{50, 100} {
				for _, n := range order {
					i := 2*n + w
					err := r.Put(nthKey(i), noise(i, size))
					if err == nil && size == 100 && i%7 == 0 {
						err = r.Delete(nthKey(i))
					}
					if err != nil {
						t.Error(err)
						return
					}
				}
			}
		})
	}
	writers.Wait()
	r.idleScans(1)
	if n := most.Load(); n < 2 || n > workers {
		t.Errorf("at most %d compactions ran at once", n)
	}
	for i := range total {
		if i%7 != 0 {
			needValue(t, r, nthKey(i), noise(i, 100))
		}
	}
	needKeyCount(t, r, total-(total+6)/7)
	expectNoFaults(t, r.DB)
}

func TestIdleDatabaseWakesOnlyForADeadline(t *testing.T) {
	const tick = time.Millisecond
	r := newRig(t, Options{tick: tick})
	r.o.Clock = nil // the system's
	r.reopen()
	picks := func() uint {
		r.compactor.mu.Lock()
		defer r.compactor.mu.Unlock()
		return r.compactor.picks
	}
	fallsAsleep := func() {
		t.Helper()
		asleep := func() bool {
			before := picks()
			time.Sleep(10 * idleTicks * tick)
			return r.compactor.asleep.Load() && picks() == before
		}
		if !soon(asleep) {
			t.Fatal("the compactor keeps waking")
		}
	}
	must(t, r.PutTTL([]byte("far"), nil, time.Hour))
	r.fill(0, 10, 100<<10)
	must(t, r.Flush())
	fallsAsleep()
	r.erase(0, 10) // a few bytes must wake it
	r.shrinksTo(600 << 10)
	fallsAsleep()
	for _, flush := range []bool{false, true} {
		must(t, r.PutTTL([]byte("near"), noise(1, 2<<20), 100*tick))
		if flush {
			must(t, r.Flush())
		}
		r.shrinksTo(600 << 10)
		fallsAsleep()
	}
}

func TestStatsCountReadsAndCompactionTime(t *testing.T) {
	const total, size = 200, 1000
	r := newRig(t, Options{tick: time.Hour})
	r.fill(0, total, size)
	must(t, r.Compact(nil, nil))
	before := r.Stats()
	needValue(t, r, nthKey(1), noise(1, size))
	read := r.Stats().BytesRead - before.BytesRead
	if before.BytesRead < total*size || read < size || read > 20*size {
		t.Errorf("a compaction read %d bytes, and a Get %d", before.BytesRead, read)
	}
	if runtime.GOOS != "windows" && before.Levels[lastLevel].CompactionTime <= 0 { // its clock is coarse
		t.Error("the compaction took no time")
	}
}
