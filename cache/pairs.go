package cache

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

// The block cache also holds single pairs that are read often. A hit on one skips
// the filters, the index and the search of a block, and it takes the room of the
// pair and not of its whole block.
//
// A shard appends pairs to pages that stand in its LRU order among the blocks, so
// the two share the capacity as the load asks. The pages leave oldest first. A
// pair that is hit in an old page is appended again, which keeps the hot ones
// close together. Much of their gain is that they then fit the processor's cache,
// so they may take only a part of a large capacity.
//
//	pair: stamp (8 bytes) | trailer (8) | key length (2) | value length (2) | key | value
const (
	pairHeaderSize = 20
	pairAlign      = 8
	pairPageSize   = pagemem.PageSize - pagemem.HeaderSize
	// A larger pair is most of its block anyway.
	maxPairSize = pairPageSize / 3
)

// pairPages returns how many of a shard's pages may hold pairs: a power of two,
// or none. Over all shards that is up to half the capacity, and at most 4 MiB or
// a 64th of it.
func pairPages(shardPages int64) int {
	const usual, most = 4 << 20 / Shards / pagemem.PageSize, 1 << 16
	pages := min(shardPages/2, max(usual, shardPages/64), most)
	if pages < 4 {
		return 0
	}
	return 1 << (bits.Len64(uint64(pages)) - 1)
}

// Stamp is what the caller knows of a pair's age. The cache only keeps it.
type Stamp int64

// pairSeed is secret, so that no choice of keys can crowd one bucket.
var pairSeed = maphash.MakeSeed()

// pairStore is a shard's pairs. The shard's lock guards it.
type pairStore struct {
	index pairIndex
	// pages is a ring, by serial number. It holds those from oldest up to next,
	// where they have not been evicted. It is nil until the first pair comes.
	pages        []pairPage
	oldest, next pageSerial
	used         int  // bytes of the newest page
	crowded      bool // a page has been evicted
}

type pairPage struct {
	block *Block // nil once evicted
	data  *[pairPageSize]byte
}

// id names a page of pairs in the shard's table. Such a page is never pinned,
// since pairs are copied under the lock.
func (n pageSerial) id() pagemem.ID { return pagemem.ID{File: pairFile, Offset: int64(n)} }

const pairFile = 1<<64 - 1

func (p *pairStore) page(n pageSerial) *pairPage {
	if n-p.oldest >= p.next-p.oldest {
		return nil
	}
	if page := &p.pages[int(n)&(len(p.pages)-1)]; page.block != nil {
		return page
	}
	return nil
}

// storedPair is a pair and whatever follows it in its page.
type storedPair []byte

func (p storedPair) stamp() Stamp { return Stamp(binary.LittleEndian.Uint64(p)) }

func (p storedPair) setStamp(s Stamp) { binary.LittleEndian.PutUint64(p, uint64(s)) }

func (p storedPair) key() []byte { return p[pairHeaderSize:][:binary.LittleEndian.Uint16(p[16:])] }

// find returns key's slot and pair, or nil.
func (p *pairStore) find(h pairHash, key []byte) (*pairSlot, storedPair) {
	if p.pages == nil {
		return nil, nil
	}
	bucket := p.index.bucket(h)
	for i := range bucket {
		slot := &bucket[i]
		if !slot.matches(h) {
			continue
		}
		if page := p.page(slot.page()); page != nil {
			if pair := storedPair(page.data[slot.offset():]); string(pair.key()) == string(key) {
				return slot, pair
			}
		}
	}
	return nil, nil
}

// GetPair copies key's entry to e, whose Value it reuses, and returns its stamp.
// It passes over one whose stamp is not from least to most.
func (c *Blocks) GetPair(key []byte, least, most Stamp, e *keys.Entry) (_ Stamp, ok bool) {
	if !c.hasPairs.Load() || pairHeaderSize+len(key) > maxPairSize {
		return 0, false
	}
	h := pairHash(maphash.Bytes(pairSeed, key))
	s := &c.shards[h.shard()]
	s.mu.Lock()
	slot, pair := s.pairs.find(h, key)
	if slot == nil || pair.stamp() < least || pair.stamp() > most {
		s.mu.Unlock()
		return 0, false
	}
	stamp := pair.stamp()
	value := pair[pairHeaderSize+len(key):][:binary.LittleEndian.Uint16(pair[18:])]
	e.Key = key
	e.Value = append(e.Value[:0], value...)
	e.Trailer = keys.Trailer(binary.LittleEndian.Uint64(pair[8:]))
	s.counters.Hits++
	// This is the LRU order of pairs: one that is still read outlives its page.
	if p := &s.pairs; p.crowded && slot.page()-p.oldest < (p.next-p.oldest)/4 {
		s.addPair(h, e, stamp)
	}
	s.mu.Unlock()
	return stamp, true
}

// AddPair caches an entry, unless it is large or its key has one with a later stamp.
func (c *Blocks) AddPair(e *keys.Entry, stamp Stamp) {
	if pairHeaderSize+len(e.Key)+len(e.Value) > maxPairSize {
		return
	}
	if !c.hasPairs.Load() {
		c.hasPairs.Store(true)
	}
	h := pairHash(maphash.Bytes(pairSeed, e.Key))
	s := &c.shards[h.shard()]
	s.mu.Lock()
	defer s.mu.Unlock()
	slot, old := s.pairs.find(h, e.Key)
	switch {
	case slot != nil && old.stamp() >= stamp:
	case slot != nil && keys.Trailer(binary.LittleEndian.Uint64(old[8:])) == e.Trailer && old.valueIs(e.Value):
		old.setStamp(stamp)
	default:
		s.addPair(h, e, stamp)
	}
}

func (p storedPair) valueIs(value []byte) bool {
	return string(p[pairHeaderSize+len(p.key()):][:binary.LittleEndian.Uint16(p[18:])]) == string(value)
}

// addPair appends a pair, in place of any that its key has.
func (s *blockShard) addPair(h pairHash, e *keys.Entry, stamp Stamp) {
	p := &s.pairs
	size := (pairHeaderSize + len(e.Key) + len(e.Value) + pairAlign - 1) / pairAlign * pairAlign
	if (p.page(p.next-1) == nil || p.used+size > pairPageSize) && !s.addPairPage() {
		return
	}
	slot, _ := p.find(h, e.Key)
	if slot == nil {
		slot = p.index.bucket(h).oldest(p.next)
	}
	page := p.page(p.next - 1)
	pair := storedPair(page.data[p.used:])
	pair.setStamp(stamp)
	binary.LittleEndian.PutUint64(pair[8:], uint64(e.Trailer))
	binary.LittleEndian.PutUint16(pair[16:], uint16(len(e.Key)))
	binary.LittleEndian.PutUint16(pair[18:], uint16(len(e.Value)))
	copy(pair[pairHeaderSize:], e.Key)
	copy(pair[pairHeaderSize+len(e.Key):], e.Value)
	*slot = makePairSlot(h, p.next-1, p.used)
	p.used += size
}

func (s *blockShard) addPairPage() bool {
	p := &s.pairs
	if p.pages == nil {
		pages := pairPages(s.region.Budget() / pagemem.PageSize)
		if pages == 0 {
			return false
		}
		p.pages = make([]pairPage, pages)
		p.index = make(pairIndex, pages*bucketsPerPage)
	}
	if int(p.next-p.oldest) == len(p.pages) {
		s.evict(p.page(p.oldest).block)
	}
	b := s.makeRoom(p.next.id(), pairPageSize)
	if b == nil {
		return false
	}
	b.id = p.next.id()
	b.state.Store(0)
	s.table.Add(b.id, b)
	s.pushFront(b)
	p.pages[int(p.next)&(len(p.pages)-1)] = pairPage{block: b, data: (*[pairPageSize]byte)(b.run.Bytes())}
	p.next++
	p.used = 0
	return true
}

// forgetPage follows the eviction of a page. The slots that point at it go stale.
func (p *pairStore) forgetPage(n pageSerial) {
	*p.page(n) = pairPage{}
	p.crowded = true
	for p.oldest != p.next && p.page(p.oldest) == nil {
		p.oldest++
	}
}
