//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"runtime/pprof"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dashkv/dashkv/internal/bench/gen"
)

// workerEnv makes this program a worker: it reads a job from standard input and
// writes each step's outcome to standard output.
const workerEnv = "DASHKV_RACE_WORKER"

// A store is an open database of a Go engine. It is safe for concurrent use.
type store interface {
	put(key, value []byte) error
	// get adds the pair, if there is one, to t's tally.
	get(t *thread, key []byte) error
	// scan adds up to limit pairs to t's tally through a new iterator, starting
	// at from, or at the first key if from is nil.
	scan(t *thread, from []byte, limit int64) error
	// scanBack adds every pair, last first.
	scanBack(t *thread) error
	Close() error
}

// A thread is one goroutine's part of a step.
type thread struct {
	tally
	keys    keyMaker
	rand    gen.Rand
	values  gen.Values
	buf     []byte          // for engines that copy a value out
	latency []time.Duration // in opFillTimed
	_       [64]byte        // keeps two threads off one cache line
}

func (j *job) newThread(s step, id int) *thread {
	seed := gen.Rand(s.Seed + uint64(id))
	t := &thread{keys: newKeyMaker(j.setting), rand: gen.Rand(seed.Next()), values: gen.Values{Pool: j.Pool}}
	if s.Op == opFillTimed {
		t.latency = make([]time.Duration, s.Count)
	}
	return t
}

func work(in io.Reader, out io.Writer) (err error) {
	var j job
	if err := json.NewDecoder(in).Decode(&j); err != nil {
		return err
	}
	e, err := findEngine(j.Engine)
	if err != nil {
		return err
	}
	run := e.populate
	if j.Steps[0].Op != opPopulate {
		var db store
		if db, err = e.open(&j); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, db.Close()) }()
		run = func(s step) (outcome, error) {
			if d, ok := db.(dashkv); ok && j.Stats {
				defer d.printStats(s)
			}
			return j.run(db, s)
		}
	}
	for _, s := range j.Steps {
		o, err := j.observe(s, run)
		if err != nil {
			return fmt.Errorf("%s: %w", s.Op, err)
		}
		if err := json.NewEncoder(out).Encode(o); err != nil {
			return err
		}
	}
	return nil
}

// observe runs a step, measuring its CPU time and profiling it if asked.
func (j *job) observe(s step, run func(step) (outcome, error)) (o outcome, err error) {
	if j.Profile != "" && s.Row != "" {
		var f *os.File
		if f, err = os.Create(j.Profile + s.Row + ".prof"); err != nil {
			return o, err
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		if err := pprof.StartCPUProfile(f); err != nil {
			return o, err
		}
		defer pprof.StopCPUProfile()
	}
	before := cpuTime()
	o, err = run(s)
	o.CPU = cpuTime() - before
	return o, err
}

func cpuTime() time.Duration {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // fails only on bad arguments
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

func (j *job) run(db store, s step) (o outcome, err error) {
	threads := make([]*thread, s.Threads)
	for i := range threads {
		threads[i] = j.newThread(s, i)
	}
	errs := make([]error, s.Threads+1)
	var wg, writer sync.WaitGroup
	var stop atomic.Bool
	if s.Op == opGetWriting {
		writer.Go(func() { o.WriterOps, errs[s.Threads] = j.rewrite(db, &stop) })
	}
	start := time.Now()
	for i, t := range threads {
		wg.Go(func() { errs[i] = j.loop(db, s, t) })
	}
	wg.Wait()
	o.Wall = time.Since(start)
	stop.Store(true)
	writer.Wait()

	for _, t := range threads {
		o.Ops, o.Found, o.Digest = o.Ops+s.Count, o.Found+t.Found, o.Digest+t.Digest
	}
	if s.Op == opScan || s.Op == opScanBack {
		o.Ops = o.Found
	}
	if l := threads[0].latency; l != nil {
		slices.Sort(l)
		o.P999, o.Worst = l[int64(len(l))*999/1000], l[len(l)-1]
	}
	return o, errors.Join(errs...)
}

// loop is one thread's timed work.
func (j *job) loop(db store, s step, t *thread) error {
	key := func() []byte { return t.keys.key(t.rand.Below(j.Num)) }
	put := func(key []byte) error { return db.put(key, t.values.Next(j.ValueSize)) }
	repeat := func(once func(i int64) error) (err error) {
		for i := int64(0); i < s.Count && err == nil; i++ {
			err = once(i)
		}
		return err
	}
	switch s.Op {
	case opFillSeq:
		return repeat(func(i int64) error { return put(t.keys.key(i)) })
	case opFillRandom:
		return repeat(func(int64) error { return put(key()) })
	case opFillTimed:
		start, last := time.Now(), time.Duration(0)
		return repeat(func(i int64) error {
			err := put(key())
			now := time.Since(start)
			t.latency[i], last = now-last, now
			return err
		})
	case opGet, opGetWriting:
		return repeat(func(int64) error { return db.get(t, key()) })
	case opGetHot:
		hot := (j.Num + 99) / 100
		return repeat(func(int64) error { return db.get(t, t.keys.key(t.rand.Below(hot))) })
	case opGetMissing:
		return repeat(func(int64) error { return db.get(t, t.keys.absent(t.rand.Below(j.Num))) })
	case opSeek:
		return repeat(func(int64) error { return db.scan(t, key(), 1) })
	case opSeekNext:
		return repeat(func(int64) error { return db.scan(t, key(), 11) })
	case opPutSeek:
		return repeat(func(int64) error {
			if err := put(key()); err != nil {
				return err
			}
			return db.scan(t, key(), 1)
		})
	case opScan:
		return db.scan(t, nil, math.MaxInt64)
	case opScanBack:
		return db.scanBack(t)
	case opSettle:
		settle()
		return nil
	}
	return fmt.Errorf("unknown operation %q", s.Op)
}

// rewrite repeats the fill until told to stop. It adds no key, so readers find
// the same keys however fast it goes.
func (j *job) rewrite(db store, stop *atomic.Bool) (ops int64, err error) {
	fill := j.Steps[0]
	var t *thread
	for ; err == nil && (ops == 0 || !stop.Load()); ops++ {
		if ops%fill.Count == 0 {
			t = j.newThread(fill, 0)
		}
		err = db.put(t.keys.key(t.rand.Below(j.Num)), t.values.Next(j.ValueSize))
	}
	return ops, err
}

// settle waits, a minute at most, until the process is all but idle.
func settle() {
	const window = 200 * time.Millisecond
	for range time.Minute / window {
		before := cpuTime()
		time.Sleep(window)
		if cpuTime()-before < window/20 {
			return
		}
	}
}
