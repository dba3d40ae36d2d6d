package list

import (
	"bytes"
	"errors"
	"iter"

	"github.com/dashkv/dashkv/db"
)

// scan calls yield with each element, going inward from one end, until yield returns
// false. It leaves out the first skip elements, and does not read nodes that it skips.
// The state must have no uncommitted changes, and yield must copy what it keeps.
func (s *state) scan(from End, skip int, yield func([]byte) bool) error {
	run := func(elems [][]byte, backward bool) bool {
		for i := skip; i < len(elems); i++ {
			at := i
			if backward {
				at = len(elems) - 1 - i
			}
			if !yield(elems[at]) {
				return false
			}
		}
		skip = max(skip-len(elems), 0)
		return true
	}
	if !run(s.ends[from].live(), true) {
		return nil
	}
	if skip >= s.packed {
		skip -= s.packed
	} else {
		left := s.packed
		n, err := s.step(&s.root, from.other())
		for ; err == nil && n != &s.root; n, err = s.step(n, from.other()) {
			left -= n.count
			if left < 0 {
				break
			}
			s.forgetLinks()
			if skip >= n.count {
				skip -= n.count
			} else if elems, err := s.read(n); err != nil || !run(elems, from == Tail) {
				return err
			}
		}
		if err != nil {
			return err
		}
		if left != 0 {
			return s.corrupt(badCounts)
		}
	}
	run(s.ends[from.other()].live(), false)
	return nil
}

// collect appends to dst copies of the n elements after the first skip.
func (s *state) collect(dst [][]byte, from End, skip, n int) ([][]byte, error) {
	if n == 0 {
		return dst, nil
	}
	err := s.scan(from, skip, func(elem []byte) bool {
		dst = append(dst, clone(elem))
		n--
		return n > 0
	})
	return dst, err
}

// clone never returns nil, so that an empty element differs from none.
func clone(elem []byte) []byte { return append(make([]byte, 0, len(elem)), elem...) }

// find returns how far from one end the nearest element that equals elem is.
func (s *state) find(from End, elem []byte) (i int, found bool, err error) {
	err = s.scan(from, 0, func(e []byte) bool {
		found = bytes.Equal(e, elem)
		if !found {
			i++
		}
		return !found
	})
	return i, found, err
}

// All iterates from one end to the other over the list as it was when the loop began.
// It holds no lock, so the loop may change the list. If it fails, its last iteration
// carries the error.
func (l *List) All(from End) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		more := true
		err := l.scanSnapshot(from, func(elem []byte) bool {
			more = yield(clone(elem), nil)
			return more
		})
		if err != nil && more {
			yield(nil, err)
		}
	}
}

func (l *List) scanSnapshot(from End, yield func([]byte) bool) (err error) {
	if from > Tail {
		return errEnd
	}
	snapshot := l.db.NewSnapshot()
	defer func() { err = errors.Join(err, snapshot.Close()) }()
	s, err := load(snapshot, l.s.name)
	if err != nil {
		return err
	}
	return s.scan(from, 0, yield)
}

// Names iterates over the names of the lists in d, in the database's key
// order. If it fails, its last iteration carries the error.
func Names(d *db.DB) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		prefix := []byte(headerPrefix)
		for pair, err := range d.All(&db.IterOptions{Prefix: prefix}) {
			if err != nil {
				yield("", err)
				return
			}
			if name, ok := bytes.CutPrefix(pair.Key, prefix); ok && !yield(string(name), nil) {
				return
			}
		}
	}
}
