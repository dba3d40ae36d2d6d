package db

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// TestCrashKeepsOrderAcrossLogSwitch puts a, switches the log and puts b, while
// the flush that would save a is held up. No power cut may keep b and lose a.
func TestCrashKeepsOrderAcrossLogSwitch(t *testing.T) {
	for _, traits := range []memfs.Traits{{}, {NoMap: true}} {
		fs, release := memfs.New(), make(chan struct{})
		fs.SetTraits(traits)
		d := mustOpen(t, "db", Options{fs: fs, WriteBufferSize: 1 << 10})
		fs.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
			if op.Kind == memfs.Create && strings.HasSuffix(op.Name, ".ldb") {
				<-release
			}
			return nil
		}})
		must(t, d.Put([]byte("a"), make([]byte, 2<<10)))
		must(t, d.Put([]byte("b"), nil))
		unsynced := fs.Clone()
		must(t, d.Write(nil, &WriteOptions{Sync: true}))
		synced := fs.Clone()
		memtables := d.Stats().Memtables
		close(release)
		must(t, d.Close())
		if memtables != 2 {
			t.Fatalf("%d memtables, so the log did not switch", memtables)
		}

		outcomes := func(live *memfs.FS, images uint64) map[string]bool {
			seen := map[string]bool{}
			for seed := range images {
				d := mustOpen(t, "db", Options{fs: live.Crash(seed)})
				keys := ""
				for pair, err := range d.All(nil) {
					must(t, err)
					keys += string(pair.Key)
				}
				must(t, d.Close())
				seen[keys] = true
			}
			return seen
		}
		if seen := outcomes(unsynced, 200); seen["b"] || len(seen) != 3 {
			t.Errorf("%+v: without a sync, power cuts leave %v; want nothing, a, or both", traits, seen)
		}
		if seen := outcomes(synced, 30); !seen["ab"] || len(seen) != 1 {
			t.Errorf("%+v: after a sync, power cuts leave %v", traits, seen)
		}
	}
}

// TestCrashAmongWriters cuts the power while writers share syncs, some of which
// fail. Each counts up under its own key, and notes how far the others had got:
// what was acknowledged before a surviving write began must survive too.
func TestCrashAmongWriters(t *testing.T) {
	const writers = 4
	type counts [writers]int64
	seed := testSeed(t)
	fs := memfs.New()
	o := Options{fs: fs, WriteBufferSize: 8 << 10, manifestSize: 1}
	d := mustOpen(t, "db", o)
	var acked, synced [writers]atomic.Int64
	load := func(from *[writers]atomic.Int64) (c counts) {
		for w := range c {
			c[w] = from[w].Load()
		}
		return c
	}
	check := func(image *memfs.FS, want counts) error {
		d, err := Open("db", &Options{fs: image, MustExist: true})
		if err != nil {
			return err
		}
		var got counts
		for pair, readErr := range d.All(nil) {
			var saw counts
			if readErr == nil {
				_, readErr = fmt.Sscanf(string(pair.Value), "[%d %d %d %d]", &saw[0], &saw[1], &saw[2], &saw[3])
			}
			err = readErr
			if err != nil {
				break
			}
			got[pair.Key[0]] = saw[pair.Key[0]]
			for w := range want {
				want[w] = max(want[w], saw[w])
			}
		}
		for w := range want {
			if err == nil && got[w] < want[w] {
				err = fmt.Errorf("the writers are at %v, want at least %v", got, want)
			}
		}
		return errors.Join(err, d.Close())
	}

	var syncs, cuts atomic.Uint64
	fs.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind != memfs.Sync && op.Kind != memfs.SyncDir {
			return nil
		}
		runtime.Gosched() // let others write and queue up behind this sync
		if rand.New(rand.NewPCG(seed, syncs.Add(1))).IntN(40) == 0 {
			return syscall.EIO
		}
		return nil
	}})
	var wg sync.WaitGroup
	rounds := int64(soaked(t, 300))
	for w := range writers {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(seed, uint64(w)))
			for n := int64(1); n <= rounds && !t.Failed(); n++ {
				var b Batch
				saw, sync := load(&acked), rng.IntN(2) == 0
				saw[w] = n
				b.Put([]byte{byte(w)}, fmt.Appendf(nil, "%v%*s", saw, rng.IntN(600), ""))
				if err := d.Write(&b, &WriteOptions{Sync: sync}); err != nil {
					if !errors.Is(err, syscall.EIO) {
						t.Error(err)
					}
					continue
				}
				acked[w].Store(n)
				if sync {
					synced[w].Store(n)
					want := load(&synced)
					if err := check(fs.Crash(seed+cuts.Add(1)), want); err != nil {
						t.Error(err)
					}
				}
			}
		})
	}
	wg.Wait()
	fs.SetHooks(memfs.Hooks{})
	must(t, d.Write(nil, &WriteOptions{Sync: true}))
	must(t, check(fs.Crash(seed), load(&acked)))
	must(t, d.Close())
	t.Logf("%d power cuts", cuts.Load())
	if cuts.Load() == 0 {
		t.Error("no synced write succeeded")
	}
}
