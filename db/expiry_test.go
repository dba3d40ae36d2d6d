package db

import (
	"fmt"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
)

func (r *rig) needDeadline(key []byte, want time.Time) {
	r.t.Helper()
	it := r.NewIterator(nil)
	it.Seek(key)
	scanned := it.Deadline()
	must(r.t, it.Close())
	if got, err := r.Deadline(key); err != nil || !got.Equal(want) || !scanned.Equal(want) {
		r.t.Fatalf("the deadline of %q is %v, and %v in a scan, error %v; want %v", key, got, scanned, err, want)
	}
}

func (r *rig) needGone(key []byte) {
	r.t.Helper()
	_, err := r.Get(key)
	needErr(r.t, fmt.Sprintf("Get(%q)", key), err, ErrNotFound)
	if got := keysBothWays(r.t, r, &IterOptions{Prefix: key}); len(got) > 0 {
		r.t.Fatalf("a scan finds %q", got)
	}
}

func (r *rig) fillTTL(from, to, size int, ttl time.Duration) {
	r.t.Helper()
	for i := from; i < to; i++ {
		must(r.t, r.PutTTL(nthKey(i), noise(i, size), ttl))
	}
}

// sink rewrites all of one level into another, where the compactor leaves it.
func (r *rig) sink(from, to int) {
	r.t.Helper()
	r.compactor.pause()
	defer r.compactor.resume()
	if v := r.views.version(); v.Count(from) > 0 {
		must(r.t, r.compactor.runPlan(compaction.NewPlan(v, from, to, v.Tables(from)), r.views.newMerge()))
	}
	for table := range r.views.version().All() {
		r.compactor.facts[table.Num] = &compaction.Facts{Damaged: true}
	}
}

func TestDeadlines(t *testing.T) {
	r := newRig(t, Options{})
	k := []byte("k")
	v := []byte("v")
	start := r.clock.now()
	must(t, r.PutTTL(k, v, 1500*time.Microsecond))
	r.needDeadline(k, start.Add(2*time.Millisecond))
	must(t, r.Expire(k, start.Add(time.Second+time.Microsecond)))
	for range 2 { // from the log, then from a table
		r.reopen()
		r.needDeadline(k, start.Add(time.Second))
	}
	r.clock.advance(999 * time.Millisecond)
	needValue(t, r, k, v)
	r.clock.advance(time.Millisecond)
	r.needGone(k)
	_, err := r.Deadline(k)
	needErr(t, "Deadline", err, ErrNotFound)
	needErr(t, "Expire", r.Expire(k, start.Add(time.Hour)), ErrNotFound)
	needErr(t, "Persist", r.Persist(k), ErrNotFound)

	for _, clearDeadline := range []func() error{func() error { return r.Put(k, v) }, func() error { return r.Persist(k) }} {
		must(t, r.PutTTL(k, v, time.Second))
		must(t, clearDeadline())
		r.clock.advance(time.Hour)
		r.needDeadline(k, time.Time{})
		needValue(t, r, k, v)
	}
	for _, past := range []time.Time{r.clock.now(), time.Unix(0, 0), time.Unix(-1e12, 0)} {
		must(t, r.Put(k, v))
		must(t, r.PutUntil(k, v, past))
		r.needGone(k)
	}
	must(t, r.PutTTL([]byte("long"), v, math.MaxInt64))
	must(t, r.PutUntil([]byte("longer"), v, time.Unix(1<<60, 0)))
	must(t, r.Compact(nil, nil))
	needKeys(t, r, "long", "longer")
}

func TestBatchTTLCountsFromEachWrite(t *testing.T) {
	r, k := newRig(t, Options{}), []byte("k")
	var b Batch
	b.PutTTL(k, nil, time.Second)
	for range 2 {
		r.clock.advance(time.Hour)
		must(t, r.Write(&b, nil))
		r.needDeadline(k, r.clock.now().Add(time.Second))
	}
}

func TestBadDeadlinesWriteNothing(t *testing.T) {
	r, k := newRig(t, Options{}), []byte("k")
	must(t, r.Put(k, k))
	logged := r.Stats().LogBytes
	var b Batch
	b.Delete(k)
	b.PutTTL(k, nil, 0)
	for i, err := range []error{r.PutTTL(k, nil, 0), r.PutTTL(k, nil, -time.Second), r.PutUntil(k, nil, time.Time{}),
		r.Expire(k, time.Time{}), r.Write(&b, nil)} {
		if err == nil {
			t.Errorf("call %d succeeded", i)
		}
	}
	if s := r.Stats(); s.LogBytes != logged || s.Format != 1 {
		t.Errorf("%d bytes were logged, and the format is %d", s.LogBytes-logged, s.Format)
	}
}

func TestKeysWithoutDeadlinePayNothing(t *testing.T) {
	var sizes [2][2]int64
	for i := range sizes {
		var reads atomic.Int64
		r := newRig(t, Options{tick: time.Hour, Clock: func() time.Time { reads.Add(1); return time.Now() }})
		if i == 1 {
			must(t, r.Upgrade())
		}
		r.fill(0, 5000, 20)
		for k := range 5000 {
			needValue(t, r, nthKey(k), noise(k, 20))
		}
		if n := reads.Load(); n > 10 { // the compactor reads it when it starts
			t.Errorf("the clock was read %d times", n)
		}
		must(t, r.Flush())
		sizes[i] = [2]int64{r.Stats().LogBytes, tableBytesWritten(r.Stats())}
	}
	if sizes[0] != sizes[1] {
		t.Errorf("the bytes of log and table in each format: %v", sizes)
	}
}

// RocksDB 828, Badger 464. The older value starts at each depth, and the newer
// one expires at each point of its way down.
func TestExpiryUncoversNothing(t *testing.T) {
	k := []byte("k")
	stages := []func(*rig){
		func(r *rig) { must(r.t, r.Flush()) },
		func(r *rig) { r.sink(0, 4) },
		func(r *rig) { r.sink(4, 4) },
		func(r *rig) { r.sink(4, 5) },
		func(r *rig) { r.sink(5, 6) },
		func(r *rig) { must(r.t, r.Compact(nil, nil)) },
	}
	for depth := range stages {
		for expiresAt := range stages {
			for _, variant := range []string{"plain", "snapshot", "reopens", "compactor"} {
				t.Run(fmt.Sprint(depth, expiresAt, " ", variant), func(t *testing.T) {
					o, stages := Options{tick: time.Hour}, stages
					if variant == "compactor" {
						o.tick = 200 * time.Microsecond
					}
					r := newRig(t, o)
					must(t, r.Put(k, []byte("old")))
					for _, stage := range stages[:depth] {
						stage(r)
					}
					var snap *Snapshot
					if variant == "snapshot" {
						snap = r.NewSnapshot()
					}
					must(t, r.PutTTL(k, []byte("new"), time.Second))
					if variant == "compactor" { // it moves tables too, so leave the way down to it
						rest := func(r *rig) { r.idleScans(2) }
						stages = append(stages[:1:1], rest, (*rig).reopen, rest, stages[len(stages)-1], rest)
					}
					for i, stage := range stages {
						if i == expiresAt {
							r.clock.advance(time.Second)
							r.needGone(k)
						}
						stage(r)
						if variant == "reopens" {
							r.reopen()
						}
						if i < expiresAt {
							needValue(t, r, k, []byte("new"))
						} else {
							r.needGone(k)
						}
						if snap != nil {
							needValue(t, snap, k, []byte("old"))
						}
					}
					if snap != nil {
						must(t, snap.Close())
					}
					must(t, r.Compact(nil, nil))
					if tables, err := r.Tables(); len(tables) > 0 || err != nil {
						t.Errorf("tables remain: %v, %v", tables, err)
					}
				})
			}
		}
	}
}

func TestReadersJudgeExpiryAsOfTheirCreation(t *testing.T) {
	const total = 3000
	r := newRig(t, Options{WriteBufferSize: 64 << 10})
	r.fillTTL(0, total, 100, time.Second)
	early := r.NewSnapshot()
	it := r.NewIterator(nil)
	r.clock.advance(time.Second)
	late := r.NewSnapshot()
	for _, step := range []func(){func() { r.idleScans(2 * idleTicks) }, func() { must(t, r.Compact(nil, nil)) }, func() { r.idleScans(2) }} {
		step()
		needKeyCount(t, early, total)
		needKeys(t, late)
		needKeys(t, r)
	}
	must(t, early.Close())
	must(t, r.Compact(nil, nil))
	n := 0
	for ; it.Next(); n++ {
	}
	must(t, it.Close())
	if n != total {
		t.Errorf("the iterator found %d keys, want %d", n, total)
	}
	r.shrinksTo(64 << 10) // though late is still open
	must(t, late.Close())
}

// A reader that is held up must not judge a key's old version by the new time.
func TestRenewedKeyIsNeverMissing(t *testing.T) {
	k := []byte("lease")
	for name, read := range map[string]func(*DB) (bool, error){
		"Has": func(d *DB) (bool, error) { return d.Has(k) },
		"iterator": func(d *DB) (bool, error) {
			it := d.NewIterator(nil)
			return it.First(), it.Close()
		},
		"snapshot": func(d *DB) (bool, error) {
			s := d.NewSnapshot()
			has, err := s.Has(k)
			must(t, s.Close())
			return has, err
		},
	} {
		for _, flush := range []bool{false, true} {
			if flush && name == "snapshot" {
				continue // it reads the clock under a lock that a flush needs
			}
			var clock testClock
			var delay atomic.Pointer[func()]
			r := newRig(t, Options{tick: time.Hour, Clock: func() time.Time {
				if f := delay.Swap(nil); f != nil {
					(*f)()
				}
				return clock.now()
			}})
			must(t, r.PutTTL(k, nil, time.Second))
			r.compactor.pause() // only the reader is to read the clock
			delay.Store(new(func() {
				if flush {
					must(t, r.Flush())
				}
				must(t, r.PutTTL(k, nil, time.Hour))
				clock.advance(time.Minute)
			}))
			has, err := read(r.DB)
			r.compactor.resume()
			if !has || err != nil {
				t.Errorf("%s, flush %v: the key is missing: %v", name, flush, err)
			}
		}
	}
}

func TestClockJumps(t *testing.T) {
	r := newRig(t, Options{tick: time.Hour})
	for _, k := range []string{"deleted", "expired", "ranged"} {
		must(t, r.Put([]byte(k), []byte("old")))
		must(t, r.PutTTL([]byte(k), []byte("new"), time.Minute))
	}
	r.clock.advance(time.Hour)
	needKeys(t, r)
	must(t, r.Delete([]byte("deleted")))
	must(t, r.DeleteRange([]byte("r"), nil))
	r.clock.advance(-time.Hour)
	needKeys(t, r, "expired")
	needValue(t, r, []byte("expired"), []byte("new"))

	r.clock.advance(time.Hour)
	must(t, r.Flush())
	r.clock.advance(-time.Hour)
	needKeys(t, r)
}

// Badger 1124.
func TestExpiredSpaceReturns(t *testing.T) {
	const total, size = 2000, 500
	compact := func(r *rig) { must(r.t, r.Compact(nil, nil)) }
	for _, c := range []struct {
		name   string
		buffer int64
		live   int
		setUp  func(*rig)
	}{
		{"in the memtable", 4 << 20, 0, func(r *rig) { r.fillTTL(0, total, size, time.Second) }},
		{"in level 0", 4 << 20, 0, func(r *rig) { r.fillTTL(0, total, size, time.Second); must(r.t, r.Flush()) }},
		{"in many tables", 16 << 10, 0, func(r *rig) { r.fillTTL(0, total, size, time.Second) }},
		{"in the last level", 64 << 10, 0, func(r *rig) { r.fillTTL(0, total, size, time.Second); compact(r) }},
		{"among live keys", 64 << 10, total / 4, func(r *rig) {
			for i := 0; i < total; i += 4 {
				r.fillTTL(i, i+1, size, time.Hour)
				r.fillTTL(i+1, i+4, size, time.Second)
			}
		}},
		{"above older values", 64 << 10, 0, func(r *rig) { r.fill(0, total, size); compact(r); r.fillTTL(0, total, size, time.Second) }},
		{"small above large", 4 << 20, 0, func(r *rig) { r.fill(0, 10, 100<<10); compact(r); r.fillTTL(0, 10, 1, time.Second) }},
		{"small above large, flushed", 4 << 20, 0, func(r *rig) {
			r.fill(0, 10, 100<<10)
			compact(r)
			r.fillTTL(0, 10, 1, time.Second)
			must(r.t, r.Flush())
		}},
	} {
		for _, reopen := range []bool{false, true} {
			t.Run(fmt.Sprint(c.name, ", reopen ", reopen), func(t *testing.T) {
				r := newRig(t, Options{WriteBufferSize: c.buffer})
				c.setUp(r)
				if reopen {
					r.reopen()
				}
				r.idleScans(2 * idleTicks)
				r.clock.advance(time.Second)
				r.shrinksTo(int64(c.live*size)*3/2 + 200<<10)
				needKeyCount(t, r, c.live)
			})
		}
	}
}

func TestDashtableCollectsBeforeItSplits(t *testing.T) {
	const perRound, rounds = 300, 30
	var none func() error
	older := func(r *rig) { r.fill(0, perRound*rounds, 1) }
	for _, c := range []struct {
		name     string
		collects bool
		// before may return something to call at the end.
		before, afterFirstRound func(*rig) func() error
	}{
		{name: "alone", collects: true},
		{name: "beside a table", collects: true, before: func(r *rig) func() error {
			must(r.t, r.Put([]byte("z"), nil))
			must(r.t, r.Flush())
			return func() error { return r.Delete([]byte("z")) }
		}},
		{name: "above older versions", before: func(r *rig) func() error { older(r); return none }},
		{name: "above a table", before: func(r *rig) func() error { older(r); must(r.t, r.Flush()); return none }},
		{name: "above an immutable memtable", before: func(r *rig) func() error {
			older(r)
			r.versions.mu.Lock() // holds the flush up
			r.writes.mu.Lock()
			defer r.writes.mu.Unlock()
			r.writes.rotateMemtable()
			return func() error { r.versions.mu.Unlock(); return nil }
		}},
		{name: "under a snapshot", afterFirstRound: func(r *rig) func() error {
			s := r.NewSnapshot()
			return func() error { needKeyCount(r.t, s, perRound); return s.Close() }
		}},
		{name: "under an iterator", afterFirstRound: func(r *rig) func() error {
			it := r.NewIterator(nil)
			return func() error {
				for i := range perRound {
					if !it.Next() || string(it.Value()) != string(noise(i, 8)) {
						r.t.Fatalf("the iterator has lost key %d", i)
					}
				}
				return it.Close()
			}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, Options{tick: time.Hour})
			must(t, r.Upgrade())
			var finish func() error
			if c.before != nil {
				finish = c.before(r)
			}
			for i := range rounds {
				r.fillTTL(i*perRound, (i+1)*perRound, 8, time.Second)
				if i == 0 && c.afterFirstRound != nil {
					finish = c.afterFirstRound(r)
				}
				r.clock.advance(time.Second)
			}
			m, slots := r.views.peek().mems[0], 0
			for i := range perRound * rounds {
				if m.Get(nthKey(i), keys.MaxSeq, new(keys.Entry)) {
					slots++
				}
			}
			if c.collects && (m.IndexSize() > 0 || slots > 840) || !c.collects && slots != perRound*rounds {
				t.Errorf("%d keys have a slot, and splits took %d bytes", slots, m.IndexSize())
			}
			if finish != nil {
				must(t, finish())
			}
			needKeys(t, r)
			r.fill(0, 1, 8) // its slot may have been freed
			for _, step := range []func(){func() {}, r.reopen} {
				step()
				needKeys(t, r, string(nthKey(0)))
			}
		})
	}
}
