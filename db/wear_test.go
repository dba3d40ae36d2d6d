package db

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// tableNames returns the live tables.
func (r *rig) tableNames() map[string]bool {
	tables, err := r.Tables()
	must(r.t, err)
	names := map[string]bool{}
	for _, table := range tables {
		names[table.Name] = true
	}
	return names
}

// filesWith returns the files whose names hold part.
func (r *rig) filesWith(part string) map[string]bool {
	all, err := r.disk.List("db")
	must(r.t, err)
	names := map[string]bool{}
	for _, name := range all {
		if strings.Contains(name, part) {
			names[name] = true
		}
	}
	return names
}

// goleveldb 127, LevelDB 603.
func TestDeletedSpaceReturns(t *testing.T) {
	mixed := func(i int) int { return []int{100 << 10, 10, 300, 0}[min(i%100, 1+i%3)] }
	for _, c := range []struct {
		name          string
		buffer        int64
		keys          int
		size          func(int) int
		keep          func(int) bool
		compact, bulk bool
	}{
		{name: "many tables", buffer: 16 << 10, keys: 5000, size: func(int) int { return 200 }},
		{name: "only the memtable", keys: 5000, size: func(int) int { return 200 }},
		{name: "few over large", buffer: 256 << 10, keys: 8, size: func(int) int { return 200 << 10 }, compact: true},
		{name: "few over level 0", buffer: 256 << 10, keys: 6, size: func(int) int { return 200 << 10 }},
		{name: "mixed sizes", buffer: 64 << 10, keys: 1200, size: mixed},
		{name: "the large of mixed sizes", buffer: 64 << 10, keys: 1200, size: mixed, keep: func(i int) bool { return i%100 > 0 }, compact: true},
		{name: "DeleteRange by table", buffer: 16 << 10, keys: 5000, size: func(int) int { return 200 }, bulk: true},
	} {
		for _, variant := range []string{"idle", "flushed", "reopened", "snapshot", "snapshot compacted"} {
			t.Run(c.name+", "+variant, func(t *testing.T) {
				r := newRig(t, Options{WriteBufferSize: c.buffer})
				for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(c.keys) {
					r.fill(i, i+1, c.size(i))
				}
				if c.compact {
					must(t, r.Compact(nil, nil))
				}
				var snap *Snapshot
				if strings.HasPrefix(variant, "snapshot") {
					snap = r.NewSnapshot()
				}
				kept, keptBytes := 0, 0
				for i := range c.keys {
					if c.keep != nil && c.keep(i) {
						kept = kept + 1
						keptBytes = keptBytes + c.size(i) + 16
					} else if !c.bulk {
						r.erase(i, i+1)
					}
				}
				if c.bulk {
					must(t, r.DeleteRange(nil, nil))
				}
				switch variant {
				case "flushed":
					must(t, r.Flush())
				case "reopened":
					r.reopen()
				case "snapshot compacted":
					must(t, r.Compact(nil, nil))
				}
				if snap != nil {
					r.idleScans(2 * idleTicks)
					needKeyCount(t, snap, c.keys)
					must(t, snap.Close())
				}
				r.shrinksTo(int64(keptBytes)*3/2 + 200<<10)
				needKeyCount(t, r, kept)
			})
		}
	}
}

func TestDeletedSpaceReturnsAfterASlowFlush(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 1 << 20})
	var slow sync.Mutex
	slow.Lock()
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind == memfs.Create && strings.HasSuffix(op.Name, ".ldb") {
			slow.Lock()
			defer slow.Unlock()
		}
		return nil
	}})
	r.fill(0, 1, 2<<20)
	r.erase(0, 1)
	r.idleScans(4 * idleTicks)
	slow.Unlock()
	r.shrinksTo(200 << 10)
}

// goleveldb 161.
func TestIteratorPinsOnlyItsOwnTables(t *testing.T) {
	const total = 500
	r := newRig(t, Options{WriteBufferSize: 8 << 10, OpenFiles: 2, tick: time.Hour})
	r.fill(0, total, 100)
	must(t, r.Compact(nil, nil))
	it := r.NewIterator(nil)
	pinned := r.tableNames()
	for round := range 30 {
		r.fill(0, total, 101+round)
	}
	onDiskAre := func(extra map[string]bool) {
		t.Helper()
		if !soon(func() bool {
			want := r.tableNames()
			maps.Copy(want, extra)
			return maps.Equal(r.filesWith(".ldb"), want)
		}) {
			t.Fatalf("on disk: %v\nlive: %v\npinned: %v", r.filesWith(".ldb"), r.tableNames(), extra)
		}
	}
	onDiskAre(pinned)
	for i := range total {
		if !it.Next() || !bytes.Equal(it.Value(), noise(i, 100)) {
			t.Fatalf("the iterator has lost key %d: %v", i, it.Err())
		}
	}
	must(t, it.Close())
	onDiskAre(nil)
}

// LevelDB 299 and 958.
func TestThousandsOfFlushes(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 16 << 10})
	manifests := map[string]bool{}
	for i := range 3000 {
		r.fill(i%200, i%200+1, 50)
		must(t, r.Flush())
		if i%100 == 0 {
			maps.Copy(manifests, r.filesWith("MANIFEST"))
		}
	}
	if len(manifests) < 2 {
		t.Errorf("the MANIFEST was never replaced: %v", manifests)
	}
	if !soon(func() bool {
		want := r.tableNames()
		want[files.Current] = true
		want[files.Lock] = true
		want[files.Origin] = true
		maps.Copy(want, r.filesWith("MANIFEST"))
		return len(r.filesWith("MANIFEST")) == 1 && maps.Equal(r.filesWith(""), want)
	}) {
		t.Errorf("on disk: %v\nlive: %v", r.filesWith(""), r.tableNames())
	}
	r.shrinksTo(r.o.manifestSize + 200<<10)
	r.idleScans(1)
	r.deleter.deleteNow() // the worker may not have seen the last compaction yet
	r.compactor.pause()
	r.views.mu.Lock()
	r.deleter.mu.Lock()
	if n := max(len(r.compactor.facts), len(r.deleter.addedIn), len(r.deleter.tables), len(r.views.inUse)); n > 20 {
		t.Errorf("%d tables or views are still remembered", n)
	}
	r.deleter.mu.Unlock()
	r.views.mu.Unlock()
	r.compactor.resume()
	r.reopen()
	needKeyCount(t, r, 200)
}

// Bitcoin Core 35298. Every write is flushed, as when a program often restarts.
func TestReadsDoNotRewriteTheDatabase(t *testing.T) {
	const total, rounds = 8000, 24
	r := newRig(t, Options{WriteBufferSize: 16 << 10})
	r.fill(0, total, 100)
	must(t, r.Compact(nil, nil))
	size, err := r.SizeOf(nil, nil)
	must(t, err)
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	before := tableBytesWritten(r.Stats())
	all := make([][]byte, total)
	for i := range all {
		all[i] = nthKey(i)
	}
	for range rounds {
		for _, i := range []int{0, rng.IntN(total), total - 1} {
			r.fill(i, i+1, 100)
		}
		must(t, r.Flush())
		for range 20_000 {
			if has, err := r.Has(all[rng.IntN(total)]); !has {
				t.Fatal("a key is missing: ", err)
			}
		}
	}
	r.idleScans(2)
	if written := tableBytesWritten(r.Stats()) - before; written > size {
		t.Errorf("%d writes to a database of %d bytes wrote %d bytes of tables", 3*rounds, size, written)
	}
}

// go-ethereum 17020. Compaction does nothing at all, and writes still go on.
func TestWritersArePacedNotStopped(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 4 << 10})
	r.compactor.pause()
	n := 0
	var paced []time.Duration
	for _, backlog := range []int{paceFrom - maxImmutable - 2, paceUpTo - 10, paceUpTo + 2} {
		for ; r.Stats().Levels[0].Tables < level0Room+backlog; n++ {
			if err := r.Put(nthKey(n*7919%100_000), noise(n, 100)); err != nil {
				r.compactor.resume()
				t.Fatal(err)
			}
		}
		paced = append(paced, r.Stats().Paced)
	}
	r.compactor.resume()
	if paced[0] != 0 || paced[1] == 0 || paced[2] <= paced[1] {
		t.Errorf("as level 0 grew, writers had been paced for %v", paced)
	}
	r.idleScans(2)
	for range 20 {
		r.fill(0, 1, 100)
	}
	if s := r.Stats(); s.Levels[0].Tables >= level0Room+paceFrom || s.Paced != paced[2] {
		t.Errorf("after catching up level 0 has %d tables, and pacing went on for %v", s.Levels[0].Tables, s.Paced-paced[2])
	}
	needKeyCount(t, r, n)
}

// LevelDB 320. Snapshots keep more of one key's versions than a table holds.
func TestVersionsStayTogether(t *testing.T) {
	const total, size = 12, 400
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	r := newRig(t, Options{WriteBufferSize: 1 << 10, BlockSize: 256})
	var now [total][]byte
	check := func(src source, want [total][]byte) {
		t.Helper()
		for i, v := range want {
			if v != nil {
				needValue(t, src, nthKey(i), v)
			} else if has, err := src.Has(nthKey(i)); has || err != nil {
				t.Fatalf("deleted key %d is back: %v", i, err)
			}
		}
	}
	var closers []func()
	for step := range 600 {
		i := []int{total / 2, rng.IntN(total)}[rng.IntN(2)]
		now[i] = noise(step, size)
		if rng.IntN(4) > 0 {
			must(t, r.Put(nthKey(i), now[i]))
		} else {
			now[i] = nil
			r.erase(i, i+1)
		}
		snap, then := r.NewSnapshot(), now
		closers = append(closers, func() { check(snap, then); must(t, snap.Close()) })
		if len(closers) > 30 {
			j := rng.IntN(len(closers))
			closers[j]()
			closers = slices.Delete(closers, j, j+1)
		}
		if j := rng.IntN(total); step%10 == 0 {
			must(t, r.Compact(nthKey(j), nthKey(j+1)))
		}
		check(r, now)
		tables, err := r.Tables()
		must(t, err)
		for j := 1; j < len(tables); j++ {
			if a, b := tables[j-1], tables[j]; a.Level > 0 && a.Level == b.Level && bytes.Equal(a.Largest, b.Smallest) {
				t.Fatalf("key %s lies in both %s and %s", a.Largest, a.Name, b.Name)
			}
		}
	}
	for _, f := range closers {
		f()
	}
	r.reopen()
	check(r, now)
}
