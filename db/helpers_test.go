package db

import (
	"math/rand/v2"
	"os"
	"strconv"
	"sync/atomic"
	"testing"
	"time"
)

// testSeed returns DASHKV_SEED, or else a fresh seed, and logs it.
func testSeed(t testing.TB) uint64 {
	t.Helper()
	seed := rand.Uint64()
	if s := os.Getenv("DASHKV_SEED"); s != "" {
		var err error
		if seed, err = strconv.ParseUint(s, 10, 64); err != nil {
			t.Fatalf("DASHKV_SEED: %v", err)
		}
	}
	t.Logf("DASHKV_SEED=%d", seed)
	return seed
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t testing.TB, dir string, o Options) *DB {
	t.Helper()
	d, err := Open(dir, &o)
	must(t, err)
	return d
}

// testClock moves only when told to.
type testClock struct{ millis atomic.Int64 }

func (c *testClock) now() time.Time          { return time.UnixMilli(1_700_000_000_000 + c.millis.Load()) }
func (c *testClock) advance(d time.Duration) { c.millis.Add(d.Milliseconds()) }

// closeChecked ends a test with a consistency check.
func closeChecked(t testing.TB, d *DB) {
	t.Helper()
	found, err := d.Check()
	if len(found) > 0 || err != nil {
		t.Errorf("Check: %v, %v", found, err)
	}
	must(t, d.Close())
}
