package replica

import (
	"encoding/json"
	"errors"

	"github.com/dashkv/dashkv/db/raftlog"
)

// Beside raft's stable state, a node stores two JSON records under these keys.
const (
	identityKey = "replica/identity"
	snapshotKey = "replica/snapshot"
)

// identity says which node a directory belongs to. A new node stores it last, so
// its presence also shows that the directory is fully initialized.
type identity struct {
	Version int    `json:"version"`
	ID      string `json:"id"`
}

// snapshotMark records the last snapshot. The state holds every entry up to Index
// durably, so the log may drop those. "The mark" means the latest of these records.
type snapshotMark struct {
	Index        logIndex `json:"index"`
	Term         uint64   `json:"term"`
	Members      []Member `json:"members"`
	MembersIndex logIndex `json:"membersIndex"`
}

// loadRecord returns the record under key, or the zero record if there is none.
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
