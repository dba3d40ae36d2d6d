package cache

import (
	"io"
	"math"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dashkv/dashkv/internal/files"
)

// Tables keeps tables open. The shards share one capacity, so that it holds
// exactly, even when it is below the number of shards.
type Tables[T io.Closer] struct {
	capacity int64
	report   func(error)
	shards   [Shards]tableShard[T]
	count    atomic.Int64
}

type tableShard[T io.Closer] struct {
	mu       sync.Mutex
	counters Counters
	lru      *simplelru.LRU[files.Num, *Table[T]]
	_        padding
}

// Table is an open table. It is closed once it is neither cached nor pinned.
type Table[T io.Closer] struct {
	Value  T
	report func(error)
	_      padding
	// state's low half counts the pins, plus one while the table is cached. Its
	// high half counts the hits by Repin that its shard has not yet heard of.
	state atomic.Int64
}

const (
	repinHit  = 1 << 32
	maxRepins = 255
)

// collectHits takes over the hits that t has counted. The caller holds the lock.
func (s *tableShard[T]) collectHits(t *Table[T]) {
	if hits := t.state.Load() / repinHit; hits > 0 {
		t.state.Add(-hits * repinHit)
		s.counters.Hits += hits
	}
}

// NewTables returns a cache of at most capacity tables. Whoever lets go of a
// table last closes it, and passes a failure to report.
func NewTables[T io.Closer](capacity int, report func(error)) (*Tables[T], error) {
	c := &Tables[T]{capacity: int64(capacity), report: report}
	for i := range c.shards {
		lru, err := simplelru.NewLRU[files.Num, *Table[T]](math.MaxInt, nil)
		if err != nil {
			return nil, err
		}
		c.shards[i].lru = lru
	}
	return c, nil
}

func shardOf(num files.Num) int { return int(uint64(num) * 0x9e3779b97f4a7c15 >> (64 - shardBits)) }

// Roomy reports whether the cache is at most half full. No eviction is near
// then, so a table can be used without being marked as used.
func (c *Tables[T]) Roomy() bool { return c.count.Load() <= c.capacity/2 }

// Repin pins a table that Get once returned, and takes no lock. It
// declines unless the cache is Roomy, and also now and then, to let a Get through.
func (c *Tables[T]) Repin(t *Table[T]) bool {
	state := t.state.Load()
	return state%repinHit > 0 && state < maxRepins*repinHit && c.Roomy() &&
		t.state.CompareAndSwap(state, state+repinHit+1)
}

// Get returns table num pinned. On a miss it calls open, with no lock held, and
// caches the table only with keep.
func (c *Tables[T]) Get(num files.Num, keep bool, open func() (T, error)) (*Table[T], error) {
	s := &c.shards[shardOf(num)]
	s.mu.Lock()
	if t, ok := s.lru.Get(num); ok {
		s.counters.Hits++
		s.collectHits(t)
		t.state.Add(1)
		s.mu.Unlock()
		return t, nil
	}
	s.counters.Misses++
	s.mu.Unlock()

	value, err := open()
	if err != nil {
		return nil, err
	}
	t := &Table[T]{Value: value, report: c.report}
	t.state.Store(1)
	s.mu.Lock()
	// Of two callers that raced to open a table, the second keeps its own.
	cached := keep && c.capacity > 0 && !s.lru.Contains(num)
	if cached {
		t.state.Add(1)
		s.lru.Add(num, t)
	}
	s.mu.Unlock()
	if cached && c.count.Add(1) > c.capacity {
		c.evictOne(shardOf(num))
	}
	return t, nil
}

// evictOne drops the oldest table of the shard that has just grown or, if the
// newcomer is alone there, of the next shard that has any.
func (c *Tables[T]) evictOne(grown int) {
	for i := range Shards + 1 {
		s := &c.shards[(grown+i)%Shards]
		var t *Table[T]
		s.mu.Lock()
		if n := s.lru.Len(); n > 1 || n == 1 && i > 0 {
			_, t, _ = s.lru.RemoveOldest()
			s.counters.Evictions++
			s.collectHits(t)
		}
		s.mu.Unlock()
		if t != nil {
			c.count.Add(-1)
			t.Release()
			return
		}
	}
}

// Release drops the caller's pin.
func (t *Table[T]) Release() {
	if t.state.Add(-1)%repinHit == 0 {
		if err := t.Value.Close(); err != nil {
			t.report(err)
		}
		t.Value = *new(T) // t itself may be kept, for Repin
	}
}

// Forget drops table num, whose file is about to go.
func (c *Tables[T]) Forget(num files.Num) {
	s := &c.shards[shardOf(num)]
	s.mu.Lock()
	t, ok := s.lru.Peek(num)
	if ok {
		s.lru.Remove(num)
		s.collectHits(t)
	}
	s.mu.Unlock()
	if ok {
		c.count.Add(-1)
		t.Release()
	}
}

// Counters returns each shard's counters.
func (c *Tables[T]) Counters() (all [Shards]Counters) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		for _, t := range s.lru.Values() {
			s.collectHits(t)
		}
		all[i] = s.counters
		all[i].Load = int64(s.lru.Len())
		s.mu.Unlock()
	}
	return all
}

// Clear drops every table.
func (c *Tables[T]) Clear() {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		nums := s.lru.Keys()
		s.mu.Unlock()
		for _, num := range nums {
			c.Forget(num)
		}
	}
}
