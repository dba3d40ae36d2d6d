package list

import (
	"bytes"
	"slices"
)

// sealEnds packs the loose elements of both ends into nodes. A change in the middle
// of a list rewrites a node anyway, so it does this first and then deals only with nodes.
func (s *state) sealEnds() error {
	if err := s.seal(Head); err != nil {
		return err
	}
	return s.seal(Tail)
}

// edit calls change with the elements of the node that holds element i, and with that
// element's position among them. change returns the node's new elements, at least one.
// edit then splits or merges nodes so that they fit.
func (s *state) edit(i int, change func(elems [][]byte, i int) [][]byte) error {
	if err := s.sealEnds(); err != nil {
		return err
	}
	from := Head
	if i > s.packed/2 {
		from, i = Tail, s.packed-1-i
	}
	first, i, err := s.locate(from, i)
	if err != nil {
		return err
	}
	if from == Tail {
		i = first.count - 1 - i
	}
	elems, err := s.read(first)
	if err != nil {
		return err
	}
	part, rest := s.split(change(elems, i))
	s.fill(first, part)
	last := first
	for len(rest) > 0 {
		part, rest = s.split(rest)
		last, err = s.add(last, Tail, part)
		if err != nil {
			return err
		}
	}
	if err := s.absorb(last, Tail); err != nil {
		return err
	}
	return s.absorb(first, Head)
}

// split cuts off as many elements as fit in a node, and at least one.
func (s settings) split(elems [][]byte) (part, rest [][]byte) {
	n := 1
	size := packedSize(elems[0])
	for ; n < len(elems); n++ {
		size += packedSize(elems[n])
		if !s.fits(n+1, size) {
			break
		}
	}
	return elems[:n:n], elems[n:]
}

// remove removes up to limit elements that equal elem, going inward from one
// end. The first of them is at position i from that end.
func (s *state) remove(from End, i, limit int, elem []byte) (removed int, err error) {
	if err := s.sealEnds(); err != nil {
		return 0, err
	}
	n, _, err := s.locate(from, i)
	if err != nil {
		return 0, err
	}
	for n != &s.root {
		next, err := s.step(n, from.other())
		if err != nil {
			return 0, err
		}
		if removed == limit {
			return removed, s.absorb(n, from)
		}
		elems, err := s.read(n)
		if err != nil {
			return 0, err
		}
		kept := without(elems, from, limit-removed, elem)
		removed += len(elems) - len(kept)
		if len(kept) == 0 {
			err = s.unlink(n)
		} else {
			if len(kept) < len(elems) {
				s.fill(n, kept)
			}
			err = s.absorb(n, from)
		}
		if err != nil {
			return 0, err
		}
		n = next
	}
	return removed, nil
}

// without deletes from elems, in place, the limit matches nearest to one end.
func without(elems [][]byte, from End, limit int, elem []byte) [][]byte {
	if from == Tail {
		slices.Reverse(elems)
	}
	kept := elems[:0]
	for _, e := range elems {
		if limit > 0 && bytes.Equal(e, elem) {
			limit--
		} else {
			kept = append(kept, e)
		}
	}
	if from == Tail {
		slices.Reverse(kept)
	}
	return kept
}
