package db

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// crashSetup is a kind of machine and of load.
type crashSetup struct {
	name   string
	traits memfs.Traits
	opts   Options
	scale  int // of the values
}

var crashSetups = []crashSetup{
	{"mapped", memfs.Traits{}, Options{WriteBufferSize: 2 << 10, BlockSize: 512, Compression: NoCompression}, 1},
	{"plain", memfs.Traits{NoMap: true, NoLink: true}, Options{WriteBufferSize: 2 << 10, BlockSize: 512, OpenFiles: 2}, 1},
	{"windows", memfs.Traits{NoMap: true, Windows: true}, Options{WriteBufferSize: 2 << 10, Sync: true}, 1},
	{"long logs", memfs.Traits{}, Options{WriteBufferSize: 160 << 10}, 16},
}

// crashRun drives one database from one goroutine, and keeps its promise up to
// date: before each call with what may happen, and after it with what has.
type crashRun struct {
	t     *testing.T
	setup crashSetup
	fs    *memfs.FS
	opts  Options
	clock testClock
	rng   *rand.Rand
	db    *DB // nil while closed
	live  *crashState
	ids   int
	// excused reports whether an error was provoked. Any other fails the test.
	excused func(error) bool

	mu      sync.Mutex // guards what hooks read
	promise crashPromise
	trace   []string
}

func newCrashRun(t *testing.T, setup crashSetup, seed uint64) *crashRun {
	r := &crashRun{t: t, setup: setup, fs: memfs.New(), opts: setup.opts, live: new(crashState),
		rng: rand.New(rand.NewPCG(seed, 1)), excused: func(error) bool { return false }}
	r.fs.SetTraits(setup.traits)
	r.opts.fs = r.fs
	r.opts.Clock = r.clock.now
	r.opts.tick = 5 * time.Millisecond
	r.opts.manifestSize = 1
	r.promise.history = []*crashState{r.live}
	return r
}

func (r *crashRun) update(change func(p *crashPromise)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.promise)
}

func (r *crashRun) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trace = append(r.trace, fmt.Sprintf(format, args...))
}

// fail may be called from any goroutine. Only the first failure is shown.
func (r *crashRun) fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.t.Failed() {
		r.t.Errorf("%v\nafter:\n%s", err, strings.Join(r.trace[max(0, len(r.trace)-50):], "\n"))
	}
}

// ok reports whether a call succeeded.
func (r *crashRun) ok(err error) bool {
	if err != nil {
		r.note("  = %v", err)
		if !r.excused(err) || errors.Is(err, ErrCorrupt) {
			r.fail(fmt.Errorf("unexpected error: %w", err))
		}
	}
	return err == nil
}

// killed returns what the death of the process would leave now, and the promise.
func (r *crashRun) killed() (*memfs.FS, *crashPromise) {
	r.mu.Lock()
	defer r.mu.Unlock()
	image, p := r.fs.Clone(), r.promise
	image.SetTraits(r.setup.traits) // with room to recover
	p.now = r.clock.now()
	p.saves = slices.Clone(p.saves)
	return image, &p
}

// resume learns which acknowledged or later state the open database is in.
func (r *crashRun) resume() {
	got, err := readCrashState(r.db)
	for ; err != nil; got, err = readCrashState(r.db) {
		r.ok(err)
		if r.t.Failed() {
			return
		}
	}
	r.update(func(p *crashPromise) {
		var i int
		p.now = r.clock.now()
		i, err = p.find(got, p.acked)
		if err == nil {
			r.live = p.history[i]
		}
	})
	if err != nil {
		r.fail(fmt.Errorf("the open database: %w", err))
	}
}

// change makes one call that is to lead to next.
func (r *crashRun) change(next crashState, sync bool, call func() error) bool {
	expiring := slices.ContainsFunc(next[:], func(c crashCell) bool { return c.deadline != 0 })
	r.update(func(p *crashPromise) {
		p.history = append(p.history, &next)
		if expiring && p.format != manifest.Format2 {
			p.format = 0
		}
	})
	if !r.ok(call()) {
		r.resume()
		return false
	}
	r.live = &next
	r.update(func(p *crashPromise) {
		p.acked = len(p.history) - 1
		if sync {
			p.durable = p.acked
		}
	})
	return true
}

// settle makes a call whose success makes every acknowledged write durable.
func (r *crashRun) settle(err error) {
	if r.ok(err) {
		r.update(func(p *crashPromise) { p.durable = p.acked })
	}
}

func (r *crashRun) newCell() crashCell {
	size := 8 + r.rng.IntN(150)*r.setup.scale
	switch n := r.rng.IntN(200); {
	case n == 0:
		size = 33 << 10 // spans log blocks
	case n < 3:
		size = 9 << 10 // is written past the mapping
	case n < 15:
		size = 1500 // spans sectors
	}
	r.ids++
	return crashCell{id: r.ids, size: size / 8 * 8}
}

// write applies a batch that changes count keys from first on.
func (r *crashRun) write(first, count int, sync, deletes, expiring bool) bool {
	var b Batch
	next := *r.live
	for i := range count {
		k, c := (first+i*7)%crashKeys, r.newCell()
		switch ttl := time.Duration(1+r.rng.IntN(400)) * time.Millisecond; {
		case deletes && r.rng.IntN(4) == 0:
			c = crashCell{}
			b.Delete(crashKey(k))
		case expiring:
			c.deadline = r.clock.now().Add(ttl).UnixMilli()
			b.PutTTL(crashKey(k), c.value(), ttl)
		default:
			b.Put(crashKey(k), c.value())
		}
		next[k] = c
	}
	return r.change(next, sync || r.opts.Sync, func() error { return r.db.Write(&b, &WriteOptions{Sync: sync}) })
}

func (r *crashRun) deleteRange(from, to int) {
	next := *r.live
	clear(next[from:to])
	r.change(next, r.opts.Sync, func() error { return r.db.DeleteRange(crashKey(from), crashKey(to)) })
}

// get may fail, but must not take a failure for an answer.
func (r *crashRun) get(k int) {
	value, err := r.db.Get(crashKey(k))
	want := r.live[k]
	gone := want.id == 0 || want.expired(r.clock.now())
	if errors.Is(err, ErrNotFound) {
		if !gone {
			r.fail(fmt.Errorf("key %d is not found, want write %d", k, want.id))
		}
	} else if r.ok(err) && (gone && !want.strippable || !bytes.Equal(value, want.value())) {
		r.fail(fmt.Errorf("key %d is %.8q, want %+v", k, value, want))
	}
}

func (r *crashRun) downgrade() {
	partial := *r.live
	whole := *r.live
	now := r.clock.now()
	for k, c := range r.live {
		if c.deadline != 0 && !c.expired(now) {
			partial[k].strippable = true
			whole[k] = crashCell{id: c.id, size: c.size}
		}
	}
	rewrites := r.db.versions.format() == manifest.Format2
	r.update(func(p *crashPromise) {
		p.history = append(p.history, &partial)
		p.format = 0
	})
	r.live = &partial
	if !r.ok(r.db.Downgrade(true)) {
		return
	}
	r.live = &whole
	r.update(func(p *crashPromise) {
		p.history = append(p.history, &whole)
		p.format = manifest.Format1
		if rewrites {
			p.acked = len(p.history) - 1
			p.durable = len(p.history) - 1
		}
	})
}

// save makes a call that is to leave a database in one of states in a new directory.
func (r *crashRun) save(states []*crashState, call func(dir string) error) {
	r.ids++
	dir := fmt.Sprintf("/saves/%d/of the db", r.ids)
	r.update(func(p *crashPromise) { p.saves = append(p.saves, crashSave{dir: dir, states: states}) })
	if r.ok(call(dir)) {
		r.update(func(p *crashPromise) { p.saves[len(p.saves)-1].done = true })
	}
}

func (r *crashRun) open() {
	r.note("open")
	d, err := Open(crashDir, &r.opts)
	if !r.ok(err) {
		return
	}
	r.db = d
	r.resume()
	// What recovery found is durable, and no failed write can return any more.
	r.update(func(p *crashPromise) {
		p.history = append(p.history, r.live)
		p.exists = true
		p.acked = len(p.history) - 1
		p.durable = len(p.history) - 1
		p.format = d.versions.format()
	})
}

func (r *crashRun) close() {
	if r.db != nil {
		r.note("close")
		r.settle(r.db.Close())
		r.db = nil
	}
	if open := r.fs.Handles(); len(open) > 0 {
		r.fail(fmt.Errorf("files left open: %q", open))
	}
}
