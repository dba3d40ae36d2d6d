package replica

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db/raftlog"
)

// dropReplacedLog removes the entries that a received snapshot has replaced. Raft
// removes them too, but the process may have crashed before it did.
func dropReplacedLog(s *raftlog.Store, mark snapshotMark) error {
	var e raft.Log
	err := s.GetLog(uint64(mark.Index), &e)
	if errors.Is(err, raft.ErrLogNotFound) || err == nil && e.Term != mark.Term {
		return s.DeleteRange(0, uint64(mark.Index))
	}
	return err
}

// guardedLog is the log store that raft is given. It stops the node on any failure,
// and keeps the log continuous with the latest snapshot.
type guardedLog struct {
	*raftlog.Store
	lifecycle *lifecycle
	snapshots *snapshotStore
}

// stopOn stops the node if err is not nil, and then returns the node's error.
func (g guardedLog) stopOn(err error) error {
	if err != nil {
		return g.lifecycle.stop(err)
	}
	return nil
}

// exitOn is stopOn for the calls whose failure makes raft panic, which would end
// the whole program. Instead it ends raft's goroutine. Raft can still shut down.
func (g guardedLog) exitOn(err error) error {
	if g.stopOn(err) != nil {
		runtime.Goexit()
	}
	return nil
}

func (g guardedLog) GetLog(index uint64, e *raft.Log) error {
	err := g.Store.GetLog(index, e)
	if errors.Is(err, raft.ErrLogNotFound) {
		// A follower looks up the term of a received snapshot's last entry, which is
		// not in its log. Without an answer it would refuse, for ever, a leader that
		// sends the entries after the snapshot a second time.
		if mark := g.snapshots.latest(); index > 0 && logIndex(index) == mark.Index {
			*e = raft.Log{Index: index, Term: mark.Term}
			return nil
		}
		return err
	}
	if err == nil && e.Type > raft.LogConfiguration {
		err = fmt.Errorf("entry %d of the log: %w: this release knows no type %d", index, errors.ErrUnsupported, e.Type)
	}
	return g.exitOn(err)
}

func (g guardedLog) StoreLog(e *raft.Log) error    { return g.stopOn(g.Store.StoreLog(e)) }
func (g guardedLog) StoreLogs(e []*raft.Log) error { return g.stopOn(g.Store.StoreLogs(e)) }
func (g guardedLog) Set(key, value []byte) error   { return g.stopOn(g.Store.Set(key, value)) }

// DeleteRange keeps the entries that follow a received snapshot. Raft asks to remove
// them too, yet goes on as if they were there, and the leader may have counted them
// towards a majority. Any that conflict with the leader's are overwritten later.
func (g guardedLog) DeleteRange(first, last uint64) error {
	if marked := uint64(g.snapshots.latest().Index); first <= marked {
		last = min(last, marked)
	}
	return g.stopOn(g.Store.DeleteRange(first, last))
}

func (g guardedLog) SetUint64(key []byte, n uint64) error {
	return g.exitOn(g.Store.SetUint64(key, n))
}
