package list

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/dashkv/dashkv/db"
)

// loose is the unpacked part of one end: a stack of slots, one key each.
//
// The header does not say where the stack stops. Its slots are those from
// first up to the first one that is absent or carries another epoch, so a push
// is a single Put. Sealing starts a new epoch instead of deleting the slots, and
// later pushes overwrite them: they leave no tombstones, and a flush writes each
// slot once however often it was used.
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
	e.elems, e.first, e.size, e.saved = e.elems[:0], 0, 0, 0
}

// keep moves the first unsaved element into buf.
func (e *loose) keep() {
	start := len(e.buf)
	e.buf = append(e.buf, e.elems[e.saved]...)
	e.elems[e.saved] = e.buf[start:]
	e.saved++
}

func (s *state) loadLoose(end End) error {
	e := &s.ends[end]
	e.elems, e.size, e.saved = make([][]byte, e.first), e.first, e.first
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
		e.elems, e.size = append(e.elems, d.rest), e.size+packedSize(d.rest)
		if d.bad || !s.fits(len(e.elems), e.size) {
			return s.corrupt("a slot is damaged")
		}
		e.keep()
	}
}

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
			e.elems, e.size = append(e.elems, elem), e.size+size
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
		e.epoch, e.stale = e.epoch+1, max(e.stale, e.saved)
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
		e.elems, e.size, e.buf = e.elems[:e.saved], e.size-packedSize(top), e.buf[:len(e.buf)-len(top)]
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
