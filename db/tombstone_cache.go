package db

import (
	"bytes"
	"slices"
	"sort"
	"sync"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/memtable"
)

const (
	spanLookupEvery   = 4 // tombstones in a row
	minSpanTombstones = 8 * spanLookupEvery
	maxTombstoneSpans = 1024
	spanHistoryStep   = 32 // writes between the marks and spans kept for late cursors
)

// tombstoneCache remembers spans of keys in which a view has only tombstones, so
// that cursors can jump over them. Here an expired entry counts as a tombstone.
// Without the cache, reading the head of a queue would cost more with every pop,
// until a compaction removed the tombstones. It is only in memory, and deletes
// nothing.
//
// Writers know nothing of it. A cursor that uses it first brings the spans up to
// date with the memtable's new writes. A cursor is late if another with a higher
// sequence number has done that already. A late cursor must still be able to use and
// add spans, or one busy consumer would make every other step over all its
// tombstones.
//
// A snapshot that is far behind has a cache of its own, which no write can affect.
type tombstoneCache struct {
	mu    sync.Mutex
	spans []*tombstoneSpan // in key order, and not overlapping
	// The spans are up to date as of this write. past has some earlier ones, for late cursors.
	checkedWrite
	past []checkedWrite
}

// checkedWrite is a write and its place in the mutable memtable.
type checkedWrite struct {
	seq  keys.SeqNum
	mark memtable.Mark
}

// tombstoneSpan says that no key in [from, to) is live for a cursor whose sequence
// number is at least since, and whose time is at least now. It is immutable.
type tombstoneSpan struct {
	from, to []byte
	since    keys.SeqNum
	now      keys.Millis
	older    *tombstoneSpan // a part that has had no live key for longer, or nil
}

func (s *tombstoneSpan) holds(order keys.Order, key []byte) bool {
	return order.Compare(s.from, key) <= 0 && order.Compare(key, s.to) < 0
}

// search returns the first span that ends after key, and whether key is in it.
func (s *tombstoneCache) search(order keys.Order, key []byte) (int, bool) {
	i := sort.Search(len(s.spans), func(i int) bool { return order.Compare(s.spans[i].to, key) > 0 })
	return i, i < len(s.spans) && order.Compare(s.spans[i].from, key) <= 0
}

// catchUp cuts out of the spans each key that has been set, up to c's sequence
// number.
func (s *tombstoneCache) catchUp(c *cursor) {
	if c.seq <= s.seq {
		return
	}
	order := c.db.order
	if n := len(s.past); n == 0 || s.seq-s.past[n-1].seq >= spanHistoryStep {
		s.past = append(s.past, s.checkedWrite)
	}
	s.mark = c.view.mems[0].Since(s.mark, c.seq, func(e *keys.Entry) {
		if e.Kind() == keys.Delete || len(s.spans) == 0 {
			return
		}
		if i, in := s.search(order, e.Key); in {
			below, above := *s.spans[i], *s.spans[i]
			below.to = bytes.Clone(e.Key)
			above.from = append(bytes.Clone(e.Key), 0)
			below.older, above.older = nil, nil
			// Only in byte order is it known which key comes next.
			s.spans[i] = &below
			if order == nil && len(s.spans) < maxTombstoneSpans {
				s.spans = slices.Insert(s.spans, i+1, &above)
			}
		}
	})
	s.seq = c.seq
}

// find returns the span around key that holds for c, or nil.
func (s *tombstoneCache) find(c *cursor, key []byte) *tombstoneSpan {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.spans) > 0 {
		s.catchUp(c)
	}
	i, in := s.search(c.db.order, key)
	if !in {
		return nil
	}
	for span := s.spans[i]; span != nil && span.holds(c.db.order, key); span = span.older {
		if span.since <= c.seq && span.now <= c.now {
			return span
		}
	}
	return nil
}

// add records a span in which c found no live key, and joins it with those that it
// overlaps.
func (s *tombstoneCache) add(c *cursor, from, to []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	order := c.db.order
	span := &tombstoneSpan{from: bytes.Clone(from), to: bytes.Clone(to), since: c.seq, now: c.now}
	s.catchUp(c)
	if c.seq < s.seq { // end it at the first key that has been set since
		i := sort.Search(len(s.past), func(i int) bool { return s.past[i].seq > c.seq })
		c.view.mems[0].Since(s.past[i-1].mark, s.seq, func(e *keys.Entry) {
			if e.Seq() > c.seq && e.Kind() != keys.Delete && span.holds(order, e.Key) {
				span.to = bytes.Clone(e.Key)
			}
		})
	}
	if order.Compare(from, span.to) >= 0 {
		return
	}
	first, _ := s.search(order, from)
	end := first
	to = span.to
	for ; end < len(s.spans) && order.Compare(s.spans[end].from, to) <= 0; end++ {
		old := s.spans[end]
		span.since = max(span.since, old.since)
		span.now = max(span.now, old.now)
		span.older = old
		if old.older != nil && old.since-old.older.since < spanHistoryStep {
			span.older = old.older
		}
		if order.Compare(old.from, span.from) < 0 {
			span.from = old.from
		}
		if order.Compare(old.to, span.to) > 0 {
			span.to = old.to
		}
	}
	s.spans = slices.Replace(s.spans, first, end, span)
	if len(s.spans) > maxTombstoneSpans {
		s.spans = append(s.spans[:0], span)
	}
}
