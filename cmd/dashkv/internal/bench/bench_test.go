package bench

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
)

const testNum = 2000

func small(dir string, benchmarks ...string) Config {
	c := Defaults()
	c.Dir = dir
	c.Benchmarks = benchmarks
	c.Num = testNum
	c.TTL = 20 * time.Millisecond
	c.Options.WriteBufferSize = 128 << 10
	return c
}

func collect(ctx context.Context, c Config) (results []Result, err error) {
	err = Run(ctx, c, func(r Result) error {
		results = append(results, r)
		return nil
	})
	return results, err
}

func mustRun(t *testing.T, c Config) []Result {
	t.Helper()
	results, err := collect(t.Context(), c)
	check(t, err)
	return results
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEveryWorkload(t *testing.T) {
	for _, w := range workloads {
		t.Run(w.Name, func(t *testing.T) {
			t.Setenv("TMPDIR", t.TempDir()) // for heapprofile
			t.Setenv("TMP", os.Getenv("TMPDIR"))
			c := small("", "fillrandom", w.Name)
			c.Threads = 2
			c.Histogram = true
			r := mustRun(t, c)[1]
			if r.Name != w.Name || r.Ops == 0 && len(r.Details) == 0 {
				t.Errorf("it did nothing: %+v", r)
			}
			if w.threading != alone && (r.Threads != 2 || r.Latency == nil || r.Latency.P50 > r.Latency.Max) {
				t.Errorf("threads %d, latency %+v", r.Threads, r.Latency)
			}
			for _, n := range r.Notes {
				if math.IsNaN(n.Value) || math.IsInf(n.Value, 0) {
					t.Errorf("JSON cannot hold %v", n)
				}
			}
		})
	}
}

func TestWhatReadsFind(t *testing.T) {
	for _, test := range []struct {
		benchmarks  string
		least, most int64 // percent of testNum
	}{
		{"fillseq readrandom", 100, 100},
		{"fillseq readhot", 100, 100},
		{"fillseq seeknext", 100, 100},
		{"fillseq readseq", 100, 100},
		{"fillseq readmissing", 0, 0},
		{"fillseq deleteseq seekrandom", 0, 0},
		{"fillseq deleterandom readrandom", 32, 42},
		{"fillseq fillrandom readrandom", 58, 68},
		{"fillrandom seekrandom", 58, 68},
		{"fillrandom readreverse", 58, 68},
		{"fillrandom overwrite readrandom", 82, 91},
		{"queuebacklog readseq", 10, 10},
		{"fillbatch readrandom", 100, 100},
		{"filluniquerandom readseq", 100, 100},
		{"fillseq seekordered", 100, 100},
		{"fillseq open updaterandom", 100, 100},
		{"updaterandom readseq", 58, 68},
		{"readrandomwriterandom readseq", 8, 10},
		{"populate", 100, 100},
	} {
		results := mustRun(t, small("", strings.Fields(test.benchmarks)...))
		r := results[len(results)-1]
		found := r.Ops
		if r.Found != nil {
			found = *r.Found
		}
		if found*100 < test.least*testNum || found*100 > test.most*testNum {
			t.Errorf("%s found %d of %d", test.benchmarks, found, testNum)
		}
	}
}

func TestMultiReadRandomCountsKeys(t *testing.T) {
	c := small("", "fillseq", "multireadrandom", "deleteseq", "multireadrandom")
	c.BatchSize = 64
	c.Reads = 1000
	c.Deletes = testNum / 2
	c.ValueSize = 0
	results := mustRun(t, c)
	all := results[1]
	half := results[3]
	if all.Ops != 1000 || *all.Found != 1000 || half.Ops != 1000 || *half.Found < 430 || *half.Found > 570 {
		t.Errorf("found %d of %d, and then %d of %d", *all.Found, all.Ops, *half.Found, half.Ops)
	}
}

func TestASecondRunDoesNotReplayTheFill(t *testing.T) {
	dir := t.TempDir()
	mustRun(t, small(dir, "fillrandom"))
	c := small(dir, "readrandom", "fillseq")
	c.UseExisting = true
	results := mustRun(t, c)
	if found := *results[0].Found; found < testNum*58/100 || found > testNum*68/100 {
		t.Errorf("found %d of %d", found, testNum)
	}
	if !results[1].Skipped {
		t.Error("a fill ran on an existing database")
	}
}

func TestAFillLeavesOtherDataAlone(t *testing.T) {
	t.Run("a user's database", func(t *testing.T) {
		dir := t.TempDir()
		d, err := db.Open(dir, nil)
		check(t, err)
		check(t, errors.Join(d.Put([]byte("k"), []byte("v")), d.Close()))
		c := small(dir, "fillseq", "readseq")
		if _, err := collect(t.Context(), c); err == nil || !strings.Contains(err.Error(), "--use_existing_db") {
			t.Fatalf("got %v", err)
		}
		c.UseExisting = true
		if r := mustRun(t, c)[1]; r.Ops != 1 || marked(dir) {
			t.Errorf("it holds %d keys; marked as bench's: %v", r.Ops, marked(dir))
		}
	})
	t.Run("a database in use", func(t *testing.T) {
		c := small(t.TempDir(), "fillseq")
		mustRun(t, c)
		d, err := db.Open(c.Dir, nil)
		check(t, err)
		if _, err := collect(t.Context(), c); !errors.Is(err, db.ErrLocked) {
			t.Errorf("got %v", err)
		}
		check(t, d.Close())
		if r := mustRun(t, small(c.Dir, "readseq"))[0]; r.Ops != testNum {
			t.Errorf("%d keys are left", r.Ops)
		}
	})
	t.Run("a file beside bench's database", func(t *testing.T) {
		c := small(t.TempDir(), "fillseq")
		mustRun(t, c)
		notes := filepath.Join(c.Dir, "notes.log")
		check(t, os.WriteFile(notes, nil, 0o666))
		mustRun(t, c)
		_, err := os.Stat(notes)
		check(t, err)
	})
}

func TestAnInterruptEndsTheRunAndRemovesItsDirectory(t *testing.T) {
	for _, name := range []string{"fillrandom", "readwhilewriting", "fillttl", "checkpoint", "populate"} {
		temp := t.TempDir()
		t.Setenv("TMPDIR", temp)
		t.Setenv("TMP", temp)
		ctx, cancel := context.WithCancel(t.Context())
		c := small("", name)
		c.Num = 1e12
		c.TTL = time.Hour
		c.Starting = func(string) { time.AfterFunc(5*time.Millisecond, cancel) }
		results, err := collect(ctx, c)
		cancel()
		if !errors.Is(err, context.Canceled) || len(results) > 0 {
			t.Errorf("%s gave %v, %v", name, results, err)
		}
		if left, err := os.ReadDir(temp); len(left) > 0 || err != nil {
			t.Errorf("%s left %v, %v", name, left, err)
		}
	}
}

func TestResultLines(t *testing.T) {
	found := int64(63)
	for want, r := range map[string]Result{
		"fillseq      :       1.235 micros/op;   89.6 MB/s":        {Name: "fillseq", MicrosPerOp: 1.2346, MBPerSecond: 89.6},
		"readrandom   :       2.000 micros/op; (63 of 100 found)":  {Name: "readrandom", MicrosPerOp: 2, Ops: 100, Found: &found},
		"fillsync     : skipped (--use_existing_db is true)":       {Name: "fillsync", Skipped: true},
		"queue        :       0.000 micros/op; (a 5, b 0.250 sec)": {Name: "queue", Notes: []Note{{"a", 5, ""}, {"b", 0.25, "sec"}}},
	} {
		if got := r.String(); got != want {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
}

// idle is a workload's loop without the database.
func idle(histogram bool, n int64) *thread {
	c := Defaults()
	c.Histogram = histogram
	t := thread{Config: c, stop: new(atomic.Bool), values: gen.Values{Pool: idlePool}}.fork(0, "idle")
	t.restart()
	for t.more(n) {
		t.bytes += int64(len(t.randomKey()) + len(t.values.Next(t.ValueSize)))
	}
	t.finish()
	return t
}

var idlePool = make([]byte, 1<<20)

func TestTheLoopRecordsEachOperationAndAllocatesNothing(t *testing.T) {
	if got := idle(true, 1000).latency.TotalCount(); got != 1000 {
		t.Errorf("recorded %d latencies for 1000 operations", got)
	}
	allocations := func(n int64) float64 { return testing.AllocsPerRun(3, func() { idle(true, n) }) }
	if few, many := allocations(1), allocations(10_000); many > few {
		t.Errorf("%v allocations for one operation, and %v for many", few, many)
	}
}

func BenchmarkHarness(b *testing.B) {
	b.Run("plain", func(b *testing.B) { idle(false, int64(b.N)) })
	b.Run("histogram", func(b *testing.B) { idle(true, int64(b.N)) })
}
