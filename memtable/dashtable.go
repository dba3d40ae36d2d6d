package memtable

import (
	"bytes"
	"math"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/prefetch"
)

// dashtable maps a key to its newest entry. It uses extendible hashing as in Dash
// (arXiv 2003.07302): a directory leads to segments, which are small hash tables.
//
// A key goes into its home bucket or the next one. If both are full, it displaces an
// entry to that entry's other bucket. Failing that, it goes into one of the segment's
// overflow buckets, the stash. Only when the stash is full does that one segment
// split, so growth never pauses the whole table.
//
// Readers take no lock, and never wait for the writer. The writer moves an entry in
// three steps: it copies the entry, adds one to moves, and removes the original. So a
// reader that finds a key is always right. A reader that finds nothing is right if
// moves did not change during its search, and otherwise it searches again.
type dashtable struct {
	arena *arena
	dir   atomic.Pointer[directory]
	moves atomic.Uint64
	size  atomic.Int64
	// collectedTo is the latest deadline of an entry whose slot has been freed.
	collectedTo atomic.Int64
	// testHook, which only tests set, is called where a reader and the writer can interleave.
	testHook func(hookPoint)

	// Only the writer uses these.
	runs        []pagemem.Run
	collectable func(*keys.Entry) bool
	expiring    bool // some entry has a deadline
}

// hookPoint is a point at which a test can let a reader and the writer overtake each other.
type hookPoint uint8

const (
	beforeBucket hookPoint = iota // a search is about to look in a bucket
	afterMove                     // the writer has removed an original
)

func (d *dashtable) callHook(c hookPoint) {
	if d.testHook != nil {
		d.testHook(c)
	}
}

// directory finds a hash's segment by the hash's leading depth bits. A segment with a
// smaller depth appears in several adjacent places.
type directory struct {
	depth    uint64
	segments []atomic.Pointer[segment]
}

const segmentSize = 2 * pagemem.PageSize

func (d *dashtable) init(a *arena, collectable func(*keys.Entry) bool) {
	d.arena = a
	d.collectable = collectable
	d.collectedTo.Store(math.MinInt64)
	dir := &directory{segments: make([]atomic.Pointer[segment], 1)}
	dir.segments[0].Store(d.newSegment())
	d.dir.Store(dir)
	d.size.Store(0) // the first segment is not counted, so that a tiny write buffer holds something
}

func (d *dashtable) newSegment() *segment {
	run, _ := d.arena.region.Alloc(pagemem.Hash, pagemem.ID{}, segmentSize-pagemem.HeaderSize)
	d.runs = append(d.runs, run)
	d.size.Add(segmentSize)
	clear(run.Bytes())
	return &pagemem.Cast[segment](run.Bytes())[0]
}

func (d *dashtable) segment(h hash) *segment {
	dir := d.dir.Load()
	return dir.segments[h>>(64-dir.depth)].Load()
}

// prefetch starts loading the buckets that an insert of h may touch: its own
// two, and the one on either side that a displaced entry goes to.
func (d *dashtable) prefetch(h hash) {
	// Without this test, the compiler would check for nil by loading the segment's
	// first cache line, and wait for it. Prefetch that line for the later checks instead.
	if s := d.segment(h); s != nil {
		prefetch.Value(&s.depth)
		prefetch.Value((*[4]bucket)(s.buckets[max(0, h.home()-1):]))
	}
}

// get returns key's newest entry, or zero. Unlike find, it is safe beside the writer.
func (d *dashtable) get(h hash, key []byte) ref {
	for {
		moves := d.moves.Load()
		if _, r := d.find(h, key); r != 0 || d.moves.Load() == moves {
			return r
		}
	}
}

// find returns key's slot and newest entry, or nil and zero. It looks in the home
// bucket, then in the next, and then in the stash if the home bucket has a hint for it.
func (d *dashtable) find(h hash, key []byte) (*atomic.Uint64, ref) {
	s := d.segment(h)
	home := h.home()
	for i := home; ; {
		d.callHook(beforeBucket)
		b := &s.buckets[i]
		for m := b.match(h.fingerprint()); m != 0; m = m.rest() {
			slot := &b.slots[m.first()]
			v := slot.Load()
			if (v^uint64(h))&^refMask == 0 && bytes.Equal(d.arena.key(ref(v&refMask)), key) {
				return slot, ref(v & refMask)
			}
		}
		switch {
		case i == home:
			i = nextBucket(home)
		case i < homeBuckets && s.buckets[home].tags[1].Load()&h.hint() != 0:
			i = homeBuckets
		case i >= homeBuckets && i+1 < len(s.buckets):
			i++
		default:
			return nil, 0
		}
	}
}

// insert adds a key that is not present.
func (d *dashtable) insert(h hash, r ref) {
	for {
		s := d.segment(h)
		if s.place(h, r) || d.displace(s, h, r) || s.stash(h, r) {
			return
		}
		if !d.collect(s) {
			d.split(s, h)
		}
	}
}

// displace makes room in one of h's two full buckets, by moving an entry from
// there to its own other bucket.
func (d *dashtable) displace(s *segment, h hash, r ref) bool {
	home := h.home()
	next := nextBucket(home)
	prev := (home + homeBuckets - 1) % homeBuckets
	// An entry can move from one bucket to another only if it has the given home.
	candidates := [2]struct{ from, to, home int }{
		{from: next, to: nextBucket(next), home: next},
		{from: home, to: prev, home: prev},
	}
	for _, m := range candidates {
		from, to := &s.buckets[m.from], &s.buckets[m.to]
		room := to.empty()
		for i := 0; room != 0 && i < bucketSlots; i++ {
			if other, otherRef := from.load(i); other.home() == m.home {
				to.put(room.first(), other, otherRef)
				d.moves.Add(1)
				from.put(i, h, r)
				d.callHook(afterMove)
				return true
			}
		}
	}
	return false
}

// collect frees the slots of expired keys, and reports whether that made
// enough room to put off a split.
func (d *dashtable) collect(s *segment) bool {
	if !d.expiring || d.collectable == nil {
		return false
	}
	var e keys.Entry
	freed := 0
	for i := range s.buckets {
		b := &s.buckets[i]
		for m := b.used(); m != 0; m = m.rest() {
			_, r := b.load(m.first())
			if older, _ := d.arena.read(r, &e); older == 0 && e.Kind() == keys.Expiring && d.collectable(&e) {
				d.collectedTo.Store(max(d.collectedTo.Load(), int64(e.Deadline())))
				b.setTag(m.first(), 0)
				freed++
			}
		}
	}
	d.unstash(s)
	return freed >= homeBuckets
}

// split moves the keys of s whose next hash bit is one to a new segment. They
// keep their bucket and slot, so nothing is hashed again.
func (d *dashtable) split(s *segment, h hash) {
	dir := d.dir.Load()
	if s.depth == dir.depth {
		dir = dir.doubled()
		d.dir.Store(dir)
	}
	sibling := d.newSegment()
	s.depth++
	sibling.depth = s.depth
	var moved [len(s.buckets)]slotSet
	// No reader can see the sibling yet, so plain copies will do.
	copy(sibling.buckets[:], s.buckets[:])
	for i := range s.buckets {
		b := &s.buckets[i]
		for j := range b.slots {
			moved[i] |= slotSet(b.slots[j].Load()>>(64-s.depth)&1) << j
		}
		sibling.buckets[i].drop(^moved[i] & (1<<bucketSlots - 1))
	}
	span := 1 << (dir.depth - s.depth)
	first := (int(h>>(64-s.depth)) | 1) * span
	for i := range span {
		dir.segments[first+i].Store(sibling)
	}
	d.moves.Add(1)
	for i := range s.buckets {
		s.buckets[i].drop(moved[i])
	}
	d.callHook(afterMove)
	d.unstash(s)
	d.unstash(sibling)
}

func (dir *directory) doubled() *directory {
	big := &directory{depth: dir.depth + 1, segments: make([]atomic.Pointer[segment], 2*len(dir.segments))}
	for i := range big.segments {
		big.segments[i].Store(dir.segments[i/2].Load())
	}
	return big
}

// unstash moves stashed entries home where there is room now, and drops the
// hints that no longer apply.
func (d *dashtable) unstash(s *segment) {
	var hints [homeBuckets]uint64
	for i := homeBuckets; i < len(s.buckets); i++ {
		b := &s.buckets[i]
		var gone slotSet
		for m := b.used(); m != 0; m = m.rest() {
			if h, r := b.load(m.first()); s.place(h, r) {
				gone |= 1 << m.first()
			} else {
				hints[h.home()] |= h.hint()
			}
		}
		d.moves.Add(1)
		b.drop(gone)
		d.callHook(afterMove)
	}
	for i, hint := range hints {
		if word := &s.buckets[i].tags[1]; word.Load()&hintMask != hint {
			word.And(^uint64(hintMask) | hint)
		}
	}
}

func (d *dashtable) free() {
	for _, run := range d.runs {
		d.arena.region.Free(run)
	}
}
