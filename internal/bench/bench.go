// Package bench runs the workloads of LevelDB's db_bench, and some of our own,
// on a database.
//
// A workload is a function of one thread, listed in workloads.go. It loops on
// thread.more, which counts operations, and reports anything else through
// thread.note.
package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/bench/gen"
)

// Config is one run. Its fields follow the bench command's flags.
type Config struct {
	Benchmarks       []string
	Dir              string // empty: a temporary directory, removed afterwards
	UseExisting      bool
	Options          db.Options
	Num              int64 // keys in the key space, and writes per thread
	Reads            int64 // reads per thread; negative: Num
	Threads          int
	ValueSize        int
	CompressionRatio float64
	Seed             uint64
	Histogram        bool
	TTL              time.Duration // of the keys that fillttl writes

	// Starting, if set, is told of each workload just before its clock starts.
	Starting func(name string)
}

// Defaults returns db_bench's settings.
func Defaults() Config {
	return Config{
		Benchmarks:       []string{"fillrandom", "readrandom", "seekrandom", "readhot"},
		Options:          db.Options{CacheSize: 4 << 20, OpenFiles: 1000, WriteBufferSize: 4 << 20},
		Num:              1_000_000,
		Reads:            -1,
		Threads:          1,
		ValueSize:        100,
		CompressionRatio: 0.5,
		Seed:             301,
		TTL:              2 * time.Second,
	}
}

const maxThreads = 1024

// Validate names the flag that is out of range, if any.
func (c *Config) Validate() error {
	switch {
	case len(c.Benchmarks) == 0:
		return errors.New("--benchmarks is empty: name one or more, such as fillrandom,readrandom")
	case c.Num < 1 || c.Num > gen.KeySpace/10:
		return fmt.Errorf("--num=%d: give a number from 1 to %d", c.Num, int64(gen.KeySpace/10))
	case c.Threads < 1 || c.Threads > maxThreads:
		return fmt.Errorf("--threads=%d: give a number from 1 to %d", c.Threads, maxThreads)
	case c.ValueSize < 0 || c.ValueSize > db.MaxValueSize:
		return fmt.Errorf("--value_size=%d: give a size from 0 to %d", c.ValueSize, db.MaxValueSize)
	case !(c.CompressionRatio >= 0 && c.CompressionRatio <= 1):
		return fmt.Errorf("--compression_ratio=%g: give a fraction from 0 to 1", c.CompressionRatio)
	case c.TTL < 10*time.Millisecond:
		return fmt.Errorf("--ttl=%v: give at least 10ms", c.TTL)
	case c.UseExisting && c.Dir == "":
		return errors.New("--use_existing_db needs --db to name the database")
	}
	for _, name := range c.Benchmarks {
		if _, err := lookup(name); err != nil {
			return err
		}
	}
	return nil
}

// Run runs c's workloads in order, without a pause, and hands each result to
// report. If ctx ends first, it closes the database and returns the cause.
func Run(ctx context.Context, c Config, report func(Result) error) (err error) {
	if err := c.Validate(); err != nil {
		return err
	}
	if c.Reads < 0 {
		c.Reads = c.Num
	}
	var plan []Workload
	for _, name := range c.Benchmarks {
		w, _ := lookup(name) // validated above
		plan = append(plan, w)
	}
	writing := slices.ContainsFunc(plan, func(w Workload) bool { return w.access == writes })
	s, err := newStore(&c, writing)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.release()) }()
	if c.UseExisting { // a wrong directory must fail even if every workload is skipped
		if err := s.prepare(ctx, reads); err != nil {
			return err
		}
	}

	values := gen.NewValues(c.Seed, c.CompressionRatio, c.ValueSize)
	for i, w := range plan {
		r := Result{Name: w.Name, Skipped: w.access == fresh && c.UseExisting}
		if !r.Skipped {
			if err := s.prepare(ctx, w.access); err != nil {
				return err
			}
			if c.Starting != nil {
				c.Starting(w.Name)
			}
			base := thread{Config: c, db: s.db, dir: s.dir, values: values}
			if r, err = w.measure(ctx, base, i); err != nil {
				return fmt.Errorf("%s: %w", w.Name, err)
			}
		}
		if err := report(r); err != nil {
			return err
		}
	}
	return nil
}

// measure runs w, the run's position'th workload, on copies of base.
func (w Workload) measure(ctx context.Context, base thread, position int) (Result, error) {
	base.stop = new(atomic.Bool)
	defer context.AfterFunc(ctx, func() { base.stop.Store(true) })()

	threads := make([]*thread, base.Threads)
	if w.threading == alone {
		threads = threads[:1]
	}
	for i := range threads {
		threads[i] = base.fork(i, fmt.Sprint(w.Name, " ", position, " ", i))
	}
	stopWriter := func() (load, error) { return load{}, nil }
	if w.threading == besideWriter {
		stopWriter = base.startWriter(fmt.Sprint("writer ", position), false)
	}
	errs := make([]error, len(threads))
	var wg sync.WaitGroup
	for i, t := range threads {
		wg.Go(func() {
			t.restart()
			if errs[i] = w.run(t); errs[i] != nil {
				t.stop.Store(true)
			}
			t.finish()
		})
	}
	wg.Wait()
	written, err := stopWriter()
	for _, err := range append([]error{context.Cause(ctx), err}, errs...) {
		if err != nil {
			return Result{}, err
		}
	}
	if w.threading == besideWriter {
		threads[0].note("writer", written.microsPerPut, "micros/op")
	}
	return summarize(w.Name, threads), nil
}
