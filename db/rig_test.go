package db

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// level0Room is how many tables start a compaction of level 0.
var level0Room = -compaction.Backlog(manifest.NewVersion(nil))

// rig is a database on a file system in memory, with a quick compactor and a
// clock that stands still. It fails the test if it leaks a page or a file.
type rig struct {
	*DB
	t     *testing.T
	disk  *memfs.FS
	clock *testClock
	o     Options
}

func newRig(t *testing.T, o Options) *rig {
	r := &rig{t: t, disk: memfs.New(), clock: new(testClock), o: o}
	r.o.fs = r.disk
	if o.Clock == nil {
		r.o.Clock = r.clock.now
	}
	if o.tick == 0 {
		r.o.tick = 2 * time.Millisecond
	}
	r.DB = mustOpen(t, "db", r.o)
	t.Cleanup(func() {
		if err := r.Close(); err != nil && !errors.Is(err, ErrClosed) {
			t.Error(err)
		}
		if open := r.disk.Handles(); len(open) > 0 && !t.Failed() {
			t.Errorf("files left open: %v", open)
		}
	})
	return r
}

func (r *rig) reopen() {
	r.t.Helper()
	must(r.t, r.Close())
	r.DB = mustOpen(r.t, "db", r.o)
}

// fill gives the keys from from up to to incompressible values.
func (r *rig) fill(from, to, size int) {
	r.t.Helper()
	for i := from; i < to; i++ {
		must(r.t, r.Put(nthKey(i), noise(i, size)))
	}
}

func (r *rig) erase(from, to int) {
	r.t.Helper()
	for i := from; i < to; i++ {
		must(r.t, r.Delete(nthKey(i)))
	}
}

// shrinksTo waits until the files take at most limit bytes.
func (r *rig) shrinksTo(limit int64) {
	r.t.Helper()
	if !soon(func() bool { return r.disk.Used() <= limit }) {
		r.t.Fatalf("the files still take %d bytes, want at most %d; levels: %+v", r.disk.Used(), limit, r.Stats().Levels)
	}
}

// idleScans returns once the compactor has looked around n more times, each time
// with nothing else to do.
func (r *rig) idleScans(n int) {
	r.t.Helper()
	var last time.Time
	done := soon(func() bool {
		c := &r.compactor
		c.mu.Lock()
		defer c.mu.Unlock()
		if next := c.idle.nextScan; next != last {
			last, n = next, n-1
		}
		if time.Since(last) > r.o.tick/2 {
			c.wake.raise() // an idle one sleeps
		}
		return n < 0
	})
	if !done {
		r.t.Fatalf("the compactor does not come to rest: %v", r.Stats().BackgroundError)
	}
}

// soon polls until done holds, and gives up only after a very long time.
func soon(done func() bool) bool {
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			return false
		}
	}
	return true
}

func nthKey(i int) []byte { return fmt.Appendf(nil, "%016d", i) }

// noise returns size incompressible bytes that depend only on seed.
func noise(seed, size int) []byte {
	rng := rand.NewPCG(uint64(seed), 1)
	b := make([]byte, size)
	var word uint64
	for i := range b {
		word >>= 8
		if i%8 == 0 {
			word = rng.Uint64()
		}
		b[i] = byte(word)
	}
	return b
}

func needErr(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("%s: got error %v, want %v", what, err, want)
	}
}

func needValue(t *testing.T, src source, key, want []byte) {
	t.Helper()
	if got, err := src.Get(key); err != nil || string(got) != string(want) {
		t.Fatalf("Get(%.40q) = %.40q, %v; want %.40q", key, got, err, want)
	}
}

// keysBothWays returns the keys within o, having checked that a backward scan
// and Has agree with a forward scan.
func keysBothWays(t *testing.T, src source, o *IterOptions) (all []string) {
	t.Helper()
	it := src.NewIterator(o)
	defer func() { must(t, it.Close()) }()
	var back []string
	for ok := it.First(); ok; ok = it.Next() {
		all = append(all, string(it.Key()))
		if has, err := src.Has(it.Key()); !has {
			t.Fatalf("a scan finds %.40q, but Has does not: %v", it.Key(), err)
		}
	}
	for ok := it.Last(); ok; ok = it.Prev() {
		back = append(back, string(it.Key()))
	}
	slices.Reverse(back)
	if !slices.Equal(all, back) {
		t.Fatalf("a scan finds %d keys forward, and %d or others backward", len(all), len(back))
	}
	return all
}

func needKeys(t *testing.T, src source, want ...string) {
	t.Helper()
	if got := keysBothWays(t, src, nil); !slices.Equal(got, want) {
		t.Fatalf("got %d keys %.40q, want %d keys %.40q", len(got), got[:min(len(got), 8)], len(want), want[:min(len(want), 8)])
	}
}

func needKeyCount(t *testing.T, src source, want int) {
	t.Helper()
	if got := len(keysBothWays(t, src, nil)); got != want {
		t.Fatalf("got %d keys, want %d", got, want)
	}
}

func tableBytesWritten(s Stats) (bytes int64) {
	for _, l := range s.Levels {
		bytes += l.BytesWritten
	}
	return bytes
}

func builtWithRace() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func needMention(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got error %v, want one that mentions %q", err, word)
		}
	}
}
