package replica

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/raftlog"
)

// Open starts the node called id. It keeps its files in dir, and listens on addr
// for the other members. Open does not wait for a leader. o may be nil.
//
// first lists the members that a new group starts with:
//
//   - To start a group, give every node the same list, which includes the node
//     itself. If the list has one member, its Addr may be empty, which stands for
//     the address that the node listens on.
//   - To join a group, give an empty list, and then call AddMember on the leader.
//   - A node that has run before uses the members that are stored in dir. The list
//     must still be valid or empty, but has no effect.
//
// A member that has lost its directory has forgotten its votes. Remove it from
// the group before it joins again, and never open it with a list of first members.
func Open(dir, id, addr string, first []Member, o *Options) (*Node, error) {
	opts, err := o.resolve()
	if err != nil {
		return nil, err
	}
	if err := checkID(id); err != nil {
		return nil, err
	}
	n := &Node{
		id:        id,
		opts:      &opts,
		lifecycle: &lifecycle{logger: opts.Logger, stopping: make(chan struct{})},
		proposals: make(chan proposal),
		stopped:   make(chan struct{}),
	}
	n.streams, err = listen(addr, n.opts)
	if err != nil {
		return nil, err
	}
	if err := n.open(dir, first); err != nil {
		return nil, errors.Join(fmt.Errorf("open node %s in %s: %w", id, dir, err), n.release())
	}
	for range proposers {
		n.proposing.Go(n.runProposer)
	}
	n.maintenance.Go(n.runMaintenance)
	go n.shutDownWhenStopped()
	return n, nil
}

func (n *Node) open(dir string, first []Member) error {
	first, err := n.checkFirstMembers(first)
	if err != nil {
		return err
	}
	if err := makeDir(dir); err != nil {
		return err
	}
	dir, err = filepath.Abs(dir) // the state is opened again after a snapshot
	if err != nil {
		return err
	}
	// Recovery is strict: a log that silently lost its end would lack entries that
	// this node has acknowledged to the leader.
	n.log, err = db.Open(filepath.Join(dir, logDir), &db.Options{StrictRecovery: true, Logger: n.opts.Logger})
	if errors.Is(err, db.ErrCorrupt) {
		return fmt.Errorf("replace this member, because a log that is repaired or restored can lack what it has confirmed: %w", err)
	}
	if err != nil {
		return err
	}
	store := raftlog.New(n.log)
	known, err := n.checkIdentity(store)
	if err != nil {
		return err
	}
	if err := n.openMachine(dir, store, known); err != nil {
		return err
	}
	config := n.raftConfig()
	n.transport = newTransport(n.id, n.streams, config.Logger)
	if !known {
		if err := n.initialize(config, store, first); err != nil {
			return err
		}
	}
	return n.startRaft(config, guardedLog{Store: store, lifecycle: n.lifecycle, snapshots: n.snapshots})
}

// checkFirstMembers returns a checked copy of first, with an empty address filled in.
func (n *Node) checkFirstMembers(first []Member) ([]Member, error) {
	first = slices.Clone(first)
	if len(first) == 1 && first[0].Addr == "" {
		first[0].Addr = n.Addr()
	}
	for i, m := range first {
		if err := n.opts.checkMember(m, first[:i]); err != nil {
			return nil, err
		}
		if m.Joining {
			return nil, fmt.Errorf("the first member %s cannot be Joining", m.ID)
		}
	}
	if _, ok := findMember(first, n.id); !ok && len(first) > 0 {
		return nil, errors.New("it is not among the first members; to join a group, give none")
	}
	return first, nil
}

// checkIdentity reports whether the node has run before.
func (n *Node) checkIdentity(store *raftlog.Store) (bool, error) {
	stored, err := loadRecord[identity](store, identityKey)
	switch {
	case err != nil || stored == identity{}:
		return false, err
	case stored.Version != formatVersion:
		return false, unknownVersion(stored.Version)
	case stored.ID != n.id:
		return false, fmt.Errorf("the directory belongs to node %s", stored.ID)
	}
	return true, nil
}

// openMachine opens the state, and checks it against the log. known says that the
// node has run before.
func (n *Node) openMachine(dir string, store *raftlog.Store, known bool) error {
	mark, err := loadRecord[snapshotMark](store, snapshotKey)
	if err != nil {
		return err
	}
	if err := undoHalfReplacement(dir); err != nil {
		return err
	}
	s, err := openState(filepath.Join(dir, stateDir), n.opts)
	if err != nil {
		return err
	}
	n.machine = &stateMachine{dir: dir, opts: n.opts, lifecycle: n.lifecycle, state: s, synced: s.applied}
	n.snapshots = &snapshotStore{stateMachine: n.machine, store: store, mark: mark}
	switch {
	case !known && s.applied > 0:
		return damaged("it has a state but no log: replace the member")
	case s.applied < mark.Index:
		return damaged(fmt.Sprintf("its state ends at entry %d, before the snapshot at %d: replace the member", s.applied, mark.Index))
	}
	return errors.Join(removeLeftovers(dir), dropReplacedLog(store, mark))
}

// initialize sets up the log of a new node. A crash may have interrupted an earlier
// attempt, which can have stored at most the first entry and the first term.
func (n *Node) initialize(config *raft.Config, store *raftlog.Store, first []Member) error {
	last, err := store.LastIndex()
	if err != nil {
		return err
	}
	if last > 1 {
		return damaged("its log does not say whose it is")
	}
	if err := store.DeleteRange(0, last); err != nil {
		return err
	}
	if len(first) > 0 {
		err := raft.BootstrapCluster(config, store, hiddenTermStore{store}, n.snapshots, n.transport, toConfiguration(first))
		if err != nil {
			return err
		}
	}
	return storeRecord(store, identityKey, identity{Version: formatVersion, ID: n.id})
}

// hiddenTermStore hides the term that an interrupted bootstrap stored. Raft would
// otherwise refuse to bootstrap again.
type hiddenTermStore struct{ raft.StableStore }

func (hiddenTermStore) GetUint64([]byte) (uint64, error) { return 0, raftlog.ErrKeyNotFound }

func (n *Node) raftConfig() *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID = raft.ServerID(n.id)
	c.Logger = raftLogger(n.opts.Logger)
	c.HeartbeatTimeout = n.opts.ElectionTimeout
	c.ElectionTimeout = n.opts.ElectionTimeout
	c.LeaderLeaseTimeout = n.opts.ElectionTimeout // no read relies on it
	c.MaxAppendEntries = maxAppendEntries
	c.ShutdownOnRemove = false
	c.NoSnapshotRestoreOnStart = true
	// Raft takes no snapshots by itself. truncateLog does, by the log's size in bytes.
	c.SnapshotThreshold = math.MaxUint64
	c.SnapshotInterval = time.Hour
	return c
}

// startRaft starts raft. If the log is damaged, NewRaft may panic, or guardedLog may
// end its goroutine. So it runs on a goroutine of its own, and both become errors.
func (n *Node) startRaft(config *raft.Config, log guardedLog) (err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			if cause := recover(); cause != nil {
				err = damaged(fmt.Sprint("raft cannot read its log: ", cause))
			}
		}()
		n.raft, err = raft.NewRaft(config, n.snapshots, log, log, n.snapshots, n.transport)
	}()
	<-done
	if n.raft == nil && err == nil {
		return n.lifecycle.fault
	}
	return err
}
