package db

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"
)

// fifo is a queue of keys under a prefix. A backward one is popped with Last.
type fifo struct {
	db         *DB
	prefix     byte
	backward   bool
	head, tail int
}

func (q *fifo) key(n int) []byte {
	if q.backward != (q.db.order != nil) {
		n = 1e9 - n
	}
	return fmt.Appendf(nil, "%c%015d", q.prefix, n)
}

func (q *fifo) push() error {
	q.tail++
	return q.db.Put(q.key(q.tail-1), make([]byte, 100))
}

func (q *fifo) iterator() *Iterator {
	o := IterOptions{From: []byte{q.prefix}, To: []byte{q.prefix + 1}}
	if q.db.order != nil {
		o.From, o.To = o.To, o.From
	}
	return q.db.NewIterator(&o)
}

// pop closes it, and returns how many entries it had to look at.
func (q *fifo) pop(it *Iterator) (steps int64, err error) {
	if q.backward {
		it.Last()
	} else {
		it.First()
	}
	want := q.key(q.head)
	q.head++
	if !bytes.Equal(it.Key(), want) {
		err = fmt.Errorf("the head of the queue is %q, want %q", it.Key(), want)
	}
	steps = it.c.steps
	return steps, errors.Join(err, it.Close(), q.db.Delete(want))
}

// RocksDB 10300, LevelDB 610. A step takes under 200 ns, so 100 of them are
// within 20 µs. Passing every deletion would take thousands a round.
func TestQueueCostLevelsOff(t *testing.T) {
	const windows, maxSteps = 4, 100
	rounds, backlog := 40_000, 20_000
	if builtWithRace() { // one goroutine does all of it
		rounds, backlog = 4000, 2000
	}
	for _, c := range []struct {
		name            string
		queues, backlog int
		backward        bool
		order           *Comparer
		// overlap makes every queue's iterator before it moves any, as
		// concurrent consumers do.
		overlap bool
		watched bool // by a reader whose iterator is always a round late
	}{
		{name: "plain", queues: 1},
		{name: "backlog", queues: 1, backlog: backlog},
		{name: "several", queues: 5, backlog: 100},
		{name: "backward", queues: 2, backlog: 100, backward: true},
		{name: "reversed order", queues: 2, backlog: 100, order: reversed},
		{name: "concurrent consumers", queues: 3, backlog: 100, overlap: true},
		{name: "concurrent reader", queues: 1, backlog: 100, watched: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, Options{WriteBufferSize: 1 << 20, Comparer: c.order, tick: 250 * time.Millisecond})
			queues := make([]fifo, c.queues)
			iterators := make([]*Iterator, c.queues)
			for i := range queues {
				queues[i] = fifo{db: r.DB, prefix: byte('a' + i), backward: c.backward}
				for range c.backlog {
					must(t, queues[i].push())
				}
			}
			var perRound []int64
			for range windows {
				var total int64
				for range rounds / windows / c.queues {
					var late *Iterator
					if c.watched {
						late = r.NewIterator(nil)
					}
					for i := range queues {
						must(t, queues[i].push())
						if c.overlap {
							iterators[i] = queues[i].iterator()
						}
					}
					for i := len(queues) - 1; i >= 0; i-- {
						if !c.overlap {
							iterators[i] = queues[i].iterator()
						}
						steps, err := queues[i].pop(iterators[i])
						must(t, err)
						total += steps
					}
					if late != nil {
						if q := &queues[0]; !late.First() || !bytes.Equal(late.Key(), q.key(q.head-1)) {
							t.Fatalf("the late reader is at %q", late.Key())
						}
						total += late.c.steps
						must(t, late.Close())
					}
				}
				perRound = append(perRound, total/int64(rounds/windows))
				if slices.Max(perRound) > maxSteps {
					t.Fatalf("steps a round, in each window: %v", perRound)
				}
			}
			t.Logf("steps a round, in each window: %v", perRound)
		})
	}
}

// Nearly all keys are deleted at any time, so cursors rely on cached spans,
// while writers revive keys inside them. Each iterator is held against what was
// true when it was made, however late it moves.
func TestTombstoneSpansHideNoLiveKey(t *testing.T) {
	const total, workers, steps = 400, 3, 4000
	seed := testSeed(t)
	for _, order := range []*Comparer{nil, reversed} {
		r := newRig(t, Options{WriteBufferSize: 128 << 10, Comparer: order, tick: time.Hour})
		// Some keys are the very next after another, and one is empty.
		all := [][]byte{{}}
		for i := 1; i < total; i++ {
			all = append(all, append(nthKey(i/3), make([]byte, i%3)...))
		}
		slices.SortFunc(all, r.order.Compare)

		var truth sync.Mutex // makes a write and its record one step
		var deadlines [total]time.Time
		var scans, spanned int
		write := func(rng *rand.Rand) error {
			truth.Lock()
			defer truth.Unlock()
			var b Batch
			switch i, n := rng.IntN(total), rng.IntN(10); {
			case n < 2:
				b.Put(all[i], nil)
				deadlines[i] = r.clock.now().Add(time.Hour)
			case n < 5:
				ttl := time.Duration(1+rng.IntN(8)) * time.Millisecond
				b.PutTTL(all[i], nil, ttl)
				deadlines[i] = r.clock.now().Add(ttl)
			case n < 8:
				r.clock.advance(time.Duration(rng.IntN(3)) * time.Millisecond)
			default:
				for end := min(total, i+rng.IntN(total/2)); i < end; i++ {
					b.Delete(all[i])
					deadlines[i] = time.Time{}
				}
			}
			return r.Write(&b, nil)
		}
		// open returns a function that moves an iterator about, and closes it.
		open := func(rng *rand.Rand) func() error {
			truth.Lock()
			defer truth.Unlock()
			it := r.NewIterator(nil)
			var live [][]byte
			for i, deadline := range deadlines {
				if deadline.After(r.clock.now()) {
					live = append(live, all[i])
				}
			}
			return func() error {
				target := all[rng.IntN(total)]
				pos, _ := slices.BinarySearchFunc(live, target, r.order.Compare)
				ok, step, move := it.Seek(target), 1, it.Next
				if rng.IntN(2) == 0 {
					step, move = -1, it.Prev
				}
				for ; ; pos, ok = pos+step, move() {
					if want := pos >= 0 && pos < len(live); ok != want || ok && !bytes.Equal(it.Key(), live[pos]) {
						return errors.Join(fmt.Errorf("from %q by %d: at %q, want number %d of %q", target, step, it.Key(), pos, live), it.Close())
					}
					if pos+step < -1 || pos+step > len(live) {
						break
					}
				}
				truth.Lock()
				defer truth.Unlock()
				cache := &it.c.view.tombstones
				cache.mu.Lock()
				scans = scans + 1
				spanned = spanned + min(1, len(cache.spans))
				cache.mu.Unlock()
				return it.Close()
			}
		}

		var wg sync.WaitGroup
		for w := range uint64(workers) {
			wg.Go(func() {
				rng := rand.New(rand.NewPCG(seed, w))
				var waiting []func() error
				var err error
				for i := 0; i < steps && err == nil; i++ {
					if n := rng.IntN(8); n < 3 {
						err = write(rng)
					} else if n < 5 || len(waiting) == 0 {
						waiting = append(waiting, open(rng))
					} else {
						j := rng.IntN(len(waiting))
						err = waiting[j]()
						waiting = slices.Delete(waiting, j, j+1)
					}
				}
				for _, check := range waiting {
					err = errors.Join(err, check())
				}
				if err != nil {
					t.Errorf("reversed %v: %v", order != nil, err)
				}
			})
		}
		wg.Wait()
		if spanned < scans/2 {
			t.Errorf("only %d of %d iterators had a span", spanned, scans)
		}
	}
}

func BenchmarkQueue(b *testing.B) {
	for _, backlog := range []int{0, 100_000} {
		b.Run(fmt.Sprint("backlog=", backlog), func(b *testing.B) {
			q := fifo{db: mustOpen(b, b.TempDir(), Options{}), prefix: 'q'}
			for range backlog {
				must(b, q.push())
			}
			for b.Loop() {
				err := q.push()
				if _, popErr := q.pop(q.iterator()); err != nil || popErr != nil {
					b.Fatal(err, popErr)
				}
			}
			must(b, q.db.Close())
		})
	}
}
