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
	spanLookupEvery   = 4 // dead keys in a row
	minSpanTombstones = 8 * spanLookupEvery
	maxTombstoneSpans = 1024
	spanHistoryStep   = 32 // writes between the marks and spans kept for late cursors
)

// tombstoneCache remembers ranges of a view that hold only deleted or expired keys,
// so that cursors jump over them. Without it the head of a queue would cost more
// with every pop, until a compaction removed the deletions.
//
// Writers know nothing of it. A cursor that needs it first checks the spans
// against what has reached the memtable since the last one did. A cursor that
// another has overtaken is late: it must still be able to use spans and to add
// them, or one busy consumer would make every other pass all its deletions.
//
// A snapshot that is far behind has spans of its own, which no write can change.
type tombstoneCache struct {
	mu    sync.Mutex
	spans []*tombstoneSpan // in order, and apart
	// The spans hold up to this write. Some of its earlier values are in past.
	checkedWrite
	past []checkedWrite
}

type checkedWrite struct {
	seq  keys.SeqNum
	mark memtable.Mark
}

// tombstoneSpan says that no key from from up to, but not including, to is live for
// a cursor at or after since and now. It is immutable.
type tombstoneSpan struct {
	from, to []byte
	since    keys.SeqNum
	now      keys.Millis
	older    *tombstoneSpan // a part that has been dead for longer, or nil
}

func (s *tombstoneSpan) holds(order keys.Order, key []byte) bool {
	return order.Compare(s.from, key) <= 0 && order.Compare(key, s.to) < 0
}

// search returns the first span that ends after key, and whether key is in it.
func (s *tombstoneCache) search(order keys.Order, key []byte) (int, bool) {
	i := sort.Search(len(s.spans), func(i int) bool { return order.Compare(s.spans[i].to, key) > 0 })
	return i, i < len(s.spans) && order.Compare(s.spans[i].from, key) <= 0
}

// catchUp cuts out of the spans each key that has been set up to c's time.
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

// add records a span that c found dead, joined with those that it overlaps.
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
	for to = span.to; end < len(s.spans) && order.Compare(s.spans[end].from, to) <= 0; end++ {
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
