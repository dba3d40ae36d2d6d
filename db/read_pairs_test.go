package db

import (
	"math/rand/v2"
	"testing"
	"time"
)

// Every key is read often enough to be cached, between changes of every kind.
func TestCachedPairsFollowEveryChange(t *testing.T) {
	const total = 300
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	r := newRig(t, Options{WriteBufferSize: 8 << 10})
	var now [total][]byte
	check := func(src source, want [total][]byte) {
		t.Helper()
		for i, value := range want {
			if value != nil {
				needValue(t, src, nthKey(i), value)
			} else if has, err := src.Has(nthKey(i)); has || err != nil {
				t.Fatalf("deleted key %d is back: %v", i, err)
			}
		}
	}
	snap, then := r.NewSnapshot(), now
	for step := range 200 {
		from := rng.IntN(total)
		to := min(total, from+1+rng.IntN(1<<rng.IntN(9)))
		switch rng.IntN(8) {
		case 0:
			must(t, r.DeleteRange(nthKey(from), nthKey(to)))
			clear(now[from:to])
		case 1:
			must(t, r.Compact(nthKey(from), nthKey(to)))
		case 2:
			must(t, snap.Close())
			snap, then = r.NewSnapshot(), now
		case 3:
			must(t, r.PutTTL(nthKey(from), []byte("brief"), time.Second))
			must(t, r.Flush())
			now[from] = []byte("brief")
			check(r, now)
			r.clock.advance(time.Second)
			now[from] = nil
		default:
			for i := from; i < to; i++ {
				now[i] = noise(step, 40)
				must(t, r.Put(nthKey(i), now[i]))
			}
			must(t, r.Flush())
		}
		for range rng.IntN(3) { // sometimes several flushes pass unseen
			check(snap, then)
			check(r, now)
		}
	}
	must(t, snap.Close())
}

func TestCachedPairNeedsNoTableEvenAfterAFlush(t *testing.T) {
	r := newRig(t, Options{tick: time.Hour})
	r.fill(0, 1000, 100)
	must(t, r.Compact(nil, nil))
	r.compactor.pause()
	defer r.compactor.resume()
	tablesUsed := func() int64 {
		before := r.Stats().TableCache
		needValue(t, r, nthKey(7), noise(7, 100))
		after := r.Stats().TableCache
		return after.Hits + after.Misses - before.Hits - before.Misses
	}
	for i, want := range []int64{1, 1, 0, 0} { // the block is cached first, and then the pair
		if n := tablesUsed(); n != want {
			t.Errorf("read %d used %d tables, want %d", i, n, want)
		}
	}
	r.fill(500, 501, 1)
	must(t, r.Flush())
	if n := tablesUsed(); n != 0 {
		t.Errorf("after a flush of another key, a read used %d tables", n)
	}
}

// A merge may drop or strip an entry with a deadline that a reader of an earlier
// view still sees. What later readers cache must not reach that one.
func TestCachedPairsDoNotReachEarlierViews(t *testing.T) {
	brief := []byte("brief")
	lasting := []byte("lasting")
	r := newRig(t, Options{tick: time.Hour})
	r.fill(0, 10, 10)
	must(t, r.Compact(nil, nil))
	must(t, r.PutTTL(brief, brief, time.Second))
	must(t, r.PutTTL(lasting, lasting, 2*time.Hour))
	must(t, r.Flush())
	snap, it := r.NewSnapshot(), r.NewIterator(nil)
	r.clock.advance(time.Hour)
	must(t, r.Downgrade(true))
	for range 3 {
		r.needGone(brief)
		needValue(t, r, lasting, lasting)
	}
	if !it.Seek(lasting) || it.Deadline().IsZero() {
		t.Error("an earlier iterator finds no deadline")
	}
	must(t, it.Close())
	needValue(t, snap, brief, brief)
	must(t, snap.Close())
}
