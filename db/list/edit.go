package list

import (
	"bytes"
	"slices"
)

// Changes in the middle of a list rewrite a node anyway, so they seal both
// ends first and then have only nodes to deal with.
func (s *state) sealEnds() error {
	if err := s.seal(Head); err != nil {
		return err
	}
	return s.seal(Tail)
}

// edit passes change the node that holds element i, and the element's place in
// it. What change returns, never nothing, is split or merged to fit.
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
		if last, err = s.add(last, Tail, part); err != nil {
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
	n, size := 1, packedSize(elems[0])
	for ; n < len(elems); n++ {
		if size += packedSize(elems[n]); !s.fits(n+1, size) {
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
