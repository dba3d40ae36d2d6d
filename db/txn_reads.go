package db

import (
	"bytes"
	"slices"
	"sort"

	"github.com/dashkv/dashkv/internal/keys"
)

// readSet is all that a transaction has learned from its snapshot.
type readSet struct {
	keys  map[string]struct{} // looked up, whether or not they were found
	scans []*scan
	// until is the earliest deadline among the pairs that were read.
	until keys.Millis
}

// scan is the keys that an iterator has passed since its last seek.
type scan struct {
	keys.Range
	through bool   // To is included
	prefix  []byte // only under a custom order; keys without it were not read
}

func (r *readSet) addKey(key []byte) {
	if r.keys == nil {
		r.keys = map[string]struct{}{}
	}
	r.keys[string(key)] = struct{}{}
}

// endsBefore reports whether key lies beyond s.
func (s *scan) endsBefore(order keys.Order, key []byte) bool {
	if s.To == nil {
		return false
	}
	c := order.Compare(s.To, key)
	return c < 0 || c == 0 && !s.through
}

func (s *scan) startsAfter(order keys.Order, key []byte) bool {
	return s.From != nil && order.Compare(s.From, key) > 0
}

func (s *scan) holds(order keys.Order, key []byte) bool {
	return !s.startsAfter(order, key) && !s.endsBefore(order, key) && bytes.HasPrefix(key, s.prefix)
}

// overlaps leaves prefixes out of account.
func (s *scan) overlaps(order keys.Order, other *scan) bool {
	return (s.From == nil || !other.endsBefore(order, s.From)) && (other.From == nil || !s.endsBefore(order, other.From))
}

// scanIndex finds whether any of many scans holds a key.
type scanIndex struct {
	order    keys.Order
	apart    []scan // in order; those with no prefix, joined where they overlap
	prefixed []scan
}

func newScanIndex(order keys.Order, scans []*scan) scanIndex {
	x := scanIndex{order: order}
	var plain []scan
	for _, s := range scans {
		switch {
		case s.From != nil && s.endsBefore(order, s.From): // it is empty
		case s.prefix != nil:
			x.prefixed = append(x.prefixed, *s)
		default:
			plain = append(plain, *s)
		}
	}
	slices.SortFunc(plain, func(a, b scan) int {
		switch {
		case a.From != nil && b.From != nil:
			return order.Compare(a.From, b.From)
		case a.From != nil:
			return 1
		case b.From != nil:
			return -1
		}
		return 0
	})
	x.apart = plain[:0]
	for _, s := range plain {
		n := len(x.apart)
		if n == 0 || !x.apart[n-1].overlaps(order, &s) {
			x.apart = append(x.apart, s)
		} else if last := &x.apart[n-1]; s.To == nil || last.endsBefore(order, s.To) {
			last.To = s.To
			last.through = s.through
		}
	}
	return x
}

// all returns scans that between them hold the same keys as the index.
func (x *scanIndex) all() []scan { return slices.Concat(x.apart, x.prefixed) }

func (x *scanIndex) empty() bool { return len(x.apart)+len(x.prefixed) == 0 }

func (x *scanIndex) holds(key []byte) bool {
	i := sort.Search(len(x.apart), func(i int) bool { return !x.apart[i].endsBefore(x.order, key) })
	if i < len(x.apart) && !x.apart[i].startsAfter(x.order, key) {
		return true
	}
	return slices.ContainsFunc(x.prefixed, func(s scan) bool { return s.holds(x.order, key) })
}

// origin is where a cursor's last move began, which noteRead needs to know.
type origin uint8

const (
	fromHere origin = iota // it was a step
	fromFirst
	fromLast
	fromTarget
)

// noteRead adds what the last move has passed to the transaction's reads. A scan
// reaches only as far as the cursor has gone, so the rest of its bounds may change.
func (c *cursor) noteRead() {
	from := c.origin
	order := c.db.order
	c.origin = fromHere
	if from != fromHere {
		c.scan = &scan{prefix: bytes.Clone(c.prefix)}
		c.reads.scans = append(c.reads.scans, c.scan)
	}
	s := c.scan
	switch from {
	case fromHere:
	case fromFirst:
		s.From = bytes.Clone(c.bounds.From)
	case fromLast:
		s.To = bytes.Clone(c.bounds.To)
	case fromTarget:
		s.From = asBound(nil, c.target)
	}
	switch {
	case c.state == afterLast:
		s.To = bytes.Clone(c.bounds.To)
		s.through = false
	case c.state == beforeFirst:
		s.From = bytes.Clone(c.bounds.From)
	case from == fromLast || s.startsAfter(order, c.key):
		s.From = asBound(s.From, c.key)
	case from != fromHere || s.endsBefore(order, c.key):
		s.To = asBound(s.To, c.key)
		s.through = true
	}
	if c.state >= atLookup && c.current.Seq() != ownSeq {
		c.reads.until = min(c.reads.until, c.current.Deadline())
	}
}

// asBound copies key into buf. The result is not nil, which would be no bound.
func asBound(buf, key []byte) []byte {
	if buf == nil {
		buf = []byte{}
	}
	return append(buf[:0], key...)
}

// stopAtOwnWrite comes before a jump over span in direction s. The database has no
// live key in span, but the transaction may have put some there. If so, it moves c
// to the nearest, and returns true.
func (c *cursor) stopAtOwnWrite(span *tombstoneSpan, s side) bool {
	if c.own.count == 0 {
		return false
	}
	probe := c.own
	within := scan{Range: c.bounds}
	for e := probe.seek(c.key, s); e != nil; e = probe.step(s) {
		if !span.holds(c.db.order, e.Key) || !within.holds(c.db.order, e.Key) {
			break
		}
		if e.Live(c.now) {
			c.setKey(e.Key)
			c.save(e)
			c.state = atLookup
			return true
		}
	}
	return false
}
