package db

import (
	"bytes"

	"github.com/dashkv/dashkv/internal/keys"
)

// position is where a cursor stands. A cursor turns entries into pairs. Of each key
// it takes the newest version that it may see, and it skips the key if that version
// is a tombstone or has expired.
type position struct {
	state   cursorState
	origin  origin
	moving  bool        // stays set if a panic interrupts a move
	stepped bool        // since the last seek, even under an earlier Iterator
	key     []byte      // a copy of the current key
	current *keys.Entry // its entry, whose own Key may be stale
	saved   keys.Entry  // holds current if the sources do not
	ahead   *keys.Entry // going backward, the sources' entry

	target           []byte // a copy of what is being sought
	spanFrom, spanTo []byte // the ends of the row of tombstones that a move is passing
}

type cursorState uint8

const (
	unpositioned cursorState = iota
	beforeFirst
	afterLast
	atLookup // at a pair that a lookup found; the sources are elsewhere
	forward  // at a pair, and so are the sources
	backward // at a pair, and the sources are at the key before
)

func (c *cursor) fail(err error) bool {
	if c.db.closed.Load() {
		err = ErrClosed
	}
	c.state = afterLast
	c.err = err
	return false
}

// stop ends a move that found no pair.
func (c *cursor) stop(state cursorState) bool {
	if err := c.merged.Err(); err != nil {
		return c.fail(err)
	}
	c.state = state
	return false
}

func (c *cursor) setKey(key []byte) {
	c.key = append(c.key[:0], key...)
	if c.key == nil {
		c.key = []byte{}
	}
}

func (c *cursor) save(e *keys.Entry) {
	c.saved.Value = append(c.saved.Value[:0], e.Value...)
	if c.saved.Value == nil {
		c.saved.Value = []byte{}
	}
	c.saved.Trailer = e.Trailer
	c.current = &c.saved
}

func (c *cursor) first() bool {
	c.origin = fromFirst
	if c.bounds.From != nil {
		return c.forward(c.sources().SeekGE(c.bounds.From), false)
	}
	return c.forward(c.sources().First(), false)
}

func (c *cursor) last() bool {
	c.origin = fromLast
	if c.bounds.To != nil {
		return c.backward(c.sources().SeekLT(c.bounds.To))
	}
	return c.backward(c.sources().Last())
}

func (c *cursor) seek(key []byte) bool {
	if c.bounds.From != nil && c.db.order.Compare(key, c.bounds.From) < 0 {
		return c.first()
	}
	c.origin = fromTarget
	c.target = append(c.target[:0], key...) // key may be the cursor's own
	if c.bounds.To != nil && c.db.order.Compare(key, c.bounds.To) >= 0 {
		c.state = afterLast
		return false
	}
	// If the key itself is live, it is the answer. A lookup finds that through
	// the cached pairs and the filters, where a seek reads a block of every run.
	// But a step would then need the seek all the same, and programs repeat
	// themselves: one that stepped on from its last seek is likely to again.
	stepped := c.stepped
	c.stepped = false
	if !stepped && len(c.view.version.Runs) > 1 && c.own.count == 0 && !c.db.opts.EquivalentKeys {
		e, err := c.find(c.db, c.view, c.target, c.seq)
		found := e != nil && e.Live(c.now)
		if found {
			c.save(e)
		}
		c.finder.Release()
		if err != nil {
			return c.fail(err)
		} else if found {
			c.setKey(c.target)
			c.state = atLookup
			return true
		}
	}
	return c.forward(c.sources().SeekGE(c.target), false)
}

func (c *cursor) next() bool {
	c.stepped = true
	if c.snap != nil && c.steps >= c.refreshAt {
		c.refreshView()
	}
	switch c.state {
	case forward:
		return c.forward(c.merged.Next(), true)
	case atLookup, backward:
		return c.forward(c.sources().SeekGE(c.key), true)
	case afterLast:
		return false
	}
	return c.first()
}

func (c *cursor) prev() bool {
	c.stepped = true
	if c.snap != nil && c.steps >= c.refreshAt {
		c.refreshView()
	}
	switch c.state {
	case backward:
		return c.backward(c.ahead)
	case atLookup, forward:
		return c.backward(c.sources().SeekLT(c.key))
	case beforeFirst:
		return false
	}
	return c.last()
}

func (c *cursor) sees(e *keys.Entry) bool { return e.Seq() <= c.seq || e.Seq() == ownSeq }

// forward finds the first pair from e on. With skip set, it skips the versions of
// c.key.
func (c *cursor) forward(e *keys.Entry, skip bool) bool {
	tombstones := 0
	for e != nil && (c.bounds.To == nil || c.db.order.Compare(e.Key, c.bounds.To) < 0) {
		c.steps++
		if !c.sees(e) || skip && bytes.Equal(e.Key, c.key) {
			e = c.merged.Next()
			continue
		}
		if e.Live(c.now) {
			c.rememberSpan(tombstones, c.spanFrom, c.key)
			c.setKey(e.Key)
			c.current = e
			c.state = forward
			return true
		}
		if e.Seq() == ownSeq { // the key is deleted only for this transaction
			c.rememberSpan(tombstones, c.spanFrom, c.key)
			tombstones = 0
		}
		c.setKey(e.Key)
		skip = true
		span := c.countTombstone(&tombstones)
		switch {
		case span == nil:
			e = c.merged.Next()
		case c.stopAtOwnWrite(span, higher):
			return true
		default:
			e = c.merged.SeekGE(span.to)
			skip = false
		}
	}
	c.rememberSpan(tombstones, c.spanFrom, c.key)
	return c.stop(afterLast)
}

// backward finds the last pair from e back. A key's versions come oldest first,
// so it must read past them, and copy the value.
func (c *cursor) backward(e *keys.Entry) bool {
	tombstones := 0
	for e != nil && (c.bounds.From == nil || c.db.order.Compare(e.Key, c.bounds.From) >= 0) {
		c.setKey(e.Key)
		live, own := false, false
		for same := true; same; same = e != nil && bytes.Equal(e.Key, c.key) {
			c.steps++
			if c.sees(e) {
				live = e.Live(c.now)
				own = e.Seq() == ownSeq
				if live {
					c.save(e)
				}
			}
			e = c.merged.Prev()
		}
		if live && c.merged.Err() == nil {
			c.rememberSpan(tombstones, c.spanTo, c.spanFrom)
			c.ahead = e
			c.state = backward
			return true
		}
		if own { // the key is deleted only for this transaction
			c.rememberSpan(tombstones, c.spanTo, c.spanFrom)
			tombstones = 0
		}
		c.spanTo = append(c.spanTo[:0], c.key...)
		span := c.countTombstone(&tombstones)
		switch {
		case span == nil:
		case c.stopAtOwnWrite(span, lower):
			return true
		default:
			e = c.merged.SeekLT(span.from)
		}
	}
	c.rememberSpan(tombstones, c.spanTo, c.spanFrom)
	return c.stop(beforeFirst)
}

// countTombstone counts c.key as one more deleted or expired key in a row. Now and
// then it looks for a cached span around the key, and returns it. A span that is
// remembered later leaves out the first few keys of the row.
func (c *cursor) countTombstone(tombstones *int) *tombstoneSpan {
	*tombstones++
	if *tombstones%spanLookupEvery != 0 || c.spans == nil {
		return nil
	}
	if *tombstones == spanLookupEvery {
		c.spanFrom = append(c.spanFrom[:0], c.key...)
	}
	span := c.spans.find(c, c.key)
	if span != nil {
		*tombstones += minSpanTombstones
	}
	return span
}

// rememberSpan caches a row of tombstones that a move has passed, if it is long
// enough.
func (c *cursor) rememberSpan(tombstones int, from, to []byte) {
	if tombstones >= minSpanTombstones && c.spans != nil && c.merged.Err() == nil {
		c.spans.add(c, from, to)
	}
}
