package list

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/dashkv/dashkv/db"
)

// loose holds the newest elements at one end, which are not yet packed into a node.
// They form a stack. Each lies in a numbered slot, which is a key of its own.
//
// The header does not record the top of the stack, so a push is a single Put. The stack
// runs from slot first up to a slot that is absent or carries another epoch.
//
// When the elements are sealed into a node, the epoch goes up and the slots are not
// deleted. Later pushes overwrite them. So they leave no tombstones, and a flush writes
// each slot once, however often it was used.
type loose struct {
	epoch uint64
	first int // the slots below were popped from the far end
	stale int // slots below this may hold elements of earlier epochs

	elems [][]byte // by slot
	size  int      // packed size of elems, popped ones included
	saved int      // elems[:saved] are in the database, and their bytes in buf
	buf   []byte
}

// live returns the elements, innermost first.
func (e *loose) live() [][]byte { return e.elems[e.first:] }

// nodes is how many nodes the loose elements count for.
func (e *loose) nodes() int { return min(len(e.live()), 1) }

func (e *loose) unsaved() bool { return e.saved < len(e.elems) }

func (e *loose) reset() {
	clear(e.elems)
	e.elems = e.elems[:0]
	e.first = 0
	e.size = 0
	e.saved = 0
}

// keep copies the first unsaved element into buf, so that the caller's slice is not kept.
func (e *loose) keep() {
	start := len(e.buf)
	e.buf = append(e.buf, e.elems[e.saved]...)
	e.elems[e.saved] = e.buf[start:]
	e.saved++
}

// loadLoose reads one end's slots from the database.
func (s *state) loadLoose(end End) error {
	e := &s.ends[end]
	e.elems = make([][]byte, e.first)
	e.size = e.first // each popped slot counts as an empty element, of one byte
	e.saved = e.first
	for {
		value, err := s.from.AppendGet(s.scratch[:0], s.keys.slot(end, len(e.elems)))
		if errors.Is(err, db.ErrNotFound) {
			return nil
		}
		if err != nil {
			return err
		}
		s.scratch = value
		d := decoder{rest: value}
		if d.uint() != e.epoch && !d.bad {
			return nil
		}
		e.elems = append(e.elems, d.rest)
		e.size += packedSize(d.rest)
		if d.bad || !s.fits(len(e.elems), e.size) {
			return s.corrupt("a slot is damaged")
		}
		e.keep()
	}
}

// saveLoose adds one end's unsaved elements to the batch.
func (s *state) saveLoose(end End) {
	e := &s.ends[end]
	if e.saved == 0 {
		e.buf = e.buf[:0]
	}
	for e.unsaved() {
		s.scratch = append(binary.AppendUvarint(s.scratch[:0], e.epoch), e.elems[e.saved]...)
		s.batch.Put(s.keys.slot(end, e.saved), s.scratch)
		e.keep()
	}
}

func (s *state) push(end End, elems [][]byte) error {
	e := &s.ends[end]
	for _, elem := range elems {
		size := packedSize(elem)
		if !s.fits(len(e.elems)+1, e.size+size) {
			if err := s.seal(end); err != nil {
				return err
			}
		}
		if s.fits(1, size) {
			e.elems = append(e.elems, elem)
			e.size += size
		} else if err := s.attach(end, [][]byte{elem}); err != nil {
			return err
		}
	}
	return nil
}

// seal packs an end's loose elements into a node.
func (s *state) seal(end End) error {
	e := &s.ends[end]
	elems := slices.Clone(e.live())
	if len(e.elems) > 0 {
		e.epoch++
		e.stale = max(e.stale, e.saved)
		e.reset()
		s.touch(&s.root)
	}
	if len(elems) == 0 {
		return nil
	}
	if end == Head {
		slices.Reverse(elems)
	}
	return s.attach(end, elems)
}

// drop removes count elements, which the list must have, from one end. It
// rewrites no node: a link records how many of its elements were popped.
func (s *state) drop(from End, count int) error {
	for e := &s.ends[from]; count > 0 && len(e.live()) > 0; count-- {
		e.saved--
		top := e.elems[e.saved]
		e.elems = e.elems[:e.saved]
		e.size -= packedSize(top)
		e.buf = e.buf[:len(e.buf)-len(top)]
		s.batch.Delete(s.keys.slot(from, e.saved))
	}
	for count > 0 && s.packed > 0 {
		n, err := s.step(&s.root, from.other())
		if err != nil {
			return err
		}
		if n == &s.root || n.count > s.packed {
			return s.corrupt(badCounts)
		}
		take := min(count, n.count)
		if take == n.count {
			err = s.unlink(n)
		} else {
			err = s.shrink(n, from, take)
		}
		if err != nil {
			return err
		}
		count -= take
	}
	for e := &s.ends[from.other()]; count > 0; count-- {
		s.batch.Delete(s.keys.slot(from.other(), e.first))
		e.first++
		s.touch(&s.root)
	}
	for end := range s.ends {
		if e := &s.ends[end]; e.first > 0 && len(e.live()) == 0 {
			e.reset()
			s.touch(&s.root)
		}
	}
	return nil
}
