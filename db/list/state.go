package list

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/db"
)

// reader is a database or a snapshot of one.
type reader interface {
	AppendGet(dst, key []byte) ([]byte, error)
}

// state is a list in memory: its header, its loose ends, and the links read so
// far. From head to tail the elements are the head's loose ones, newest first,
// the nodes, and the tail's loose ones, oldest first.
//
// An operation changes the state, and commit then writes the difference in one
// batch. Until then the state may point into the caller's elements. A state
// whose operation or commit has failed must be thrown away.
type state struct {
	from reader
	name string
	keys keys

	settings
	ends   [2]loose
	root   node // closes the ring of nodes; touching it marks the header changed
	nodes  int
	packed int // live elements in nodes
	lastID nodeID
	links  map[nodeID]*node

	touched []*node // what commit must write
	filled  int     // calls of fill since the last commit
	batch   db.Batch
	scratch []byte
	// removing marks a Remove, Trim or Delete. With Sync set, these wait for the disk
	// even if they find nothing to remove.
	removing bool
}

// Bounds on what a state keeps between operations.
const (
	maxLinks   = 1 << 16
	maxScratch = 4 * maxNodeBytes
)

func load(from reader, name string) (*state, error) {
	s := &state{from: from, name: name, keys: newKeys(name), links: map[nodeID]*node{}}
	header, err := from.AppendGet(nil, s.keys.header)
	if errors.Is(err, db.ErrNotFound) {
		return s, nil
	}
	if err != nil {
		return nil, err
	}
	if !s.parseHeader(header) {
		return nil, s.corrupt("its header is damaged or of an unknown version")
	}
	for end := Head; end <= Tail; end++ {
		if err := s.loadLoose(end); err != nil {
			return nil, err
		}
	}
	if s.len() == 0 {
		return nil, s.corrupt("it has a header but no elements")
	}
	return s, nil
}

func (s *state) corrupt(problem string) error {
	return fmt.Errorf("list %q: %w: %s; restore a backup or delete the list", s.name, db.ErrCorrupt, problem)
}

func (s *state) len() int { return len(s.ends[Head].live()) + s.packed + len(s.ends[Tail].live()) }

func (s *state) touch(n *node) {
	if !n.touched {
		n.touched = true
		s.touched = append(s.touched, n)
	}
}

// forgetLinks empties the cache of links if it has grown too large. No node may have
// uncommitted changes, and the caller must not change a node that it got before the call.
func (s *state) forgetLinks() {
	if len(s.links) > maxLinks {
		s.links = map[nodeID]*node{}
	}
}

// commit writes what has changed. For most pushes that is one slot and no more.
func (s *state) commit(d *db.DB, o *db.WriteOptions) error {
	if s.nodes < 0 || s.packed < s.nodes {
		return s.corrupt(badCounts)
	}
	removing := s.removing
	s.removing = false
	if len(s.touched) == 0 && s.batch.Len() == 0 && !s.ends[Head].unsaved() && !s.ends[Tail].unsaved() {
		s.forgetLinks()
		if removing && o.Sync { // an earlier write that removed the elements may not be durable yet
			return d.Write(nil, o)
		}
		_, err := d.Has(s.keys.header) // a closed database must fail, cached or not
		return err
	}
	if err := s.compressInterior(); err != nil {
		return err
	}
	for _, n := range s.touched {
		// Whether or not it compresses, the node must fit in a value with its codec byte.
		if n.size >= db.MaxValueSize {
			return fmt.Errorf("list element is %w: the limit is 5 bytes less than db.MaxValueSize, %d", db.ErrTooLarge, db.MaxValueSize)
		}
		s.saveNode(n)
	}
	clear(s.touched)
	s.touched = s.touched[:0]
	s.forgetLinks()
	// This must follow the nodes, whose elements may point into buffers that it reuses.
	s.saveLoose(Head)
	s.saveLoose(Tail)
	if s.len() == 0 {
		s.erase()
	}
	err := d.Write(&s.batch, o)
	if s.batch.Size() > maxScratch || cap(s.scratch) > maxScratch {
		s.batch = db.Batch{}
		s.scratch = nil
		s.touched = nil
	}
	s.batch.Reset()
	return err
}

// saveNode adds n's changes to the batch. For the root, that is the list's header.
func (s *state) saveNode(n *node) {
	n.touched = false
	switch {
	case n == &s.root:
		if s.len() > 0 {
			s.scratch = s.appendHeader(s.scratch[:0])
			s.batch.Put(s.keys.header, s.scratch)
		}
	case n.count == 0:
		s.batch.Delete(s.keys.at(kindNode, uint64(n.id)))
		s.batch.Delete(s.keys.at(kindLink, uint64(n.id)))
	default:
		if n.filled {
			s.scratch = appendNode(s.scratch[:0], n.elems, n.deep)
			s.batch.Put(s.keys.at(kindNode, uint64(n.id)), s.scratch)
			n.stored = len(s.scratch)
			n.elems = nil
			n.filled = false
		}
		s.scratch = n.appendLink(s.scratch[:0])
		s.batch.Put(s.keys.at(kindLink, uint64(n.id)), s.scratch)
	}
}

// erase deletes the last keys of a list that has become empty.
func (s *state) erase() {
	s.batch.Delete(s.keys.header)
	for end := Head; end <= Tail; end++ {
		e := &s.ends[end]
		for i := range e.stale {
			s.batch.Delete(s.keys.slot(end, i))
		}
		e.epoch = 0
		e.stale = 0
	}
	s.lastID = 0
}
