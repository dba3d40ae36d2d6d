package replica

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db/raftlog"
)

// The names under which raft knows snapshots.
const (
	stateID    = "state"
	incomingID = "incoming"
)

// snapshotStore is raft's SnapshotStore. With the state machine that it embeds, it
// is also raft's FSM.
//
// The state is on disk already, so no copy of it is stored:
//
//   - To take a snapshot is to sync the state and store a snapshotMark.
//   - To send one is to stream the state as it is then, which is at the mark or beyond.
//   - To receive one is to ingest it into a new database, which replaces the state.
type snapshotStore struct {
	*stateMachine
	store   *raftlog.Store
	sending atomic.Int32 // how many snapshots are being sent
	// lastSent is the index of the last snapshot that was sent. resent is set when
	// the same one is sent again, which tells renewMark to take a new one.
	lastSent atomic.Uint64
	resent   atomic.Bool

	markMu   sync.Mutex    // guards the fields below
	mark     snapshotMark  // zero before the first snapshot
	incoming *snapshotSink // the snapshot that is being received or awaits Restore, if any
}

var (
	_ raft.SnapshotStore = (*snapshotStore)(nil)
	_ raft.BatchingFSM   = (*snapshotStore)(nil)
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

func (s *snapshotStore) latest() snapshotMark {
	s.markMu.Lock()
	defer s.markMu.Unlock()
	return s.mark
}

// setMark stores a new mark. The state must be synced up to it. The caller holds markMu.
func (s *snapshotStore) setMark(mark snapshotMark) error {
	if mark.Index < s.mark.Index {
		return fmt.Errorf("the snapshot at %d is older than the one at %d", mark.Index, s.mark.Index)
	}
	if err := storeRecord(s.store, snapshotKey, mark); err != nil {
		return s.lifecycle.stop(err)
	}
	s.mark = mark
	return nil
}

func (s *snapshotStore) List() ([]*raft.SnapshotMeta, error) {
	if mark := s.latest(); mark.Index > 0 {
		return []*raft.SnapshotMeta{mark.meta(stateID)}, nil
	}
	return nil, nil
}

func (s *snapshotStore) Create(_ raft.SnapshotVersion, index, term uint64, c raft.Configuration, cIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	mark := snapshotMark{
		Index:        logIndex(index),
		Term:         term,
		Members:      toMembers(c),
		MembersIndex: logIndex(cIndex),
	}
	return &snapshotSink{snapshots: s, mark: mark}, nil
}

// Open returns a snapshotSource, for raft to send to a follower. It leaves the
// snapshot's size at zero, and transport.InstallSnapshot fills that in.
func (s *snapshotStore) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	if id == incomingID { // raft opens it for Restore, but the sink has ingested it already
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
	return meta, &snapshotSource{snapshots: s, view: v}, nil
}

func (s *snapshotStore) received() *snapshotSink {
	s.markMu.Lock()
	defer s.markMu.Unlock()
	return s.incoming
}

func (s *snapshotStore) setIncoming(k *snapshotSink) {
	s.markMu.Lock()
	defer s.markMu.Unlock()
	s.incoming = k
}

// Restore installs the snapshot that was just received.
func (s *snapshotStore) Restore(io.ReadCloser) error {
	k := s.received()
	defer s.setIncoming(nil)
	err := s.replaceState(k.applied)
	if err == nil {
		err = s.sync() // the old state may have been kept, and may be unsynced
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

func (s *snapshotStore) Snapshot() (raft.FSMSnapshot, error) { return ownSnapshot{}, nil }

// ownSnapshot is a snapshot that a node takes of its own state. Persisting it only syncs.
type ownSnapshot struct{}

func (ownSnapshot) Release() {}

func (ownSnapshot) Persist(to raft.SnapshotSink) error {
	k := to.(*snapshotSink) // raft has it from Create
	k.own = true
	return k.snapshots.sync()
}
