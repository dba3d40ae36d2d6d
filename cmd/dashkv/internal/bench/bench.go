// Package bench runs the workloads of LevelDB's db_bench, the commonest of
// RocksDB's, and some of our own, on a database.
//
// A workload is a function of one thread, listed in workloads.go. It loops on
// thread.more, which counts operations, and reports anything else through
// thread.note.
package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/measure/gen"
	"github.com/dashkv/dashkv/internal/measure/usage"
)

// A runner is one call of Run.
type runner struct {
	Config
	store       *store
	values      gen.Values
	comparisons atomic.Int64
}

// Run runs c's workloads in order, without a pause, and hands each result to
// report. If ctx ends first, it closes the database and returns the cause.
func Run(ctx context.Context, c Config, report func(Result) error) (err error) {
	if err := c.Validate(); err != nil {
		return err
	}
	var plan []Workload
	for _, name := range c.Benchmarks {
		w, _ := lookup(name) // validated above
		plan = append(plan, w)
	}
	r := &runner{Config: c, values: gen.NewValues(c.Seed, c.CompressionRatio, c.ValueSize)}
	r.mixedOps = countOr(max(c.Reads, c.Writes), c.Num)
	r.Reads = countOr(c.Reads, c.Num)
	if c.Comparisons {
		r.Options.Comparer = &db.Comparer{Name: keys.BytewiseName, Compare: func(a, b []byte) int {
			r.comparisons.Add(1)
			return bytes.Compare(a, b)
		}}
	}
	r.store, err = newStore(ctx, &r.Config, plan)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.store.release()) }()
	if c.Cold {
		if err := usage.CanDrop(r.store.dir); err != nil {
			return fmt.Errorf("--cold: %w", err)
		}
	}
	for i, w := range plan {
		result := Result{Name: w.Name, Skipped: w.access == fresh && c.UseExisting}
		if !result.Skipped {
			result, err = r.run(ctx, w, i)
			if err != nil {
				return err
			}
		}
		if err := report(result); err != nil {
			return err
		}
	}
	return nil
}

// run readies the database for w, the run's position'th workload, and measures it.
func (r *runner) run(ctx context.Context, w Workload, position int) (Result, error) {
	s := r.store
	if err := s.prepare(ctx, w.access); err != nil {
		return Result{}, err
	}
	if w.access.needsKeys() && r.Warn != nil {
		empty, err := r.isEmpty()
		if err != nil {
			return Result{}, err
		}
		if empty {
			r.Warn(w.Name + " runs on an empty database, so its time says little; " +
				"put a fill before it, as in --benchmarks=fillrandom," + w.Name + ", or name a filled database with --db")
		}
	}
	cold := r.Cold && w.access.usesTables()
	if cold {
		if err := s.dropCaches(ctx); err != nil {
			return Result{}, err
		}
	}
	if r.Starting != nil {
		r.Starting(w.Name)
	}
	base := thread{Config: r.Config, db: s.db, dir: s.dir, values: r.values}
	base.reopen = func() error { return s.reopen(ctx) }
	diskReads := usage.DiskReads()
	comparisons := r.comparisons.Load()
	result, err := w.measure(ctx, base, position)
	if err != nil {
		return Result{}, fmt.Errorf("%s: %w", w.Name, err)
	}
	if cold {
		result.Notes = append(result.Notes, Note{"read from the disk", megabytes(usage.DiskReads() - diskReads), "MB"})
	}
	if r.Comparisons {
		result.Notes = append(result.Notes, Note{"comparisons", float64(r.comparisons.Load() - comparisons), ""})
	}
	return result, nil
}

// isEmpty tries a few of bench's own keys first, because an iterator would sort
// the memtable, and so do some of the next workload's work.
func (r *runner) isEmpty() (bool, error) {
	usual := gen.NewKeys(r.KeyPrefix, r.KeySize)
	for n := range int64(16) {
		if found, err := r.store.db.Has(usual.Key(n)); found || err != nil {
			return false, err
		}
	}
	it := r.store.db.NewIterator(nil)
	empty := !it.First()
	return empty, errors.Join(it.Err(), it.Close())
}

// measure runs w, the run's position'th workload, on copies of base.
func (w Workload) measure(ctx context.Context, base thread, position int) (Result, error) {
	base.stop = new(atomic.Bool)
	base.timeUp = new(atomic.Bool)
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
	if base.Duration > 0 {
		defer time.AfterFunc(base.Duration, func() { base.timeUp.Store(true) }).Stop()
	}
	errs := make([]error, len(threads))
	var wg sync.WaitGroup
	for i, t := range threads {
		wg.Go(func() {
			t.restart()
			errs[i] = w.run(t)
			if errs[i] != nil {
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
