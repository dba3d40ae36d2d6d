// Package list keeps durable lists and queues in a dashkv database, with the
// operations and the meaning of Redis's lists.
//
// A list is a chain of nodes, each of which packs many elements into one value.
// Nodes can be compressed, except near the two ends. The newest elements at each
// end are "loose": each has a key of its own, until there are enough to fill a
// node. So a push or pop writes about as many bytes as its element has. It finds
// its place with a Get, and never has to seek past deleted keys.
//
// Every operation is one atomic write, and is safe for concurrent use, even
// through several handles on one list. As in Redis, a list exists while it has
// elements, and a negative index counts from the tail, where -1 is the last
// element. Elements are copied on the way in and out.
package list

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/listkey"
)

// Prefix starts every key that lists use. It is "\xfflist\xff". Do not write such keys yourself.
const Prefix = listkey.Prefix

// These errors say that an operation found nothing to work on. The list is
// unchanged.
var (
	ErrEmpty = errors.New("list is empty")
	ErrIndex = errors.New("index out of range")
	ErrPivot = errors.New("pivot not in list")
)

var errEnd = errors.New("list: the end must be Head or Tail")

// End is one end of a list.
type End uint8

// The two ends, which Redis also calls left and right.
const (
	Head End = iota
	Tail
)

func (e End) other() End { return e ^ 1 }

// Options are a handle's settings. NodeSize and CompressDepth are stored with
// a list when a push creates it, and it keeps them until it is empty.
type Options struct {
	// NodeSize limits the size of a node. The values -1 to -5 mean 4, 8, 16, 32 and
	// 64 KiB. A value from 1 to 65535 means that many elements, but at most 8 KiB.
	// Zero means -2. An element that is larger than the limit gets a node to itself.
	NodeSize int
	// CompressDepth is how many nodes at each end stay uncompressed, up to 65535.
	// The nodes between them are compressed. Zero turns compression off.
	CompressDepth int
	// Sync makes each change wait for the disk, as db.WriteOptions.Sync does.
	Sync bool
}

// Validate reports a setting that Open would refuse.
func (o Options) Validate() error { return o.settings().check() }

func (o Options) settings() settings {
	return settings{nodeSize: cmp.Or(o.NodeSize, -2), depth: o.CompressDepth}
}

// List is a handle on one list. It needs no closing. The list's ends stay in
// memory while any handle on it is reachable, so keep the handle of a busy list.
type List struct {
	db       *db.DB
	settings settings // for a list that this handle creates
	write    db.WriteOptions
	s        *shared
}

// Open returns a handle on the list called name, which may be any bytes and
// need not exist. It reads and writes nothing. Nil options are the defaults.
func Open(d *db.DB, name string, o *Options) (*List, error) {
	if d == nil {
		return nil, errors.New("list: the database is nil")
	}
	o = cmp.Or(o, &Options{})
	if err := o.Validate(); err != nil {
		return nil, err
	}
	return &List{db: d, settings: o.settings(), write: db.WriteOptions{Sync: o.Sync}, s: share(d, name)}, nil
}

// Push adds the elements at one end, one after another, and returns the new
// length. So pushing a, b, c at the Head leaves c first.
func (l *List) Push(at End, elems ...[]byte) (int, error) {
	if at > Tail {
		return 0, errEnd
	}
	return l.doForLen(func(s *state) error {
		if len(elems) > 0 && s.len() == 0 {
			s.settings = l.settings
			s.touch(&s.root)
		}
		return s.push(at, elems)
	})
}

// Pop removes and returns the element at one end, or fails with ErrEmpty.
func (l *List) Pop(from End) ([]byte, error) {
	var one [1][]byte
	got, err := l.pop(one[:0], from, 1)
	if err != nil {
		return nil, err
	}
	return got[0], nil
}

// PopN removes up to n elements from one end and returns them in the order in
// which they came off, or fails with ErrEmpty.
func (l *List) PopN(from End, n int) ([][]byte, error) {
	if n < 0 {
		return nil, fmt.Errorf("list: cannot pop %d elements: the count must not be negative", n)
	}
	return l.pop(nil, from, n)
}

func (l *List) pop(dst [][]byte, from End, n int) ([][]byte, error) {
	if from > Tail {
		return nil, errEnd
	}
	err := l.do(func(s *state) (err error) {
		if s.len() == 0 {
			return ErrEmpty
		}
		n = min(n, s.len())
		dst, err = s.collect(dst, from, 0, n)
		if err != nil {
			return err
		}
		return s.drop(from, n)
	})
	if err != nil {
		return nil, err
	}
	return dst, nil
}

// Len returns the number of elements.
func (l *List) Len() (int, error) {
	return l.doForLen(func(*state) error { return nil })
}

// Index returns element i, or fails with ErrIndex.
func (l *List) Index(i int) ([]byte, error) {
	got, err := l.Range(i, i)
	if err != nil {
		return nil, err
	}
	if len(got) == 0 {
		return nil, ErrIndex
	}
	return got[0], nil
}

// Range returns the elements from index start to index stop, both included. The range
// is cut to fit the list, so Range(0, -1) and Range(0, Len) both return all of it.
func (l *List) Range(start, stop int) (elems [][]byte, err error) {
	err = l.do(func(s *state) (err error) {
		before, n, after := cut(s.len(), start, stop)
		if before <= after {
			elems, err = s.collect(nil, Head, before, n)
		} else {
			elems, err = s.collect(nil, Tail, after, n)
			slices.Reverse(elems)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return elems, nil
}

// cut returns how many of a list's elements lie before, in and after a range.
func cut(length, start, stop int) (before, n, after int) {
	if start < 0 {
		start = max(start+length, 0)
	}
	if stop < 0 {
		stop += length
	}
	stop = min(stop, length-1)
	if start > stop {
		return length, 0, 0
	}
	return start, stop - start + 1, length - 1 - stop
}

// Set replaces element i, or fails with ErrEmpty or ErrIndex.
func (l *List) Set(i int, elem []byte) error {
	return l.do(func(s *state) error {
		if s.len() == 0 {
			return ErrEmpty
		}
		at, n, _ := cut(s.len(), i, i)
		if n == 0 {
			return ErrIndex
		}
		return s.edit(at, func(elems [][]byte, i int) [][]byte {
			elems[i] = elem
			return elems
		})
	})
}

// Insert adds elem beside the first element that equals pivot: before it if
// side is Head, after it if side is Tail. It returns the new length, or fails
// with ErrEmpty or ErrPivot.
func (l *List) Insert(side End, pivot, elem []byte) (int, error) {
	if side > Tail {
		return 0, errEnd
	}
	return l.doForLen(func(s *state) error {
		if s.len() == 0 {
			return ErrEmpty
		}
		at, found, err := s.find(Head, pivot)
		if err != nil || !found {
			return cmp.Or(err, ErrPivot)
		}
		return s.edit(at, func(elems [][]byte, i int) [][]byte {
			return slices.Insert(elems, i+int(side), elem)
		})
	})
}

// Remove removes elements that equal elem, and returns how many it removed. A positive
// count removes the first count of them, a negative count the last -count, and zero all.
func (l *List) Remove(count int, elem []byte) (removed int, err error) {
	err = l.do(func(s *state) error {
		s.removing = true
		from, limit := Head, count
		if count < 0 {
			from, limit = Tail, -count
		}
		if limit <= 0 { // zero, or math.MinInt, which has no negation
			limit = s.len()
		}
		at, found, err := s.find(from, elem)
		if found {
			removed, err = s.remove(from, at, limit, elem)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return removed, nil
}

// Trim keeps only the elements that Range(start, stop) returns.
func (l *List) Trim(start, stop int) error {
	return l.do(func(s *state) error {
		s.removing = true
		before, _, after := cut(s.len(), start, stop)
		if err := s.drop(Head, before); err != nil {
			return err
		}
		return s.drop(Tail, after)
	})
}

// Delete removes every element. It also clears a list that fails with
// db.ErrCorrupt because some of its keys were lost or overwritten.
func (l *List) Delete() error {
	l.s.mu.Lock()
	defer l.s.mu.Unlock()
	err := l.doLocked(func(s *state) error {
		s.removing = true
		return s.drop(Head, s.len())
	})
	if !errors.Is(err, db.ErrCorrupt) {
		return err
	}
	var b db.Batch
	keys := newKeys(l.s.name)
	b.Delete(keys.header)
	for pair, err := range l.db.All(&db.IterOptions{Prefix: keys.body}) {
		if err != nil {
			return err
		}
		if bytes.HasPrefix(pair.Key, keys.body) { // a custom comparer may put other keys in the range
			b.Delete(pair.Key)
		}
	}
	return l.db.Write(&b, &l.write)
}

// Info describes how a list is stored.
type Info struct {
	Len   int
	Nodes int // the loose elements at an end count as one
	// The settings that the list was created with.
	NodeSize, CompressDepth int
	// PlainBytes is the size of the elements, each with its length. StoredBytes
	// is what the nodes take after compression, not counting keys and links.
	PlainBytes, StoredBytes int64
}

// Info reads every node's link but no elements. It fails with ErrEmpty if the
// list does not exist.
func (l *List) Info() (info Info, err error) {
	err = l.do(func(s *state) error {
		if s.len() == 0 {
			return ErrEmpty
		}
		info = Info{Len: s.len(), Nodes: s.nodes, NodeSize: s.nodeSize, CompressDepth: s.depth}
		for end := range s.ends {
			info.Nodes += s.ends[end].nodes()
			info.PlainBytes += int64(packedSize(s.ends[end].live()...))
		}
		info.StoredBytes = info.PlainBytes
		n, err := s.step(&s.root, Tail)
		for ; err == nil && n != &s.root; n, err = s.step(n, Tail) {
			info.PlainBytes += int64(n.size)
			info.StoredBytes += int64(n.stored)
		}
		return err
	})
	if err != nil {
		return Info{}, err
	}
	return info, nil
}
