package iterator

import (
	"bytes"
	"container/heap"

	"github.com/syndtr/goleveldb/leveldb/comparer"
)

// NewMergedIterator returns an iterator over the pairs of all of iters, and takes
// them over. No key should be in two of them. Unless strict is set, it passes
// over an input that is damaged.
func NewMergedIterator(iters []Iterator, cmp comparer.Comparer, strict bool) Iterator {
	return &merged{composite: composite{strict: strict}, inputs: iters, queue: queue{order: cmp, backward: true}}
}

// merged keeps its inputs in a heap. If the heap is empty, it has run off the end
// that it was heading for. A new one stands before the first pair, so it counts
// as heading backward.
type merged struct {
	composite
	inputs []Iterator
	queue  queue
}

func (m *merged) Valid() bool { return m.err == nil && len(m.queue.heads) > 0 }

func (m *merged) First() bool { return m.restart(false, Iterator.First) }

func (m *merged) Last() bool { return m.restart(true, Iterator.Last) }

func (m *merged) Seek(key []byte) bool {
	key = bytes.Clone(key) // it may be an input's own
	return m.restart(false, func(in Iterator) bool { return in.Seek(key) })
}

func (m *merged) Next() bool {
	switch {
	case !m.ready():
		return false
	case !m.queue.backward:
		return m.step(Iterator.Next)
	case !m.Valid():
		return m.First()
	}
	return m.Seek(m.Key()) && m.step(Iterator.Next)
}

func (m *merged) Prev() bool {
	switch {
	case !m.ready():
		return false
	case m.queue.backward:
		return m.step(Iterator.Prev)
	case !m.Valid():
		return m.Last()
	}
	key := bytes.Clone(m.Key())
	return m.restart(true, func(in Iterator) bool {
		if in.Seek(key) {
			return in.Prev()
		}
		return in.Last()
	})
}

// restart moves every input.
func (m *merged) restart(backward bool, move func(Iterator) bool) bool {
	if !m.ready() {
		return false
	}
	q := &m.queue
	q.heads = q.heads[:0]
	q.backward = backward
	for rank, in := range m.inputs {
		if move(in) {
			q.heads = append(q.heads, head{in, in.Key(), rank})
			continue
		}
		m.noteError(in.Error(), true)
		if m.err != nil {
			return false
		}
	}
	heap.Init(q)
	return m.Valid()
}

// step moves the input that has the current pair.
func (m *merged) step(move func(Iterator) bool) bool {
	if !m.Valid() {
		return false
	}
	top := &m.queue.heads[0]
	if move(top.input) {
		top.key = top.input.Key()
		heap.Fix(&m.queue, 0)
	} else {
		m.noteError(top.input.Error(), true)
		heap.Pop(&m.queue)
	}
	return m.Valid()
}

func (m *merged) Key() []byte {
	if !m.Valid() {
		return nil
	}
	return m.queue.heads[0].key
}

func (m *merged) Value() []byte {
	if !m.Valid() {
		return nil
	}
	return m.queue.heads[0].input.Value()
}

func (m *merged) Release() {
	for _, in := range m.inputs {
		in.Release()
	}
	m.inputs = nil
	m.queue.heads = nil
	m.composite.Release()
}

// head is an input that is at a pair.
type head struct {
	input Iterator
	key   []byte
	rank  int // of two inputs with one key, the earlier comes first
}

// queue is a heap with the current pair on top.
type queue struct {
	heads    []head
	order    comparer.Comparer
	backward bool
}

func (q *queue) Len() int { return len(q.heads) }

func (q *queue) Swap(i, j int) { q.heads[i], q.heads[j] = q.heads[j], q.heads[i] }

func (q *queue) Less(i, j int) bool {
	a, b := &q.heads[i], &q.heads[j]
	if c := q.order.Compare(a.key, b.key); c != 0 {
		return c < 0 != q.backward
	}
	return a.rank < b.rank
}

func (q *queue) Push(x any) { q.heads = append(q.heads, x.(head)) }

func (q *queue) Pop() any {
	last := q.heads[len(q.heads)-1]
	q.heads = q.heads[:len(q.heads)-1]
	return last
}
