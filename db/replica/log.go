package replica

import (
	"encoding/json"
	"errors"
	"fmt"
	"runtime"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db/raftlog"
)

// A node keeps two records of its own, as JSON, beside raft's stable state.
const (
	identityKey = "replica/identity"
	snapshotKey = "replica/snapshot"
)

// identity is the last thing that a new node stores.
type identity struct {
	Version int    `json:"version"`
	ID      string `json:"id"`
}

// snapshotMark says up to where the state has taken the place of the log.
type snapshotMark struct {
	Index        logIndex `json:"index"`
	Term         uint64   `json:"term"`
	Members      []Member `json:"members"`
	MembersIndex logIndex `json:"membersIndex"`
}

// loadRecord returns the zero record if there is none.
func loadRecord[R identity | snapshotMark](s *raftlog.Store, key string) (record R, err error) {
	data, err := s.Get([]byte(key))
	if errors.Is(err, raftlog.ErrKeyNotFound) {
		return record, nil
	}
	if err != nil {
		return record, err
	}
	if err := json.Unmarshal(data, &record); err != nil {
		return record, damaged(key + ": " + err.Error())
	}
	return record, nil
}

func storeRecord[R identity | snapshotMark](s *raftlog.Store, key string, record R) error {
	data, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return s.Set([]byte(key), data)
}

// dropReplacedLog removes the entries that a received snapshot has replaced. Raft
// does so too, but a crash can come first.
func dropReplacedLog(s *raftlog.Store, mark snapshotMark) error {
	var e raft.Log
	err := s.GetLog(uint64(mark.Index), &e)
	if errors.Is(err, raft.ErrLogNotFound) || err == nil && e.Term != mark.Term {
		return s.DeleteRange(0, uint64(mark.Index))
	}
	return err
}

// guardedLog is the store as raft sees it. Any failure stops the node, and the
// log joins on to the latest snapshot without a gap.
type guardedLog struct {
	*raftlog.Store
	life      *life
	snapshots *snapshots
}

func (g guardedLog) stopOn(err error) error {
	if err != nil {
		return g.life.stop(err)
	}
	return nil
}

// exitOn is stopOn for the calls whose failure makes raft panic, which would end
// the whole program. It ends only raft's goroutine, which raft's shutdown allows.
func (g guardedLog) exitOn(err error) error {
	if g.stopOn(err) != nil {
		runtime.Goexit()
	}
	return nil
}

func (g guardedLog) GetLog(index uint64, e *raft.Log) error {
	err := g.Store.GetLog(index, e)
	if errors.Is(err, raft.ErrLogNotFound) {
		// A follower looks here for the term of a received snapshot's last entry.
		// Without it, a leader that repeats the entries after it is refused for ever.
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

// DeleteRange spares the entries after a received snapshot. Raft would remove
// them too, and yet go on as if they were there; the leader may also have counted
// them. Any that are wrong are replaced in the usual way.
func (g guardedLog) DeleteRange(first, last uint64) error {
	if marked := uint64(g.snapshots.latest().Index); first <= marked {
		last = min(last, marked)
	}
	return g.stopOn(g.Store.DeleteRange(first, last))
}

func (g guardedLog) SetUint64(key []byte, n uint64) error {
	return g.exitOn(g.Store.SetUint64(key, n))
}
