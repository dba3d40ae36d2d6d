package memtable

import (
	"math/bits"
	"sync/atomic"
)

const (
	homeBuckets  = 56
	stashBuckets = 4
	bucketSlots  = 14
)

// hash is a key's hash. Its top hashBits bits choose the segment and the home
// bucket. They are kept in the slot, above the ref, so that moving an entry
// never touches its key. Its low byte is the fingerprint.
type hash uint64

const (
	hashBits = 64 - refBits
	refMask  = 1<<refBits - 1
)

// slot returns what a slot holds for an entry at r.
func (h hash) slot(r ref) uint64 { return uint64(h)&^refMask | uint64(r) }

// home returns the bucket that a search for the key starts in.
func (h hash) home() int { return int(uint64(uint32(h>>refBits)*0x9e3779b1) * homeBuckets >> 32) }

// fingerprint is never zero, which marks an empty slot.
func (h hash) fingerprint() uint8 { return max(1, uint8(h)) }

// hint is the bit that a key in the stash sets in its home bucket, so that most
// searches can skip the stash.
func (h hash) hint() uint64 { return 1 << (48 + h.fingerprint()%16) }

// segment is a fixed-size hash table in two pages.
type segment struct {
	depth   uint64    // leading hash bits that all its keys share
	_       [3]uint64 // with the page header, aligns buckets to cache lines
	buckets [homeBuckets + stashBuckets]bucket
}

// bucket is two cache lines.
type bucket struct {
	// tags holds a fingerprint for each slot, then 16 bits of stash hints.
	tags  [2]atomic.Uint64
	slots [bucketSlots]atomic.Uint64
}

const hintMask = 0xffff << 48

// slotSet has a bit for each slot of a bucket.
type slotSet uint

func (s slotSet) first() int    { return bits.TrailingZeros(uint(s)) }
func (s slotSet) rest() slotSet { return s & (s - 1) }
func (s slotSet) count() int    { return bits.OnesCount(uint(s)) }

// match returns the slots that have a fingerprint. It compares all of them at once.
func (b *bucket) match(fingerprint uint8) slotSet {
	want := uint64(fingerprint) * 0x0101010101010101
	return (zeroBytes(b.tags[0].Load()^want) | zeroBytes(b.tags[1].Load()^want)<<8) & (1<<bucketSlots - 1)
}

// zeroBytes returns a bit for each byte of x that is zero.
func zeroBytes(x uint64) slotSet {
	const low7 = 0x7f7f7f7f7f7f7f7f
	return slotSet(^(x&low7 + low7 | x | low7) * 0x0002040810204081 >> 56)
}

func (b *bucket) empty() slotSet { return b.match(0) }
func (b *bucket) used() slotSet  { return b.empty() ^ (1<<bucketSlots - 1) }

func (b *bucket) setTag(i int, fingerprint uint8) {
	word, shift := &b.tags[i/8], uint(i%8*8)
	word.Store(word.Load()&^(0xff<<shift) | uint64(fingerprint)<<shift)
}

// put fills slot i. The fingerprint comes last, and makes it visible.
func (b *bucket) put(i int, h hash, r ref) {
	b.slots[i].Store(h.slot(r))
	b.setTag(i, h.fingerprint())
}

// load returns slot i's ref, and as much of its hash as the table uses.
func (b *bucket) load(i int) (hash, ref) {
	slot := b.slots[i].Load()
	return hash(slot&^refMask | b.tags[i/8].Load()>>uint(i%8*8)&0xff), ref(slot & refMask)
}

func nextBucket(i int) int {
	if i == homeBuckets-1 {
		return 0
	}
	return i + 1
}

// place puts an entry in the emptier of its home bucket and the next. It returns
// false if both are full.
func (s *segment) place(h hash, r ref) bool {
	home := h.home()
	b := &s.buckets[home]
	room := s.buckets[home].empty()
	if next := &s.buckets[nextBucket(home)]; next.empty().count() > room.count() {
		b = next
		room = next.empty()
	}
	if room != 0 {
		b.put(room.first(), h, r)
	}
	return room != 0
}

// stash puts an entry in a stash bucket, and a hint of it in its home.
func (s *segment) stash(h hash, r ref) bool {
	for i := homeBuckets; i < len(s.buckets); i++ {
		if room := s.buckets[i].empty(); room != 0 {
			s.buckets[i].put(room.first(), h, r)
			s.buckets[h.home()].tags[1].Or(h.hint())
			return true
		}
	}
	return false
}

// drop empties the given slots.
func (b *bucket) drop(slots slotSet) {
	var masks [2]uint64
	for ; slots != 0; slots = slots.rest() {
		masks[slots.first()/8%2] |= 0xff << uint(slots.first()%8*8)
	}
	b.tags[0].And(^masks[0])
	b.tags[1].And(^masks[1])
}
