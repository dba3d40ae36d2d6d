package cache

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/pagemem"
)

// Blocks caches decoded blocks in page memory. Each shard owns a region with
// a sixteenth of the capacity, so the capacity is a true bound.
type Blocks struct {
	hasPairs atomic.Bool // it has been offered one
	_        padding
	shards   [Shards]blockShard
}

type blockShard struct {
	mu        sync.Mutex
	counters  Counters
	table     pagemem.Table[Block]
	lru       Block  // ring sentinel: lru.next is the most recently used
	spare     *Block // records to reuse, linked by next
	region    *pagemem.Region
	admission admissionFilter
	pairs     pairStore
	repins    atomic.Int64 // hits that counters and admission have not heard of
	_         padding
}

// Block is a cached block. Its record is reused for other blocks.
type Block struct {
	// state counts the pins, and has the flags and the tag below. It is zero
	// while the record holds no block. Repin adds pins without the shard's lock,
	// so eviction must claim the record.
	state      atomic.Uint64
	data       []byte
	id         pagemem.ID
	prev, next *Block
	run        pagemem.Run
}

const (
	filled   = 1 // the bytes are there, and the tag is set
	repinned = 2 // it has been used since it last took its place in the LRU order
	pin      = 4
	pinMask  = 1<<32 - pin
	tagMask  = 1<<64 - 1<<32 // bits of the id's hash
)

// claim takes a block that nobody has pinned out of Repin's reach.
func (b *Block) claim() bool {
	state := b.state.Load()
	return state&pinMask == 0 && b.state.CompareAndSwap(state, 0)
}

// NewBlocks returns a cache of at most capacity bytes.
func NewBlocks(capacity int64) *Blocks {
	c := new(Blocks)
	pages := capacity / pagemem.PageSize
	for i := range c.shards {
		s := &c.shards[i]
		s.region = pagemem.NewBounded((pages + int64(i)) / Shards * pagemem.PageSize)
		s.lru.prev, s.lru.next = &s.lru, &s.lru
	}
	return c
}

func (c *Blocks) shard(id pagemem.ID) *blockShard { return &c.shards[id.Hash()>>(64-shardBits)] }

// Get returns the block pinned, or nil.
func (c *Blocks) Get(id pagemem.ID) *Block {
	s := c.shard(id)
	s.mu.Lock()
	b := s.table.Get(id)
	if b != nil && b.state.Load()&filled != 0 {
		s.counters.Hits++
		s.admission.hit(1)
		b.state.Add(pin)
		b.unlink()
		s.pushFront(b)
	} else {
		s.collectHits()
		s.counters.Misses++
		s.admission.miss()
		b = nil
	}
	s.mu.Unlock()
	return b
}

// Repin pins a Block that Get once returned for id, if it still holds that id. It
// takes no lock: the block moves up the LRU order when eviction comes to it.
func (c *Blocks) Repin(b *Block, id pagemem.ID) bool {
	hash, state := id.Hash(), b.state.Load()
	if state&(tagMask|filled) != hash&tagMask|filled || !b.state.CompareAndSwap(state, (state+pin)|repinned) {
		return false
	}
	if b.id != id {
		b.Release()
		return false
	}
	c.shards[hash>>(64-shardBits)].repins.Add(1)
	return true
}

// collectHits takes over the hits that Repin has counted. The caller holds the lock.
func (s *blockShard) collectHits() {
	if s.repins.Load() > 0 {
		hits := s.repins.Swap(0)
		s.counters.Hits += hits
		s.admission.hit(hits)
	}
}

// Reserve makes room for a block and returns it pinned, for the caller to
// fill in and Publish. It returns nil if the block is too large for its shard,
// pinned blocks are in the way, another caller has the same id in hand, or the
// shard is thrashing and has not been offered the block lately.
func (c *Blocks) Reserve(id pagemem.ID, size int) *Block {
	s := c.shard(id)
	if pagemem.PagesFor(size) > s.region.MaxPages() {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counters.Evictions > 0 && !s.admission.admits(id, s.region.Budget()/pagemem.PageSize) {
		return nil
	}
	if old := s.table.Get(id); old != nil {
		if old.state.Load() != 0 {
			return nil
		}
		s.evict(old) // it was reserved and never published
	}
	b := s.makeRoom(id, size)
	if b == nil {
		return nil
	}
	b.id = id
	b.data = b.run.Bytes()[:size]
	b.state.Store(pin)
	s.table.Add(id, b)
	s.pushFront(b)
	return b
}

// makeRoom returns an unlinked record with a run for size bytes, or nil.
func (s *blockShard) makeRoom(id pagemem.ID, size int) *Block {
	pages := pagemem.PagesFor(size)
	for range 4 {
		if s.counters.Load+int64(pages)*pagemem.PageSize <= s.region.Budget() {
			if run, ok := s.region.Alloc(pagemem.Block, id, size); ok {
				return s.adopt(run)
			}
		}
		victim := s.claimOldest()
		if victim == nil {
			return nil
		}
		// The usual case in a full cache: take over the victim's pages.
		if victim.run.Pages() == pages {
			s.remove(victim)
			victim.run.Label(pagemem.Block, id)
			return victim
		}
		// Pages must be adjacent, so a longer run displaces the victim's
		// neighbours too. Evicting by age alone could empty the shard first.
		var ids [8]pagemem.ID
		for _, id := range s.region.Neighbours(ids[:0], victim.run, pages) {
			if b := s.table.Get(id); b != nil && b != victim && b.claim() {
				s.evict(b)
			}
		}
		s.evict(victim)
	}
	return nil
}

// claimOldest claims the least recently used block that is not pinned, or returns nil.
func (s *blockShard) claimOldest() *Block {
	const maxMoves = 64 // that one eviction spends on repinned blocks
	moves := 0
	for b := s.lru.prev; b != &s.lru; {
		newer := b.prev
		if b.state.Load()&repinned != 0 && moves < maxMoves && newer != &s.lru {
			moves++
			b.state.And(^uint64(repinned))
			b.unlink()
			s.pushFront(b)
		} else if b.claim() {
			return b
		}
		b = newer
	}
	return nil
}

func (s *blockShard) adopt(run pagemem.Run) *Block {
	b := s.spare
	if b == nil {
		b = new(Block)
	}
	s.spare, b.run = b.next, run
	s.counters.Load += int64(run.Pages()) * pagemem.PageSize
	return b
}

func (s *blockShard) remove(b *Block) {
	s.counters.Evictions++
	s.table.Delete(b.id)
	if b.id.File == pairFile {
		s.pairs.forgetPage(pageSerial(b.id.Offset))
	}
	b.unlink()
}

func (s *blockShard) evict(b *Block) {
	s.remove(b)
	s.counters.Load -= int64(b.run.Pages()) * pagemem.PageSize
	s.region.Free(b.run)
	b.next, s.spare = s.spare, b
}

func (s *blockShard) pushFront(b *Block) {
	b.prev, b.next = &s.lru, s.lru.next
	b.next.prev, s.lru.next = b, b
}

func (b *Block) unlink() { b.prev.next, b.next.prev = b.next, b.prev }

// Bytes returns the block's contents, good until Release.
func (b *Block) Bytes() []byte { return b.data }

// Publish lets Get find a reserved block. It stays pinned.
func (b *Block) Publish() { b.state.Add(b.id.Hash()&tagMask | filled) }

// Release drops the caller's pin.
func (b *Block) Release() { b.state.Add(^uint64(pin - 1)) }

// Counters returns each shard's counters.
func (c *Blocks) Counters() (all [Shards]Counters) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		s.collectHits()
		all[i] = s.counters
		s.mu.Unlock()
	}
	return all
}

// Close frees the cache, and reports any block that is still pinned.
func (c *Blocks) Close() (err error) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		counted := s.counters.Evictions
		for b := s.lru.next; b != &s.lru; {
			b = b.next
			if b.prev.claim() {
				s.evict(b.prev)
			}
		}
		s.counters.Evictions = counted
		err = errors.Join(err, s.region.Close())
		s.mu.Unlock()
	}
	return err
}
