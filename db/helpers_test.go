package db

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/enginetest"
)

var testSeed = enginetest.Seed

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
