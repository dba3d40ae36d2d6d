package replica

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/raftlog"
)

// The names under which raft knows snapshots.
const (
	stateID    = "state"
	incomingID = "incoming"
)

// snapshots is raft's SnapshotStore and, with the machine, its FSM.
//
// The state is on disk already, so no copy of it is stored. To take a snapshot
// is to sync the state and store a mark. To send one is to stream the state as it
// is then, which is at the mark or beyond. To receive one is to ingest it into a
// new database, which then replaces the state.
type snapshots struct {
	*machine
	store   *raftlog.Store
	sending atomic.Int32 // open streams
	// lastSent is the mark of the last stream, and resent is set when one repeats it.
	lastSent atomic.Uint64
	resent   atomic.Bool

	markMu   sync.Mutex
	mark     snapshotMark // zero before the first
	incoming *sink        // the one that is being received or awaits Restore, if any
}

var (
	_ raft.SnapshotStore = (*snapshots)(nil)
	_ raft.BatchingFSM   = (*snapshots)(nil)
)

func (m snapshotMark) meta(id string) *raft.SnapshotMeta {
	return &raft.SnapshotMeta{
		Version:            1,
		ID:                 id,
		Index:              uint64(m.Index),
		Term:               m.Term,
		Configuration:      toConfiguration(m.Members),
		ConfigurationIndex: uint64(m.MembersIndex),
	}
}

func (s *snapshots) latest() snapshotMark {
	s.markMu.Lock()
	defer s.markMu.Unlock()
	return s.mark
}

// setMark needs a state that is synced up to the mark. The caller holds markMu.
func (s *snapshots) setMark(mark snapshotMark) error {
	if mark.Index < s.mark.Index {
		return fmt.Errorf("the snapshot at %d is older than the one at %d", mark.Index, s.mark.Index)
	}
	if err := storeRecord(s.store, snapshotKey, mark); err != nil {
		return s.life.stop(err)
	}
	s.mark = mark
	return nil
}

func (s *snapshots) List() ([]*raft.SnapshotMeta, error) {
	if mark := s.latest(); mark.Index > 0 {
		return []*raft.SnapshotMeta{mark.meta(stateID)}, nil
	}
	return nil, nil
}

func (s *snapshots) Create(_ raft.SnapshotVersion, index, term uint64, c raft.Configuration, cIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	return &sink{to: s, mark: snapshotMark{logIndex(index), term, toMembers(c), logIndex(cIndex)}}, nil
}

func (s *snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	if id == incomingID { // for Restore, which has nothing left to read
		return s.received().mark.meta(id), io.NopCloser(strings.NewReader("")), nil
	}
	s.sending.Add(1)
	meta := s.latest().meta(id)
	if s.lastSent.Swap(meta.Index) == meta.Index {
		s.resent.Store(true)
	}
	v, err := s.view()
	if err != nil {
		s.sending.Add(-1)
		return nil, nil, err
	}
	release := func() error {
		s.sending.Add(-1)
		return v.Close()
	}
	meta.Size, err = streamSize(s.pairsToSend(v))
	if err != nil {
		return nil, nil, errors.Join(err, release())
	}
	r, w := io.Pipe()
	go func() {
		err := writeStream(w, s.pairsToSend(v))
		w.CloseWithError(errors.Join(err, release()))
	}()
	return meta, r, nil
}

// pairsToSend ends early if the node stops, and stops it if the state is damaged.
func (s *snapshots) pairsToSend(v view) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		for p, err := range v.all(nil) {
			if errors.Is(err, db.ErrCorrupt) {
				err = s.life.stop(fmt.Errorf("send a snapshot: %w", err))
			}
			if err == nil {
				err = s.life.err()
			}
			if !yield(p, err) {
				return
			}
		}
	}
}

func (s *snapshots) received() *sink {
	s.markMu.Lock()
	defer s.markMu.Unlock()
	return s.incoming
}

func (s *snapshots) setIncoming(k *sink) {
	s.markMu.Lock()
	defer s.markMu.Unlock()
	s.incoming = k
}

// Restore installs the snapshot that was just received.
func (s *snapshots) Restore(io.ReadCloser) error {
	k := s.received()
	defer s.setIncoming(nil)
	err := s.replaceState(k.applied)
	if err == nil {
		err = s.sync() // the old state stays if it is the newer
	}
	if err == nil {
		s.markMu.Lock()
		err = s.setMark(k.mark)
		s.markMu.Unlock()
	}
	if err := removeLeftovers(s.dir); err != nil {
		s.opts.Logger.Warn("cannot remove the state that a snapshot has left", "error", err)
	}
	return err
}

func (s *snapshots) Snapshot() (raft.FSMSnapshot, error) { return ownSnapshot{}, nil }

// ownSnapshot is one that a node takes of its own state.
type ownSnapshot struct{}

func (ownSnapshot) Release() {}

func (ownSnapshot) Persist(to raft.SnapshotSink) error {
	k := to.(*sink) // raft has it from Create
	k.own = true
	return k.to.sync()
}
