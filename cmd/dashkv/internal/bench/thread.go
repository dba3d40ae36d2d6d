package bench

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
	"github.com/dashkv/dashkv/internal/measure/stopwatch"
)

// A thread is what one goroutine of a workload works with and what it has
// measured. Only db, stop and timeUp are shared.
type thread struct {
	Config
	db     *db.DB
	dir    string
	stop   *atomic.Bool // set on an interrupt, or when another thread fails
	timeUp *atomic.Bool // set once Duration has passed
	reopen func() error // closes db, and opens another for later workloads

	id     int
	rand   gen.Rand
	values gen.Values
	keys   gen.Keys
	value  []byte // the latest that was read

	began, ended time.Time
	ops          int64
	bytes        int64 // if set, the result shows MB/s
	found        int64
	searches     bool // the result shows found
	notes        []Note
	details      []string // lines printed under the result

	latency *hdrhistogram.Histogram // nil without Config.Histogram
	lastLap time.Duration           // since began
	laps    int64

	_ [64]byte // keeps two threads' counters off one cache line
}

const longestLatency = int64(time.Hour)

// fork returns a copy of t with its own random stream and histogram.
func (t thread) fork(id int, label string) *thread {
	t.id = id
	t.rand = gen.Stream(t.Seed, label)
	t.latency = nil
	t.keys = gen.NewKeys(t.KeyPrefix, t.KeySize)
	t.value = nil
	if t.Histogram {
		t.latency = hdrhistogram.New(1, longestLatency, 3)
	}
	return &t
}

// more reports whether to run another operation, out of n in all, and counts
// it. Without a histogram it reads no clock.
func (t *thread) more(n int64) bool {
	if t.latency != nil {
		t.lap()
	}
	if t.ops >= n || t.stop.Load() {
		return false
	}
	t.ops++
	return true
}

// moreRandom is more for a workload that can go on for any length of time. If
// there is a Duration, that ends it and n does not.
func (t *thread) moreRandom(n int64) bool {
	switch {
	case t.Duration == 0:
	case t.timeUp.Load():
		n = 1
	default:
		n = math.MaxInt64
	}
	return t.more(n)
}

// lap records the latest operation's latency, once.
func (t *thread) lap() {
	now := stopwatch.Since(t.began)
	if t.laps < t.ops {
		_ = t.latency.RecordValue(min(int64(now-t.lastLap), longestLatency)) // fails only out of range
	}
	t.lastLap = now
	t.laps = t.ops
}

// restart forgets the time and operations so far, to leave out a set-up.
func (t *thread) restart() {
	if t.latency != nil {
		t.latency.Reset()
	}
	t.ops = 0
	t.laps = 0
	t.lastLap = 0
	t.began = stopwatch.Now()
	t.ended = time.Time{}
}

// finish stops the clock, to leave out whatever follows.
func (t *thread) finish() {
	if !t.ended.IsZero() {
		return
	}
	t.ended = stopwatch.Now()
	if t.latency != nil {
		t.lap()
	}
}

// key returns the n'th key, which is good until the next call.
func (t *thread) key(n int64) []byte { return t.keys.Key(n) }

// randomKey draws one of the Num keys.
func (t *thread) randomKey() []byte { return t.key(t.rand.Below(t.Num)) }

// note adds a figure to the result. Only the first thread's are shown.
func (t *thread) note(name string, value float64, unit string) {
	t.notes = append(t.notes, Note{name, value, unit})
}

// detail adds a line of text under the result.
func (t *thread) detail(format string, args ...any) {
	t.details = append(t.details, fmt.Sprintf(format, args...))
}

// tenths runs n rounds, numbered from 0, and notes the cost of the first and
// the last tenth of them, which shows whether the cost levels off.
func (t *thread) tenths(n int64, round func(i int64) error) error {
	tenth := max(1, n/10)
	start := stopwatch.Now()
	for t.more(n) {
		if t.ops == n-tenth+1 {
			start = stopwatch.Now()
		}
		if err := round(t.ops - 1); err != nil {
			return err
		}
		if t.ops == tenth {
			t.note("first tenth", micros(stopwatch.Since(start))/float64(tenth), "micros/op")
		}
	}
	t.note("last tenth", micros(stopwatch.Since(start))/float64(tenth), "micros/op")
	return nil
}

// load is what a background writer measured.
type load struct {
	microsPerPut float64
	longestPut   time.Duration // only if asked for
}

// startWriter overwrites random keys at full speed, at least once, until the
// returned function is called.
func (t thread) startWriter(label string, timePuts bool) (stop func() (load, error)) {
	t.Histogram = false
	t.stop = new(atomic.Bool)
	w := t.fork(0, label)
	var l load
	done := make(chan error)
	go func() {
		var err error
		w.restart()
		for err == nil && (w.ops == 0 || !w.stop.Load()) {
			err = w.db.Put(w.randomKey(), w.values.Next(w.ValueSize))
			w.ops++
			if timePuts {
				now := stopwatch.Since(w.began)
				l.longestPut = max(l.longestPut, now-w.lastLap)
				w.lastLap = now
			}
		}
		l.microsPerPut = micros(stopwatch.Since(w.began)) / float64(w.ops)
		done <- err
	}()
	return func() (load, error) {
		w.stop.Store(true)
		err := <-done
		return l, err
	}
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// megabytes counts as db_bench does, in units of 2^20.
func megabytes(n int64) float64 { return float64(n) / (1 << 20) }
