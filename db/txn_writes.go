package db

import (
	"math/rand/v2"

	"github.com/dashkv/dashkv/internal/keys"
)

// ownSeq marks a transaction's own writes, which hide every stored version.
const ownSeq = keys.MaxSeq

// writeSet orders a transaction's writes by key. It is a treap on the Go heap:
// a memtable would cost more to set up than a small transaction takes in all.
// Nothing is ever removed, so iterators stay good while it grows.
type writeSet struct {
	order keys.Order
	root  *writeNode
	count int // of writes, and not of keys
}

// writeNode is a key's newest write. No parent has a lower priority.
type writeNode struct {
	ownWrite
	parent   *writeNode
	child    [2]*writeNode // by side
	priority uint32
}

type ownWrite struct {
	entry keys.Entry
	index int       // how many writes came before it
	older *ownWrite // of the same key
}

// side is a direction in key order.
type side uint8

const (
	lower side = iota
	higher
)

func (s side) opposite() side { return 1 - s }

// place is where a key is, or else where it would hang.
type place struct {
	node  *writeNode // nil in an empty set
	found bool
	side  side // of node, if not found
}

func (w *writeSet) locate(key []byte) (p place) {
	for n := w.root; n != nil; n = n.child[p.side] {
		c := w.order.Compare(key, n.entry.Key)
		p = place{node: n, found: c == 0}
		if p.found {
			break
		}
		if c > 0 {
			p.side = higher
		}
	}
	return p
}

// put records e, whose bytes it keeps, at the place that locate gave for its key.
// It compares nothing, so a Comparer's panic cannot leave it half done.
func (w *writeSet) put(p place, e keys.Entry) {
	write := ownWrite{entry: e, index: w.count}
	w.count++
	if p.found {
		write.older = new(p.node.ownWrite)
		p.node.ownWrite = write
		return
	}
	n := &writeNode{ownWrite: write, parent: p.node, priority: rand.Uint32()}
	if p.node != nil {
		p.node.child[p.side] = n
	}
	for n.parent != nil && n.parent.priority < n.priority {
		n.rotateUp()
	}
	if n.parent == nil {
		w.root = n
	}
}

// side returns which child of its parent n is.
func (n *writeNode) side() side {
	if n.parent.child[higher] == n {
		return higher
	}
	return lower
}

// rotateUp makes n the parent of its parent.
func (n *writeNode) rotateUp() {
	parent := n.parent
	s := n.side()
	if parent.parent != nil {
		parent.parent.child[parent.side()] = n
	}
	inner := n.child[s.opposite()]
	if inner != nil {
		inner.parent = parent
	}
	parent.child[s] = inner
	n.child[s.opposite()] = parent
	n.parent = parent.parent
	parent.parent = n
}

// end returns the node of n's subtree that lies furthest to s. n may be nil.
func (n *writeNode) end(s side) *writeNode {
	for n != nil && n.child[s] != nil {
		n = n.child[s]
	}
	return n
}

// neighbour returns the next node to s, or nil.
func (n *writeNode) neighbour(s side) *writeNode {
	if n.child[s] != nil {
		return n.child[s].end(s.opposite())
	}
	for n.parent != nil && n.side() == s {
		n = n.parent
	}
	return n.parent
}

// ownIterator is a keys.Iterator over the first count writes of a set. It gives
// only the last of them for each key.
type ownIterator struct {
	set   *writeSet
	count int
	node  *writeNode
	entry keys.Entry
}

func (it *ownIterator) First() *keys.Entry { return it.settle(it.set.root.end(lower), higher) }
func (it *ownIterator) Last() *keys.Entry  { return it.settle(it.set.root.end(higher), lower) }
func (it *ownIterator) Next() *keys.Entry  { return it.step(higher) }
func (it *ownIterator) Prev() *keys.Entry  { return it.step(lower) }
func (*ownIterator) Err() error            { return nil }

func (it *ownIterator) SeekGE(key []byte) *keys.Entry { return it.seek(key, higher) }
func (it *ownIterator) SeekLT(key []byte) *keys.Entry { return it.seek(key, lower) }

// seek is SeekGE or SeekLT.
func (it *ownIterator) seek(key []byte, s side) *keys.Entry {
	p := it.set.locate(key)
	if p.node != nil && p.side == s { // a found key's side is lower
		return it.settle(p.node.neighbour(s), s)
	}
	return it.settle(p.node, s)
}

func (it *ownIterator) step(s side) *keys.Entry { return it.settle(it.node.neighbour(s), s) }

// settle moves from n towards s, to the first key that has a write in sight.
func (it *ownIterator) settle(n *writeNode, s side) *keys.Entry {
	for ; n != nil; n = n.neighbour(s) {
		for w := &n.ownWrite; w != nil; w = w.older {
			if w.index < it.count {
				it.node = n
				it.entry = w.entry
				return &it.entry
			}
		}
	}
	return nil
}
