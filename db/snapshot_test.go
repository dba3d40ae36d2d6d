package db

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

func TestManySnapshotsCloseInAnyOrder(t *testing.T) {
	const total = 100_000
	r := newRig(t, Options{tick: time.Hour})
	k := []byte("k")
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	snaps := make([]*Snapshot, total)
	for i := range snaps {
		if i%1000 == 0 {
			must(t, r.Put(k, nthKey(i/1000)))
		}
		snaps[i] = r.NewSnapshot()
	}
	if points := len(r.views.newMerge().Snapshots); points != total/1000 {
		t.Errorf("a merge has %d points of view to keep", points)
	}
	start := time.Now()
	for n, i := range rng.Perm(total) {
		if n%(total/4) == 0 {
			must(t, r.Compact(nil, nil))
		}
		if n%100 == 0 {
			needValue(t, snaps[i], k, nthKey(i/1000))
		}
		must(t, snaps[i].Close())
	}
	// It takes some milliseconds, and half a minute if each Close looks at all.
	if took := time.Since(start); took > 10*time.Second || r.Stats().Snapshots != 0 {
		t.Errorf("closing took %v, and left %d", took, r.Stats().Snapshots)
	}
}

func TestQueueThroughSnapshotsLevelsOff(t *testing.T) {
	const maxSteps = 100
	rounds := soaked(t, 10_000)
	for name, round := range map[string]func(*fifo) (steps int64, err error){
		"a snapshot for each pop": func(q *fifo) (int64, error) {
			pushErr := q.push()
			s := q.db.NewSnapshot()
			steps, err := q.pop(s.NewIterator(nil))
			return steps, errors.Join(pushErr, err, s.Close())
		},
		"a transaction for each push and pop": func(q *fifo) (steps int64, err error) {
			return steps, q.db.Update(t.Context(), func(txn *Txn) error {
				q.tail++
				err := txn.Put(q.key(q.tail-1), nil)
				it := txn.NewIterator(nil)
				if !it.First() || string(it.Key()) != string(q.key(q.head)) || it.c.steps > 10*maxSteps {
					err = fmt.Errorf("the head is %q after %d steps", it.Key(), it.c.steps)
				}
				q.head++
				return errors.Join(err, txn.Delete(it.Key()), it.Close())
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			q := &fifo{db: newRig(t, Options{tick: time.Hour}).DB, prefix: 'q'}
			must(t, q.push())
			var total int64
			for range rounds {
				steps, err := round(q)
				must(t, err)
				total += steps
			}
			if total > maxSteps*int64(rounds) {
				t.Errorf("%d steps a round", total/int64(rounds))
			}
		})
	}
}

func TestOldSnapshotPassesItsDeletionsOnce(t *testing.T) {
	const total = 4000
	r := newRig(t, Options{})
	r.fill(0, total, 1)
	r.erase(0, total/2)
	s := r.NewSnapshot()
	r.erase(total/2, total)
	r.fill(0, 10, 1)
	for round := range 3 {
		it := s.NewIterator(nil)
		if !it.First() || string(it.Key()) != string(nthKey(total/2)) || round > 0 && it.c.steps > 100 {
			t.Errorf("round %d: at %q after %d steps", round, it.Key(), it.c.steps)
		}
		must(t, it.Close())
		needKeyCount(t, r, 10)
	}
	must(t, s.Close())
}

func TestStatsWaitsForNoWriter(t *testing.T) {
	r := newRig(t, Options{})
	must(t, r.Put([]byte("key"), []byte("value")))
	r.writes.mu.Lock()
	defer r.writes.mu.Unlock()
	got := make(chan Stats, 1)
	go func() { got <- r.Stats() }()
	if !soon(func() bool { return len(got) == 1 }) {
		t.Fatal("Stats waits for the write lock")
	}
	if s := <-got; s.UserBytes != 8 {
		t.Errorf("UserBytes = %d", s.UserBytes)
	}
}

func TestDowngradeChangesNoReadersView(t *testing.T) {
	const total = 1000
	for _, strip := range []bool{false, true} {
		r := newRig(t, Options{})
		r.fillTTL(0, total, 1, time.Second)
		early, txn := r.NewSnapshot(), r.Begin()
		its := []*Iterator{r.NewIterator(nil), early.NewIterator(nil), txn.NewIterator(nil)}
		r.clock.advance(time.Hour)
		must(t, r.Downgrade(strip))
		for i, it := range its {
			n := 0
			for it.Next() {
				n++
			}
			must(t, it.Close())
			if n != total {
				t.Errorf("iterator %d finds %d of %d pairs", i, n, total)
			}
		}
		needKeyCount(t, early, total)
		needKeys(t, r)
		needErr(t, "Commit", txn.Commit(nil), ErrConflict)
		must(t, r.Close()) // with early open, which must keep no page or file
	}
}

func BenchmarkSnapshot(b *testing.B) {
	for _, n := range []int{0, 600, 60_000} {
		d := mustOpen(b, b.TempDir(), Options{})
		k := []byte("hot")
		must(b, d.Put(k, k))
		snaps := []*Snapshot{d.NewSnapshot()}
		for range n {
			must(b, d.Put(k, k))
			snaps = append(snaps, d.NewSnapshot())
		}
		b.Run(fmt.Sprint("Get/overwrites=", n), func(b *testing.B) {
			for b.Loop() {
				if _, err := snaps[0].Get(k); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run(fmt.Sprint("Close/open=", n), func(b *testing.B) {
			for b.Loop() {
				if err := d.NewSnapshot().Close(); err != nil {
					b.Fatal(err)
				}
			}
		})
		must(b, d.Close())
	}
}
