package list

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dashkv/dashkv/db"
)

// nodeID names a node within its list. Zero is the root.
type nodeID uint64

// node is a sequence of elements that are packed into one value. The nodes of a list
// form a doubly linked ring, which starts and ends at the empty node state.root.
// A node's link, which is all but its elements, is stored under a key of its own.
//
// Only the two outermost nodes have popped elements. Apart from those, no two
// neighbours would fit in one node, so nodes are at least half full on average.
type node struct {
	id     nodeID
	near   [2]nodeID // the neighbour toward each end
	popped [2]int    // stored elements at each side that are no longer in the list
	count  int       // live elements; zero once unlinked
	size   int       // their packed size
	stored int       // the length of the node's value
	deep   bool      // far from both ends, so the value is compressed if that saves space

	elems   [][]byte // the live elements, if they have changed or are cached for popping
	touched bool     // commit must write the link
	filled  bool     // commit must write the elements too
}

const badCounts = "its nodes do not add up to its header"

// get reads a record that must exist.
func (s *state) get(dst []byte, what kind, id nodeID) ([]byte, error) {
	value, err := s.from.AppendGet(dst, s.keys.at(what, uint64(id)))
	if errors.Is(err, db.ErrNotFound) {
		return nil, s.corrupt(fmt.Sprintf("node %d is missing", id))
	}
	return value, err
}

// step returns n's neighbour toward one end. It checks that the neighbour links back
// to n, so that a walk cannot loop for ever on damaged data.
func (s *state) step(n *node, toward End) (*node, error) {
	id, next := n.near[toward], &s.root
	if id != 0 {
		next = s.links[id]
	}
	if next == nil {
		value, err := s.get(s.scratch[:0], kindLink, id)
		if err != nil {
			return nil, err
		}
		s.scratch = value
		next = &node{id: id}
		if !next.parseLink(value) || id > s.lastID {
			return nil, s.corrupt(fmt.Sprintf("the link of node %d is damaged", id))
		}
		s.links[id] = next
	}
	if next.near[toward.other()] != n.id {
		return nil, s.corrupt(fmt.Sprintf("node %d does not link back to node %d", id, n.id))
	}
	return next, nil
}

// locate returns the node that holds packed element i, counted from one end,
// and how many of its elements come before that one. It reads only links.
func (s *state) locate(from End, i int) (n *node, skip int, err error) {
	for n = &s.root; ; i -= n.count {
		n, err = s.step(n, from.other())
		if err != nil {
			return nil, 0, err
		}
		if n == &s.root {
			return nil, 0, s.corrupt(badCounts)
		}
		if i < n.count {
			return n, i, nil
		}
	}
}

// read returns n's live elements. Whoever changes them must call fill.
func (s *state) read(n *node) ([][]byte, error) {
	if n.elems != nil {
		return n.elems, nil
	}
	value, err := s.get(nil, kindNode, n.id)
	if err != nil {
		return nil, err
	}
	elems, ok := parseNode(value, n.popped[Head]+n.count+n.popped[Tail], max(n.size, maxNodeBytes))
	if ok {
		elems = elems[n.popped[Head]:][:n.count]
	}
	if !ok || packedSize(elems...) != n.size {
		return nil, s.corrupt(fmt.Sprintf("node %d is damaged", n.id))
	}
	if (n.near[Head] == 0 || n.near[Tail] == 0) && n.size <= maxNodeBytes {
		n.elems = elems // the next pops will want them
	}
	return elems, nil
}

// fill replaces n's elements. elems must not be empty.
func (s *state) fill(n *node, elems [][]byte) {
	s.packed += len(elems) - n.count
	n.elems = elems
	n.count = len(elems)
	n.size = packedSize(elems...)
	n.popped = [2]int{}
	n.filled = true
	n.deep = s.depth > 0
	s.filled++
	s.touch(n)
	s.touch(&s.root)
}

// refill makes commit write n's live elements again.
func (s *state) refill(n *node) error {
	elems, err := s.read(n)
	if err == nil {
		s.fill(n, elems)
	}
	return err
}

// shrink pops count elements from one side of n, which must have more than that.
func (s *state) shrink(n *node, side End, count int) error {
	elems, err := s.read(n)
	if err != nil {
		return err
	}
	gone, kept := elems[:count], elems[count:]
	if side == Tail {
		gone = elems[n.count-count:]
		kept = elems[:n.count-count]
	}
	n.elems = kept
	n.count = len(kept)
	n.size -= packedSize(gone...)
	n.popped[side] += count
	s.packed -= count
	s.touch(n)
	s.touch(&s.root)
	return nil
}

// join makes b the neighbour of a.
func (s *state) join(a *node, toward End, b *node) {
	a.near[toward] = b.id
	b.near[toward.other()] = a.id
	s.touch(a)
	s.touch(b)
}

// add links a new node beside n.
func (s *state) add(n *node, side End, elems [][]byte) (*node, error) {
	next, err := s.step(n, side)
	if err != nil {
		return nil, err
	}
	s.lastID++
	s.nodes++
	added := &node{id: s.lastID}
	s.links[added.id] = added
	s.join(n, side, added)
	s.join(added, side, next)
	s.fill(added, elems)
	return added, nil
}

// unlink removes n and its elements from the list.
func (s *state) unlink(n *node) error {
	prev, err := s.step(n, Head)
	if err != nil {
		return err
	}
	next, err := s.step(n, Tail)
	if err != nil {
		return err
	}
	s.join(prev, Tail, next)
	s.nodes--
	s.packed -= n.count
	n.count = 0
	n.elems = nil
	delete(s.links, n.id)
	s.touch(n)
	s.touch(&s.root)
	return nil
}

// absorb merges n's neighbour on one side into n, if their elements fit in one node.
func (s *state) absorb(n *node, side End) error {
	next, err := s.step(n, side)
	if err != nil || next == &s.root || !s.fits(n.count+next.count, n.size+next.size) {
		return err
	}
	var parts [2][][]byte
	parts[side.other()], err = s.read(n)
	if err != nil {
		return err
	}
	parts[side], err = s.read(next)
	if err != nil {
		return err
	}
	s.fill(n, slices.Concat(parts[Head], parts[Tail]))
	return s.unlink(next)
}

// attach adds a node at one end of the chain. The node that was outermost may have
// been left sparse by pops, so it is rewritten or merged as it moves inward.
func (s *state) attach(end End, elems [][]byte) error {
	inward := end.other()
	old, err := s.step(&s.root, inward)
	if err != nil {
		return err
	}
	n, err := s.add(old, end, elems)
	if err != nil || old == &s.root {
		return err
	}
	if old.popped[end] > 0 {
		if err := s.refill(old); err != nil {
			return err
		}
	} else if !old.filled {
		old.elems = nil
	}
	if err := s.absorb(old, inward); err != nil {
		return err
	}
	return s.absorb(n, inward)
}

// compressInterior keeps the filled nodes near an end plain, and compresses
// those that new nodes have pushed beyond the depth. A node that pops bring
// near an end stays compressed, as rewriting it would gain nothing.
func (s *state) compressInterior() (err error) {
	if s.filled == 0 {
		return nil
	}
	reach := min(s.nodes, s.depth+s.filled)
	for from := Head; from <= Tail && s.depth > 0; from++ {
		n := &s.root
		for i := range reach {
			n, err = s.step(n, from.other())
			if err != nil {
				return err
			}
			if n == &s.root {
				return s.corrupt(badCounts)
			}
			toThisEnd := s.ends[from].nodes() + i
			toOtherEnd := s.ends[from.other()].nodes() + s.nodes - 1 - i
			deep := min(toThisEnd, toOtherEnd) >= s.depth
			if n.filled {
				n.deep = deep
			} else if deep && !n.deep {
				if err := s.refill(n); err != nil {
					return err
				}
			}
		}
	}
	s.filled = 0
	return nil
}
