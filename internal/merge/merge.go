// Package merge joins sorted iterators into one.
package merge

import "github.com/dashkv/dashkv/internal/keys"

// Iterator is a keys.Iterator over its sources' entries. The first error of
// any source ends it, since going on could uncover an overwritten value.
type Iterator struct {
	order   keys.Order
	sources []keys.Iterator
	// heads holds each source that has an entry, sorted so that the entry to return
	// next comes first. With so few sources a sorted slice is faster than a heap: a
	// source that stays in front costs one comparison a step.
	heads []head
	sign  int // 1 going forward, -1 going backward
	err   error
}

type head struct {
	entry  *keys.Entry
	source int
}

// Reset empties the iterator and keeps its memory.
func (m *Iterator) Reset(order keys.Order) {
	clear(m.sources)
	*m = Iterator{order: order, sources: m.sources[:0], heads: m.heads[:0]}
}

// Add adds a source, which stays the caller's to close. A seek must follow.
func (m *Iterator) Add(source keys.Iterator) { m.sources = append(m.sources, source) }

// First implements keys.Iterator.
func (m *Iterator) First() *keys.Entry { return m.position(1, keys.Iterator.First) }

// Last implements keys.Iterator.
func (m *Iterator) Last() *keys.Entry { return m.position(-1, keys.Iterator.Last) }

// SeekGE implements keys.Iterator.
func (m *Iterator) SeekGE(key []byte) *keys.Entry {
	return m.position(1, func(s keys.Iterator) *keys.Entry { return s.SeekGE(key) })
}

// SeekLT implements keys.Iterator.
func (m *Iterator) SeekLT(key []byte) *keys.Entry {
	return m.position(-1, func(s keys.Iterator) *keys.Entry { return s.SeekLT(key) })
}

// Next implements keys.Iterator.
func (m *Iterator) Next() *keys.Entry { return m.advance(m.sources[m.heads[0].source].Next()) }

// Prev implements keys.Iterator.
func (m *Iterator) Prev() *keys.Entry { return m.advance(m.sources[m.heads[0].source].Prev()) }

// Err implements keys.Iterator.
func (m *Iterator) Err() error { return m.err }

// position applies move to every source, sorts them, and returns the first entry.
func (m *Iterator) position(sign int, move func(keys.Iterator) *keys.Entry) (front *keys.Entry) {
	m.sign = sign
	m.heads = m.heads[:0]
	for i := 0; i < len(m.sources) && m.err == nil; i++ {
		m.heads = append(m.heads, head{})
		copy(m.heads[1:], m.heads)
		m.heads[0].source = i
		front = m.advance(move(m.sources[i]))
	}
	return front
}

// advance records that the front source has moved to e, which is nil at its end. It
// puts the source back in order, and returns the entry that is now first.
func (m *Iterator) advance(e *keys.Entry) *keys.Entry {
	heads := m.heads
	source := heads[0].source
	if e == nil {
		m.heads = heads[:copy(heads, heads[1:])]
		m.err = m.sources[source].Err()
		if m.err != nil || len(m.heads) == 0 {
			return nil
		}
		return heads[0].entry
	}
	i := 1
	for ; i < len(heads) && m.before(heads[i].entry, e); i++ {
		heads[i-1] = heads[i]
	}
	heads[i-1] = head{entry: e, source: source}
	return heads[0].entry
}

// before reports whether a comes before b in the current direction.
func (m *Iterator) before(a, b *keys.Entry) bool {
	if c := m.order.Compare(a.Key, b.Key); c != 0 {
		return c < 0 == (m.sign > 0)
	}
	return a.Trailer > b.Trailer == (m.sign > 0)
}
