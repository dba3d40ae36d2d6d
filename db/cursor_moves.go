package db

import (
	"bytes"

	"github.com/dashkv/dashkv/internal/keys"
)

// position is where a cursor stands. A cursor turns entries into pairs: of each
// key it takes the newest version that it may see, and passes over a dead one.
type position struct {
	state   cursorState
	key     []byte      // a copy of the current key
	current *keys.Entry // its entry, whose own Key may be stale
	saved   keys.Entry  // holds current if the sources do not
	ahead   *keys.Entry // going backward, the sources' entry

	target           []byte // a copy of what is being sought
	deadFrom, deadTo []byte
}

type cursorState uint8

const (
	fresh cursorState = iota
	beforeFirst
	afterLast
	pinned   // at a pair that a lookup found; the sources are elsewhere
	forward  // at a pair, and so are the sources
	backward // at a pair, and the sources are at the key before
)

func (c *cursor) fail(err error) bool {
	if c.db.closed.Load() {
		err = ErrClosed
	}
	c.state, c.err = afterLast, err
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

// filter goes on from a move until the key has the prefix.
func (c *cursor) filter(ok bool, step func(*cursor) bool) bool {
	for ok && c.prefix != nil && !bytes.HasPrefix(c.key, c.prefix) {
		ok = step(c)
	}
	return ok
}

func (c *cursor) setKey(key []byte) {
	if c.key = append(c.key[:0], key...); c.key == nil {
		c.key = []byte{}
	}
}

func (c *cursor) save(e *keys.Entry) {
	if c.saved.Value = append(c.saved.Value[:0], e.Value...); c.saved.Value == nil {
		c.saved.Value = []byte{}
	}
	c.saved.Trailer, c.current = e.Trailer, &c.saved
}

func (c *cursor) first() bool {
	if c.bounds.From != nil {
		return c.forward(c.sources().SeekGE(c.bounds.From), false)
	}
	return c.forward(c.sources().First(), false)
}

func (c *cursor) last() bool {
	if c.bounds.To != nil {
		return c.backward(c.sources().SeekLT(c.bounds.To))
	}
	return c.backward(c.sources().Last())
}

func (c *cursor) seek(key []byte) bool {
	if c.bounds.From != nil && c.db.order.Compare(key, c.bounds.From) < 0 {
		return c.first()
	}
	if c.bounds.To != nil && c.db.order.Compare(key, c.bounds.To) >= 0 {
		c.state = afterLast
		return false
	}
	c.target = append(c.target[:0], key...) // key may be the cursor's own
	// If the key itself is live, it is the answer. A lookup finds that through
	// the filters, where a seek reads a block of every run.
	if len(c.view.version.Runs) > 1 && !c.db.opts.EquivalentKeys {
		e, err := c.find(c.db, c.view, c.target, c.seq)
		found := e != nil && e.Live(c.now)
		if found {
			c.save(e)
		}
		if c.finder.Release(); err != nil {
			return c.fail(err)
		} else if found {
			c.setKey(c.target)
			c.state = pinned
			return true
		}
	}
	return c.forward(c.sources().SeekGE(c.target), false)
}

func (c *cursor) next() bool {
	if c.snap != nil && c.steps >= c.shedAt {
		c.shed()
	}
	switch c.state {
	case forward:
		return c.forward(c.merged.Next(), true)
	case pinned, backward:
		return c.forward(c.sources().SeekGE(c.key), true)
	case afterLast:
		return false
	}
	return c.first()
}

func (c *cursor) prev() bool {
	if c.snap != nil && c.steps >= c.shedAt {
		c.shed()
	}
	switch c.state {
	case backward:
		return c.backward(c.ahead)
	case pinned, forward:
		return c.backward(c.sources().SeekLT(c.key))
	case beforeFirst:
		return false
	}
	return c.last()
}

// forward finds the first pair from e on. With skip, c.key is done with.
func (c *cursor) forward(e *keys.Entry, skip bool) bool {
	dead := 0
	for e != nil && (c.bounds.To == nil || c.db.order.Compare(e.Key, c.bounds.To) < 0) {
		c.steps++
		if e.Seq() > c.seq || skip && bytes.Equal(e.Key, c.key) {
			e = c.merged.Next()
			continue
		}
		if e.Live(c.now) {
			c.noteDead(dead, c.deadFrom, c.key)
			c.setKey(e.Key)
			c.current, c.state = e, forward
			return true
		}
		c.setKey(e.Key)
		skip = true
		if span := c.knownDead(&dead); span != nil {
			e, skip = c.merged.SeekGE(span.to), false
		} else {
			e = c.merged.Next()
		}
	}
	c.noteDead(dead, c.deadFrom, c.key)
	return c.stop(afterLast)
}

// backward finds the last pair from e back. A key's versions come oldest first,
// so it must read past them, and copy the value.
func (c *cursor) backward(e *keys.Entry) bool {
	dead := 0
	for e != nil && (c.bounds.From == nil || c.db.order.Compare(e.Key, c.bounds.From) >= 0) {
		c.setKey(e.Key)
		live := false
		for same := true; same; same = e != nil && bytes.Equal(e.Key, c.key) {
			if c.steps++; e.Seq() <= c.seq {
				if live = e.Live(c.now); live {
					c.save(e)
				}
			}
			e = c.merged.Prev()
		}
		if live && c.merged.Err() == nil {
			c.noteDead(dead, c.deadTo, c.deadFrom)
			c.ahead, c.state = e, backward
			return true
		}
		c.deadTo = append(c.deadTo[:0], c.key...)
		if span := c.knownDead(&dead); span != nil {
			e = c.merged.SeekLT(span.from)
		}
	}
	c.noteDead(dead, c.deadTo, c.deadFrom)
	return c.stop(beforeFirst)
}

// knownDead counts the dead key c.key, and now and then looks for a span of
// dead keys around it.
func (c *cursor) knownDead(dead *int) *deadSpan {
	if *dead++; *dead%deadLookEvery != 0 || !c.useSpans {
		return nil
	}
	if *dead == deadLookEvery {
		c.deadFrom = append(c.deadFrom[:0], c.key...)
	}
	span := c.view.dead.find(c, c.key)
	if span != nil {
		*dead += deadWorthNoting
	}
	return span
}

// noteDead remembers a long stretch of dead keys that a move has passed.
func (c *cursor) noteDead(dead int, from, to []byte) {
	if dead >= deadWorthNoting && c.useSpans && c.merged.Err() == nil {
		c.view.dead.add(c, from, to)
	}
}
