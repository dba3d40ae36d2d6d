package cache_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/pagemem"
)

const page = pagemem.PageSize

var must = enginetest.Must

func total(shards [cache.Shards]cache.Counters) (sum cache.Counters) {
	for _, s := range shards {
		sum = cache.Counters{Load: sum.Load + s.Load, Hits: sum.Hits + s.Hits, Misses: sum.Misses + s.Misses, Evictions: sum.Evictions + s.Evictions}
	}
	return sum
}

// inFirstShard returns n ids, found by watching the counters.
func inFirstShard(t *testing.T, n int) (ids []pagemem.ID) {
	c := cache.NewBlocks(0)
	for i := int64(0); len(ids) < n; i++ {
		id := pagemem.ID{File: 1, Offset: i}
		c.Get(id)
		if c.Counters()[0].Misses > int64(len(ids)) {
			ids = append(ids, id)
		}
	}
	must(t, c.Close())
	return ids
}

func contents(id pagemem.ID, size int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%7d,", id.Offset), size/8+1)[:size]
}

// put returns the block pinned, or nil.
func put(c *cache.Blocks, id pagemem.ID, size int) *cache.Block {
	b := c.Reserve(id, size)
	if b != nil {
		copy(b.Bytes(), contents(id, size))
		b.Publish()
	}
	return b
}

func has(c *cache.Blocks, id pagemem.ID) bool {
	b := c.Get(id)
	if b != nil {
		b.Release()
	}
	return b != nil
}

func TestBlocksEvictTheLeastRecentlyUsed(t *testing.T) {
	c, ids := cache.NewBlocks(cache.Shards*3*page), inFirstShard(t, 5)
	for i, id := range ids {
		put(c, id, 100).Release()
		if i == 2 {
			has(c, ids[0])
		}
	}
	for i, want := range []bool{true, false, false, true, true} {
		if has(c, ids[i]) != want {
			t.Errorf("block %d is cached: %v", i, !want)
		}
	}
	want := cache.Counters{Load: 3 * page, Hits: 4, Misses: 2, Evictions: 2}
	if got := c.Counters(); got[0] != want || total(got) != want {
		t.Errorf("counters %+v, want %+v in the first shard alone", got, want)
	}
	must(t, c.Close())
}

func TestPinnedBlocksStay(t *testing.T) {
	c, ids := cache.NewBlocks(cache.Shards*2*page), inFirstShard(t, 20)
	first, second := put(c, ids[0], 4000), put(c, ids[1], 4000)
	if put(c, ids[2], 1) != nil {
		t.Fatal("a shard full of pinned blocks took another")
	}
	second.Release()
	for _, id := range ids[2:] {
		put(c, id, 4000).Release()
	}
	if !bytes.Equal(first.Bytes(), contents(ids[0], 4000)) || !has(c, ids[0]) || c.Close() == nil {
		t.Error("a pinned block has changed or gone, or Close does not report it")
	}
}

func TestOnlyPublishedBlocksAreFound(t *testing.T) {
	c, id := cache.NewBlocks(1<<20), pagemem.ID{File: 1}
	b := c.Reserve(id, 10)
	if has(c, id) || c.Reserve(id, 10) != nil {
		t.Error("a block that is being filled was handed out")
	}
	b.Release()
	if has(c, id) {
		t.Error("an abandoned block was handed out")
	}
	put(c, id, 10).Release()
	if !has(c, id) || total(c.Counters()).Load != page {
		t.Error("an abandoned block is not replaced")
	}
	must(t, c.Close())
}

func TestBlocksOfSeveralPages(t *testing.T) {
	c, ids := cache.NewBlocks(cache.Shards*8*page), inFirstShard(t, 10)
	for _, id := range ids[:8] {
		put(c, id, page-pagemem.HeaderSize).Release()
	}
	if put(c, ids[8], 8*page) != nil || c.Counters()[0].Evictions != 0 {
		t.Error("a block that is too large for its shard must evict nothing")
	}
	b := put(c, ids[9], 3*page-pagemem.HeaderSize)
	if got := c.Counters()[0]; got.Load != 8*page || got.Evictions != 3 || !has(c, ids[7]) {
		t.Errorf("after a block of three pages: %+v", got)
	}
	b.Release()
	must(t, c.Close())
}

func TestBlocksFillAnyCapacityExactly(t *testing.T) {
	for _, capacity := range []int64{0, 1, page - 1, page, 5*page + 1, 17 * page, 1 << 20} {
		c := cache.NewBlocks(capacity)
		for i := range int64(2000) {
			if b := put(c, pagemem.ID{File: 7, Offset: i * 2100}, 10); b != nil {
				b.Release()
			}
		}
		if load := total(c.Counters()).Load; load != capacity/page*page {
			t.Errorf("a full cache of %d bytes holds %d", capacity, load)
		}
		must(t, c.Close())
	}
}

func TestBlocksUnderConcurrentUse(t *testing.T) {
	const capacity, workers, rounds = 100 * page, 4, 5000
	c, seed := cache.NewBlocks(capacity), enginetest.Rand(t).Uint64()
	var all sync.WaitGroup
	for w := range uint64(workers) {
		all.Go(func() {
			rng := rand.New(rand.NewPCG(seed, w))
			for range rounds {
				id := pagemem.ID{Offset: rng.Int64N(150)}
				size := int(id.Offset * id.Offset * 37 % (4 * page))
				b := c.Get(id)
				if b == nil {
					b = put(c, id, size)
				}
				if load := total(c.Counters()).Load; load > capacity || b != nil && !bytes.Equal(b.Bytes(), contents(id, size)) {
					t.Errorf("block %v is wrong, or the load of %d too high", id, load)
					return
				}
				if b != nil {
					b.Release()
				}
			}
		})
	}
	all.Wait()
	if sum := total(c.Counters()); sum.Hits+sum.Misses != workers*rounds || sum.Hits == 0 || sum.Evictions == 0 {
		t.Errorf("counters %+v", sum)
	}
	must(t, c.Close())
}

type table struct {
	closed atomic.Bool
	open   *atomic.Int64
}

func (f *table) Close() error {
	f.open.Add(-1)
	if f.closed.Swap(true) {
		return errors.New("closed twice")
	}
	return nil
}

type tables struct {
	*cache.Tables[*table]
	t    testing.TB
	open atomic.Int64
}

func newTables(t testing.TB, capacity int) *tables {
	inner, err := cache.NewTables[*table](capacity, func(err error) { t.Error(err) })
	must(t, err)
	c := &tables{Tables: inner, t: t}
	t.Cleanup(func() {
		c.Clear()
		if c.open.Load() != 0 {
			t.Errorf("%d tables are left open", c.open.Load())
		}
	})
	return c
}

func (c *tables) get(num int) *cache.Table[*table] {
	pinned, err := c.Get(files.Num(num), true, func() (*table, error) { c.open.Add(1); return &table{open: &c.open}, nil })
	if err != nil || pinned.Value.closed.Load() {
		c.t.Errorf("table %d is not open: %v", num, err)
	}
	return pinned
}

func TestTablesHoldAnyCapacityExactly(t *testing.T) {
	for _, capacity := range []int{0, 1, 3, 16, 17, 100} {
		c := newTables(t, capacity)
		for num := range 300 {
			c.get(num).Release()
			if want := int64(min(num+1, capacity)); c.open.Load() != want || total(c.Counters()).Load != want {
				t.Fatalf("capacity %d: %d open after table %d", capacity, c.open.Load(), num)
			}
		}
	}
}

func TestTablesEvictTheLeastRecentlyUsed(t *testing.T) {
	var nums []int
	for probe, num := newTables(t, 0), 0; len(nums) < 4; num++ {
		probe.get(num).Release()
		if probe.Counters()[0].Misses > int64(len(nums)) {
			nums = append(nums, num)
		}
	}
	c := newTables(t, 3)
	var values []*table
	for _, i := range []int{0, 1, 2, 0, 3} {
		pinned := c.get(nums[i])
		values = append(values, pinned.Value)
		pinned.Release()
	}
	if got := c.Counters()[0]; !values[1].closed.Load() || got != (cache.Counters{Load: 3, Hits: 1, Misses: 4, Evictions: 1}) {
		t.Errorf("the oldest table is open, or the counters are wrong: %+v", got)
	}
}

func TestPinnedTablesStayOpen(t *testing.T) {
	c := newTables(t, 1)
	evicted, forgotten := c.get(1), c.get(2)
	c.Forget(2)
	if _, err := c.Get(3, true, func() (*table, error) { return nil, errors.ErrUnsupported }); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a failure to open gave %v", err)
	}
	if c.open.Load() != 2 || total(c.Counters()).Load != 0 {
		t.Errorf("%d are open, with %+v", c.open.Load(), total(c.Counters()))
	}
	evicted.Release()
	forgotten.Release()
	if c.open.Load() != 0 {
		t.Error("the last release does not close")
	}
}

func TestRepinCountsAndDeclines(t *testing.T) {
	c := newTables(t, 4)
	first := c.get(1)
	first.Release()
	repins := int64(0)
	for ; repins < 10_000 && c.Repin(first); repins++ {
		first.Release()
	}
	if hits := total(c.Counters()).Hits; repins == 0 || repins == 10_000 || hits != repins {
		t.Errorf("%d hits are counted for %d repins, which should end by themselves", hits, repins)
	}
	if !c.Repin(first) {
		t.Fatal("it still declines once its hits are counted")
	}
	first.Release()
	c.get(2).Release()
	c.get(3).Release()
	if c.Repin(first) {
		t.Error("it skips the LRU of a cache that is over half full")
	}
	c.Forget(2)
	c.Forget(1)
	if c.Repin(first) || c.open.Load() != 1 || total(c.Counters()).Hits != repins+1 {
		t.Errorf("a forgotten table can be pinned, or lost its hits: %+v", total(c.Counters()))
	}
}

func TestRepinRacesWithClosing(t *testing.T) {
	c := newTables(t, 100)
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			last := c.get(1)
			for i := range 20_000 {
				last.Release()
				if i%50 == 0 {
					c.Forget(1)
				}
				if !c.Repin(last) {
					last = c.get(1)
				} else if last.Value.closed.Load() {
					t.Error("it pinned a closed table")
				}
			}
			last.Release()
		})
	}
	all.Wait()
}

func TestTablesUnderConcurrentUse(t *testing.T) {
	c, seed := newTables(t, 5), enginetest.Rand(t).Uint64()
	var all sync.WaitGroup
	for w := range uint64(4) {
		all.Go(func() {
			rng := rand.New(rand.NewPCG(seed, w))
			for i := range 20_000 {
				c.get(rng.IntN(12)).Release()
				if i%10 == 0 {
					c.Forget(files.Num(rng.IntN(12)))
				}
			}
		})
	}
	all.Wait()
	if c.open.Load() > 5 {
		t.Errorf("%d tables stay open", c.open.Load())
	}
}

func BenchmarkBlocks(b *testing.B) {
	for name, blocks := range map[string]int64{"Hit": 500, "Miss": 1 << 30} {
		b.Run(name, func(b *testing.B) {
			c := cache.NewBlocks(4 << 20)
			for i := int64(0); b.Loop(); i++ {
				id := pagemem.ID{Offset: i % blocks}
				if block := c.Get(id); block != nil {
					block.Release()
					continue
				}
				block := c.Reserve(id, 4000)
				if block == nil { // the admission filter takes it at the second offer
					block = c.Reserve(id, 4000)
				}
				block.Publish()
				block.Release()
			}
			must(b, c.Close())
		})
	}
}

// BenchmarkLibraryBlocks does the work of BenchmarkBlocks on golang-lru, with the
// blocks on the Go heap.
func BenchmarkLibraryBlocks(b *testing.B) {
	for name, blocks := range map[string]int64{"Hit": 500, "Miss": 1 << 30} {
		b.Run(name, func(b *testing.B) {
			c, err := lru.New[pagemem.ID, []byte](4 << 20 / pagemem.PageSize)
			must(b, err)
			for i := int64(0); b.Loop(); i++ {
				id := pagemem.ID{Offset: i % blocks}
				if _, ok := c.Get(id); !ok {
					c.Add(id, make([]byte, 4000))
				}
			}
		})
	}
}

func BenchmarkTablesHit(b *testing.B) {
	c := newTables(b, 1000)
	for i := 0; b.Loop(); i++ {
		c.get(i % 500).Release()
	}
}
