package db

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

const mebibyte = 1 << 20

// putNumber writes n into the digits of key.
func putNumber(key []byte, n int) []byte {
	for i := len(key) - 1; i >= 0; i, n = i-1, n/10 {
		key[i] = byte('0' + n%10)
	}
	return key
}

func TestHotPathsAllocateNothing(t *testing.T) {
	if builtWithRace() {
		t.Skip("the race detector empties pools at random")
	}
	const total = 50_000 // more than a write buffer, so flushes count too
	d := mustOpen(t, t.TempDir(), Options{CacheSize: 32 * mebibyte})
	key := nthKey(0)
	value := noise(0, 100)
	buf := make([]byte, 0, 100)
	n := 0
	next := func() []byte { n++; return putNumber(key, n*7919%total) }
	var b Batch
	get := func() (err error) { buf, err = d.AppendGet(buf[:0], next()); return err }
	for _, c := range []struct {
		name string
		call func() error
	}{
		{"Put", func() error { return d.Put(next(), value) }},
		{"AppendGet", get},
		{"Has", func() error { _, err := d.Has(next()); return err }},
		{"Write", func() error { b.Reset(); b.Put(next(), value); return d.Write(&b, nil) }},
		{"PutTTL", func() error { return d.PutTTL(next(), value, time.Hour) }},
		{"AppendGet with deadlines", get},
	} {
		must(t, d.Flush()) // or every key could still be in a memtable
		// One run is the warm-up. Flushes and the cache's records take a few
		// allocations for thousands of calls.
		allocs := testing.AllocsPerRun(1, func() {
			for range total {
				if err := c.call(); err != nil {
					t.Fatal(err)
				}
			}
		})
		t.Logf("%s: %v allocations in %d calls", c.name, allocs, total)
		if allocs > total/20 {
			t.Errorf("%s allocates", c.name)
		}
	}
	if s := d.Stats(); s.BlockCache.Hits == 0 || s.Flushes == 0 {
		t.Errorf("%d cache hits and %d flushes", s.BlockCache.Hits, s.Flushes)
	}
	must(t, d.Close())
}

// alone runs the calling test in a process of its own, and reports whether this
// is that process.
func alone(t *testing.T) bool {
	if testing.Short() || builtWithRace() || runtime.GOOS != "linux" {
		t.Skip("needs Linux, some seconds and no race detector")
	}
	if os.Getenv("DASHKV_ALONE") == t.Name() {
		return true
	}
	self, err := os.Executable()
	must(t, err)
	child := exec.CommandContext(t.Context(), self, "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), "DASHKV_ALONE="+t.Name())
	out, err := child.CombinedOutput()
	t.Logf("%s", out)
	must(t, err)
	return false
}

// memoryInUse returns the Go heap, garbage included, and all anonymous memory.
func memoryInUse(t *testing.T) (heap, anonymous int64) {
	status, err := os.ReadFile("/proc/self/status")
	must(t, err)
	match := regexp.MustCompile(`RssAnon:\s*(\d+) kB`).FindSubmatch(status)
	if match == nil {
		t.Skip("this kernel does not report anonymous memory")
	}
	kib, err := strconv.ParseInt(string(match[1]), 10, 64)
	must(t, err)
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapInuse), kib << 10
}

// growTo adds keys in order, reads from every block, and leaves the memtable
// in use. It returns the most memory that it saw in use.
func growTo(t *testing.T, d *DB, from, to int) (heap, anonymous int64) {
	key := nthKey(0)
	pool := noise(0, mebibyte)
	buf := []byte(nil)
	puts := 0
	put := func() error { // 100 bytes that compress by half, as in the benchmark
		puts++
		half := pool[puts%(len(pool)/50)*50:][:50]
		buf = append(append(buf[:0], half...), half...)
		return d.Put(key, buf)
	}
	each := func(from, step int, call func() error) {
		for i := from; i < to; i += step {
			putNumber(key, i)
			if err := call(); err != nil {
				t.Fatal(err)
			}
			if i/step%20_000 == 0 || i+step >= to {
				h, a := memoryInUse(t)
				heap = max(heap, h)
				anonymous = max(anonymous, a)
			}
		}
	}
	each(from, 1, put)
	each(0, 20, func() (err error) { buf, err = d.AppendGet(buf[:0], key); return err })
	each(0, 40, put)
	return heap, anonymous
}

func inMiB(bytes int64) string { return fmt.Sprintf("%.1f MiB", float64(bytes)/mebibyte) }

func TestFullCacheStaysOffTheHeap(t *testing.T) {
	if !alone(t) {
		return
	}
	const cacheSize, buffers = 256 * mebibyte, (maxImmutable + 1) * 4 * mebibyte
	d := mustOpen(t, t.TempDir(), Options{CacheSize: cacheSize})
	heap, anonymous := growTo(t, d, 0, 3_000_000)
	s := d.Stats()
	t.Logf("cache %s, indexes %s, heap %s, anonymous %s", inMiB(s.BlockCache.Load), inMiB(s.IndexBytes), inMiB(heap), inMiB(anonymous))
	if s.BlockCache.Load < cacheSize*99/100 || s.BlockCache.Load > cacheSize {
		t.Error("the cache is not just full")
	}
	if heap > 32*mebibyte || anonymous > cacheSize+buffers+64*mebibyte {
		t.Error("too much memory")
	}
	must(t, d.Close())
}

// goleveldb 353, RocksDB 588. Only the open tables' indexes and filters may grow
// with the data, and OpenFiles bounds those.
func TestMemoryDoesNotGrowWithTheData(t *testing.T) {
	if !alone(t) {
		return
	}
	const cacheSize, buffer, slack = 4 * mebibyte, mebibyte, 32 * mebibyte
	d := mustOpen(t, t.TempDir(), Options{CacheSize: cacheSize, WriteBufferSize: buffer, OpenFiles: 8})
	var indexes []int64
	for _, span := range [][2]int{{0, 150_000}, {150_000, 1_500_000}} {
		heap, anonymous := growTo(t, d, span[0], span[1])
		indexes = append(indexes, d.Stats().IndexBytes)
		t.Logf("%d keys: indexes %s, heap %s, anonymous %s", span[1], inMiB(d.Stats().IndexBytes), inMiB(heap), inMiB(anonymous))
		if anonymous > cacheSize+(maxImmutable+1)*buffer+slack {
			t.Error("too much memory")
		}
	}
	if indexes[1] > 5*indexes[0] {
		t.Errorf("the indexes grew from %d to %d bytes", indexes[0], indexes[1])
	}
	must(t, d.Close())
}

// Keys that share most of their bytes take little disk, so one table holds very
// many. Writing it must not need them all in memory.
func TestLongKeysAreNotGathered(t *testing.T) {
	if !alone(t) {
		return
	}
	const total, keySize = 60_000, 500
	d := mustOpen(t, t.TempDir(), Options{tick: time.Hour})
	key := make([]byte, keySize)
	for i := range total {
		putNumber(key[keySize-8:], i)
		must(t, d.Put(key, nil))
	}
	for _, call := range []func(from, to []byte) error{d.Compact, d.DeleteRange} {
		var before, after runtime.MemStats
		runtime.GC() // twice, to empty the pools
		runtime.GC()
		runtime.ReadMemStats(&before)
		must(t, call(nil, nil))
		runtime.ReadMemStats(&after)
		// A DeleteRange fills a batch first, which takes five buffers to grow.
		if got := int64(after.TotalAlloc - before.TotalAlloc); got > 2*total*keySize {
			t.Errorf("%s of keys took %s of allocations", inMiB(total*keySize), inMiB(got))
		}
	}
	must(t, d.Close())
}

func TestMemtablesShareOneAllowance(t *testing.T) {
	const buffer, valueSize = 64 << 10, 500
	r := newRig(t, Options{WriteBufferSize: buffer})
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind == memfs.Create && strings.HasSuffix(op.Name, ".ldb") {
			time.Sleep(100 * time.Millisecond) // a slow flush
		}
		return nil
	}})
	var most int64
	for i := range 10 * buffer / valueSize {
		r.fill(i, i+1, valueSize)
		most = max(most, r.Stats().MemtableBytes)
	}
	if limit := int64(3*buffer + buffer/2 + 4*valueSize); most > limit || most < 2*buffer {
		t.Errorf("the memtables took %d bytes, want over two buffers and at most %d", most, limit)
	}
}
