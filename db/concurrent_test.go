package db

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// The linearizability check has too few keys to split a segment or to evict.
func TestReadersMissNothingWhileDataMoves(t *testing.T) {
	const total = 60_000
	seed := testSeed(t)
	r := newRig(t, Options{WriteBufferSize: 256 << 10, CacheSize: 128 << 10, OpenFiles: 2})
	key := func(i int64) []byte { return nthKey(int(i * 7919 % total)) }
	var written atomic.Int64
	var wg sync.WaitGroup
	for reader := range uint64(3) {
		wg.Go(func() {
			for rng := rand.New(rand.NewPCG(seed, reader)); written.Load() < total; runtime.Gosched() {
				n := written.Load()
				if n == 0 {
					continue
				}
				k := key(n - 1 - rng.Int64N(min(n, 1<<rng.IntN(16))))
				got, err := r.Get(k)
				it := r.NewIterator(&IterOptions{From: k})
				found := it.First() && bytes.Equal(it.Value(), k)
				err = errors.Join(err, it.Close())
				if err != nil || !found || !bytes.Equal(got, k) {
					t.Errorf("key %s: Get gives %q, a scan finds it: %v, error %v", k, got, found, err)
					return
				}
			}
		})
	}
	for i := range int64(total) {
		if err := r.Put(key(i), key(i)); err != nil {
			t.Error(err)
		}
		written.Add(1)
	}
	wg.Wait()
}

// everyCall returns each way to use d, as a function that can be repeated.
func everyCall(d *DB, scratch string) map[string]func(i int) error {
	absentIsFine := func(err error) error {
		if errors.Is(err, ErrNotFound) {
			return nil
		}
		return err
	}
	scan := func(src source) error {
		it := src.NewIterator(nil)
		for ok := it.Last(); ok; ok = it.Prev() {
			if !bytes.HasPrefix(it.Value(), it.Key()) {
				return errors.Join(fmt.Errorf("key %q has value %.40q", it.Key(), it.Value()), it.Close())
			}
		}
		return it.Close()
	}
	key := func(i int) []byte { return nthKey(i * 31 % 200) }
	value := func(i int) []byte { return bytes.Repeat(key(i), 8) }
	return map[string]func(int) error{
		"Put":    func(i int) error { return d.Put(key(i), value(i)) },
		"PutTTL": func(i int) error { return d.PutTTL(key(i), value(i), time.Hour) },
		"Write": func(i int) error {
			var b Batch
			b.Put(key(i), value(i))
			return d.Write(&b, &WriteOptions{Sync: true})
		},
		"Delete":      func(i int) error { return d.Delete(key(i)) },
		"DeleteRange": func(i int) error { return d.DeleteRange(key(i), key(i+1)) },
		"Persist":     func(i int) error { return absentIsFine(d.Persist(key(i))) },
		"Get":         func(i int) error { _, err := d.Get(key(i)); return absentIsFine(err) },
		"NewIterator": func(int) error { return scan(d) },
		"NewSnapshot": func(int) error { s := d.NewSnapshot(); return errors.Join(scan(s), s.Close()) },
		"All": func(int) (err error) {
			for _, err = range d.All(nil) {
			}
			return err
		},
		"Flush":      func(int) error { return d.Flush() },
		"Compact":    func(int) error { return d.Compact(nil, nil) },
		"Downgrade":  func(int) error { return d.Downgrade(true) },
		"Checkpoint": func(i int) error { return d.Checkpoint(filepath.Join(scratch, strconv.Itoa(i))) },
		"Tables":     func(int) error { d.Stats(); _, err := d.Tables(); return err },
		"SizeOf":     func(i int) error { _, err := d.SizeOf(key(i), nil); return err },
	}
}

// closeUnderLoad closes d while every call is being made. Each must end with
// ErrClosed, and no page may be left.
func closeUnderLoad(t *testing.T, d *DB, scratch string, after int64) {
	var made atomic.Int64
	var wg sync.WaitGroup
	for name, call := range everyCall(d, scratch) {
		wg.Go(func() {
			var err error
			for i := 0; err == nil; i++ {
				err = call(i)
				made.Add(1)
				runtime.Gosched()
			}
			if !errors.Is(err, ErrClosed) {
				t.Errorf("%s: %v", name, err)
			}
			if err := call(-1); !errors.Is(err, ErrClosed) {
				t.Errorf("%s after Close: %v", name, err)
			}
		})
	}
	soon(func() bool { return made.Load() >= after })
	var other error
	wg.Go(func() { other = d.Close() })
	err := d.Close()
	wg.Wait()
	if err != nil {
		err, other = other, err
	}
	must(t, err)
	needErr(t, "the second Close", other, ErrClosed)
	// If a reader outlived Close, this is where a leak is reported.
	d.stats.mu.Lock()
	unclaimed := d.stats.unclaimedErr
	d.stats.mu.Unlock()
	must(t, unclaimed)
	if views, pages := len(d.views.inUse), d.arenas.Used()+d.store.Pages.Used()+d.store.Budget.Used()+d.Stats().BlockCache.Load; views > 0 || pages > 0 {
		t.Fatalf("%d views and %d bytes of pages are left", views, pages)
	}
}

// goleveldb 148, Badger 1360.
func TestCloseRacesWithEveryCall(t *testing.T) {
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	disk := memfs.New()
	for round := range 40 {
		disk.SetTraits(memfs.Traits{NoMap: round%2 == 0})
		d := mustOpen(t, "db", Options{WriteBufferSize: 2 << 10, CacheSize: 64 << 10, OpenFiles: 3, fs: disk, tick: time.Millisecond})
		closeUnderLoad(t, d, fmt.Sprint("saves", round), rng.Int64N(1000))
		if open := disk.Handles(); len(open) > 0 {
			t.Fatalf("files left open: %v", open)
		}
	}
}

func TestIteratorOutlivesDatabase(t *testing.T) {
	r := newRig(t, Options{})
	r.fill(0, 100, 100)
	must(t, r.Flush())
	it, snap := r.NewIterator(nil), r.NewSnapshot()
	it.First()
	value := it.Value()
	must(t, r.Close())
	if !bytes.Equal(value, noise(0, 100)) {
		t.Error("Close changed the iterator's value")
	}
	needErr(t, "Err", it.Err(), ErrClosed)
	if it.Next() || it.Prev() || it.First() || it.Last() || it.Seek(nil) || it.Valid() {
		t.Error("the iterator moves")
	}
	needErr(t, "Close", it.Close(), ErrClosed)
	_, err := snap.Get(nthKey(0))
	needErr(t, "a snapshot's Get", err, ErrClosed)
	must(t, errors.Join(snap.Close(), r.Stats().BackgroundError))
}

// heldBelow lists this process's descriptors and mappings of files below dir,
// where the system tells.
func heldBelow(dir string) (held []string) {
	maps, _ := os.ReadFile("/proc/self/maps")
	names := strings.Split(string(maps), "\n")
	fds, _ := filepath.Glob("/proc/self/fd/*")
	for _, fd := range fds {
		name, _ := os.Readlink(fd)
		names = append(names, name)
	}
	for _, name := range names {
		if strings.Contains(name, dir) {
			held = append(held, name)
		}
	}
	return held
}

func TestCloseLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	goroutines := runtime.NumGoroutine()
	for round := range 3 {
		d := mustOpen(t, filepath.Join(dir, "db"), Options{WriteBufferSize: 8 << 10, OpenFiles: 3})
		if runtime.GOOS == "linux" && len(heldBelow(dir)) == 0 {
			t.Error("an open database seems to hold no file")
		}
		closeUnderLoad(t, d, filepath.Join(dir, fmt.Sprint("saves", round)), 2000)
	}
	d := mustOpen(t, filepath.Join(dir, "db"), Options{ReadOnly: true})
	keysBothWays(t, d, nil)
	must(t, d.Close())
	_, err := Open(filepath.Join(dir, "db"), &Options{Comparer: reversed})
	needErr(t, "Open in another order", err, ErrComparer)

	if held := heldBelow(dir); len(held) > 0 {
		t.Errorf("still open or mapped: %q", held)
	}
	if !soon(func() bool { return runtime.NumGoroutine() <= goroutines }) {
		t.Errorf("%d goroutines, and %d before Open", runtime.NumGoroutine(), goroutines)
	}
}

// goleveldb 67, LevelDB 181.
func TestScansStayNearOpenFiles(t *testing.T) {
	const openFiles, scanners, total = 3, 4, 4000
	r := newRig(t, Options{WriteBufferSize: 2 << 10, OpenFiles: openFiles, tick: time.Hour})
	r.fill(0, total, 100)
	must(t, r.Compact(nil, nil))
	if tables, err := r.Tables(); len(tables) < 20*openFiles {
		t.Fatalf("only %d tables: %v", len(tables), err)
	}
	r.disk.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		if op.Kind != memfs.Open {
			return
		}
		// Each scanner may pin a table and be opening or closing another.
		// The lock and the MANIFEST are open too.
		if open := r.disk.Handles(); len(open) > openFiles+2*scanners+2 {
			t.Errorf("%d files are open: %v", len(open), open)
		}
	}})
	var wg sync.WaitGroup
	for range scanners {
		wg.Go(func() {
			it, n := r.NewIterator(nil), 0
			for ; it.Next(); n++ {
				runtime.Gosched()
			}
			if err := it.Close(); err != nil || n != total {
				t.Errorf("a scan found %d keys: %v", n, err)
			}
		})
	}
	wg.Wait()
	for i := range total { // scans only borrow tables, so lookups fill the cache
		needValue(t, r, nthKey(i), noise(i, 100))
	}
	if load := r.Stats().TableCache.Load; load != openFiles {
		t.Errorf("the table cache holds %d tables, want %d", load, openFiles)
	}
}

// Two databases share no timer, or this would be fatal.
func TestADatabaseInABubbleBesideAnother(t *testing.T) {
	o := Options{WriteBufferSize: 16 << 10}
	outside := newRig(t, o)
	var stop atomic.Bool
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := 0; !stop.Load(); i++ {
			if err := outside.Put(nthKey(i%5000), nil); err != nil {
				t.Error(err)
			}
		}
	})
	defer func() { stop.Store(true); writer.Wait() }()
	synctest.Test(t, func(t *testing.T) {
		o.fs = memfs.New()
		d := mustOpen(t, "db", o)
		for i := range 30_000 {
			must(t, d.Put(nthKey(i), noise(i, 100)))
		}
		needKeyCount(t, d, 30_000)
		must(t, d.Close())
	})
}
