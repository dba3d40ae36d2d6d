package cache

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

func nthPair(i, version int) *keys.Entry {
	return &keys.Entry{Key: fmt.Appendf(nil, "key%d", i), Trailer: keys.MakeTrailer(keys.SeqNum(version), keys.Set),
		Value: bytes.Repeat([]byte{byte(i + version)}, (i+version)%200)}
}

func totalLoad(c *Blocks) (load int64) {
	for _, shard := range c.Counters() {
		load += shard.Load
	}
	return load
}

// Whatever is evicted meanwhile, a hit gives the key's latest entry.
func TestPairsAmongBlocks(t *testing.T) {
	const capacity = 1 << 20
	rng, c := enginetest.Rand(t), NewBlocks(capacity)
	for i := range c.shards { // so that the serial numbers wrap around
		c.shards[i].pairs.oldest, c.shards[i].pairs.next = 1<<32-20, 1<<32-20
	}
	latest, hits := map[int]int{}, 0
	var e keys.Entry
	for step := 1; step < 100_000; step++ {
		i := rng.IntN(1 << rng.IntN(15))
		switch rng.IntN(10) {
		case 0:
			if b := c.Reserve(pagemem.ID{File: 1, Offset: int64(step)}, rng.IntN(3*pagemem.PageSize)); b != nil {
				clear(b.Bytes())
				b.Publish()
				b.Release()
			}
		case 1, 2, 3:
			latest[i] = step
			c.AddPair(nthPair(i, step), Stamp(step))
		default:
			want := nthPair(i, latest[i])
			if stamp, ok := c.GetPair(want.Key, 0, Stamp(step), &e); ok {
				hits++
				if stamp != Stamp(latest[i]) || !enginetest.Same(&e, want) {
					t.Fatalf("key %d has stamp %d and entry %v, want those of step %d", i, stamp, e, latest[i])
				}
			}
		}
	}
	if load := totalLoad(c); hits < 20_000 || load > capacity {
		t.Errorf("%d hits, and a load of %d", hits, load)
	}
	enginetest.Must(t, c.Close())
}

func TestPairStamps(t *testing.T) {
	c, old, fresh := NewBlocks(1<<20), nthPair(1, 1), nthPair(1, 2)
	var e keys.Entry
	c.AddPair(fresh, 5)
	c.AddPair(old, 4)
	for _, q := range []struct {
		least, most Stamp
		want        bool
	}{{0, 4, false}, {6, 9, false}, {5, 5, true}, {0, 9, true}} {
		if stamp, ok := c.GetPair(fresh.Key, q.least, q.most, &e); ok != q.want || ok && (stamp != 5 || !enginetest.Same(&e, fresh)) {
			t.Errorf("from %d to %d: stamp %d, %v", q.least, q.most, stamp, ok)
		}
	}
	load := totalLoad(c)
	for stamp := range Stamp(1000) {
		c.AddPair(fresh, stamp)
	}
	if stamp, _ := c.GetPair(fresh.Key, 0, 2000, &e); stamp != 999 || totalLoad(c) != load {
		t.Errorf("renewing a pair left stamp %d, and took %d bytes", stamp, totalLoad(c)-load)
	}
	enginetest.Must(t, c.Close())
}

func TestHotPairsOutlastAStreamOfOthers(t *testing.T) {
	const hot = 500
	c, misses := NewBlocks(2<<20), 0
	var e keys.Entry
	for i := range hot {
		c.AddPair(nthPair(i, 0), 0)
	}
	for i := range 100_000 {
		c.AddPair(nthPair(hot+i, 0), 0)
		if _, ok := c.GetPair(nthPair(i%hot, 0).Key, 0, 0, &e); !ok {
			misses++
			c.AddPair(nthPair(i%hot, 0), 0)
		}
	}
	if misses > 4*hot {
		t.Errorf("%d hot pairs missed %d times", hot, misses)
	}
	enginetest.Must(t, c.Close())
}
