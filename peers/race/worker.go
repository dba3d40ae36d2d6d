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

	"github.com/dashkv/dashkv/internal/measure/gen"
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

// A compacter is a store that can merge all its tables on request.
type compacter interface{ compact() error }

// A thread is one goroutine's part of a step.
type thread struct {
	tally
	timeUp  *atomic.Bool // the step's Limit has passed
	head    tally
	id      int
	ops     int64
	keys    keyMaker
	rand    gen.Rand
	values  gen.Values
	buf     []byte          // for engines that copy a value out
	latency []time.Duration // in opFillTimed
	_       [64]byte        // keeps two threads off one cache line
}

func (j *job) newThread(s step, id int) *thread {
	seed := gen.Rand(s.Seed + uint64(id))
	t := &thread{id: id, keys: newKeyMaker(j.setting), rand: gen.Rand(seed.Next()), values: gen.Values{Pool: j.Pool}}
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
		start := time.Now()
		db, err = e.open(&j)
		if err != nil {
			return err
		}
		opening := time.Since(start)
		defer func() { err = errors.Join(err, db.Close()) }()
		run = func(s step) (outcome, error) {
			if d, ok := db.(dashkv); ok && j.Stats {
				defer d.printStats(s)
			}
			o, err := j.run(db, s)
			o.Opening = opening
			return o, err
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
		f, err = os.Create(j.Profile + s.Row + ".prof")
		if err != nil {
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
	var timeUp atomic.Bool
	threads := make([]*thread, s.Threads)
	for i := range threads {
		threads[i] = j.newThread(s, i)
		threads[i].timeUp = &timeUp
	}
	errs := make([]error, s.Threads+1)
	var wg, beside sync.WaitGroup
	var stop atomic.Bool
	if s.Op == opGetWriting {
		beside.Go(func() { o.WriterOps, errs[s.Threads] = j.rewrite(db, &stop) })
	}
	if s.Bystander {
		beside.Go(func() { o.Delay = standBy(&stop) })
	}
	if s.Limit > 0 {
		defer time.AfterFunc(s.Limit, func() { timeUp.Store(true) }).Stop()
	}
	start := time.Now()
	for i, t := range threads {
		wg.Go(func() { errs[i] = j.loop(db, s, t) })
	}
	wg.Wait()
	o.Wall = time.Since(start)
	stop.Store(true)
	beside.Wait()

	for _, t := range threads {
		o.Ops += t.ops
		o.merge(t.tally)
		o.Head.merge(t.head)
	}
	switch s.Op {
	case opScan, opScanBack:
		o.Ops = o.Found
		o.Cut = timeUp.Load() && o.Found < j.Num
	case opCompact:
		o.Ops = j.Num
	default:
		o.Cut = s.Limit > 0 && o.Ops < s.Count*int64(s.Threads)
	}
	if l := threads[0].latency; l != nil {
		slices.Sort(l)
		o.P999 = l[int64(len(l))*999/1000]
		o.Worst = l[len(l)-1]
	}
	return o, errors.Join(errs...)
}

// loop is one thread's timed work.
func (j *job) loop(db store, s step, t *thread) error {
	key := func() []byte { return t.keys.key(t.rand.Below(j.Num)) }
	put := func(key []byte) error { return db.put(key, t.values.Next(j.ValueSize)) }
	repeat := func(once func(i int64) error) (err error) {
		for ; t.ops < min(headOps, s.Count) && err == nil; t.ops++ {
			err = once(t.ops)
		}
		t.head = t.tally
		for ; t.ops < s.Count && err == nil && !t.timeUp.Load(); t.ops++ {
			err = once(t.ops)
		}
		return err
	}
	if b, ok := db.(bboltStore); ok && (s.Op == opFillSeq || s.Op == opFillRandom) {
		return b.loadSorted(j, s, t)
	}
	ycsb := client{thread: t, job: j, db: db, clients: int64(s.Threads)}
	if once := ycsb.workload(s.Op); once != nil {
		return repeat(once)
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
	case opTouch:
		return repeat(func(i int64) error { return put(t.keys.key(i * touchStride)) })
	case opGetEach:
		return repeat(func(i int64) error { return db.get(t, t.keys.key(scatter(i, j.Num))) })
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
	case opCompact:
		if c, ok := db.(compacter); ok {
			return c.compact()
		}
	case opSettle:
		settle()
		return nil
	}
	return fmt.Errorf("%s has no operation %q", j.Engine, s.Op)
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

// standBy sleeps a millisecond at a time until told to stop, and returns the
// median of how late it woke.
func standBy(stop *atomic.Bool) time.Duration {
	var delays []time.Duration
	for len(delays) == 0 || !stop.Load() {
		start := time.Now()
		time.Sleep(time.Millisecond)
		delays = append(delays, time.Since(start)-time.Millisecond)
	}
	slices.Sort(delays)
	return delays[len(delays)/2]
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
