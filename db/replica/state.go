package replica

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/db"
)

// The state holds the caller's keys unchanged, and the progress record under the
// empty key.
var (
	progressKey = []byte{}
	firstKey    = []byte{0} // the smallest key that a caller can use
)

// progress says how much of the log a state holds. It is written in the same
// batch as the changes that it counts.
type progress struct {
	applied logIndex // the last entry that is fully applied
	partial int      // how many commands of the next entry are applied
	// now is the group's time: the latest that any entry has carried. Deadlines
	// are compared only with it, so that a key expires at the same entry on every node.
	now          millis
	lastDeadline millis // the latest deadline that was ever set
}

const progressFormat = "dashkv replica %d applied=%d partial=%d time=%d last-deadline=%d"

func (p progress) encode() []byte {
	return fmt.Appendf(nil, progressFormat, formatVersion, p.applied, p.partial, p.now, p.lastDeadline)
}

func decodeProgress(data []byte) (p progress, err error) {
	version := formatVersion
	_, err = fmt.Sscanf(string(data), progressFormat, &version, &p.applied, &p.partial, &p.now, &p.lastDeadline)
	if version != formatVersion {
		return p, unknownVersion(version)
	}
	if err != nil || !bytes.Equal(data, p.encode()) || p.partial < 0 {
		return p, damaged("the empty key holds no record of a replica's progress")
	}
	return p, nil
}

func (p progress) expired(deadline millis) bool { return deadline != 0 && deadline <= p.now }

// state is the database of the caller's pairs.
type state struct {
	db *db.DB
	progress
	// syncedNow is the database's clock, by which it discards expired keys. It is the
	// group's time as of the last sync. After a power cut the node replays the entries
	// since that sync, and they may need any key that was live then.
	syncedNow atomic.Int64
}

func openState(dir string, o *Options) (*state, error) {
	s := &state{}
	clock := func() time.Time { return time.UnixMilli(s.syncedNow.Load()) }
	var err error
	s.db, err = db.Open(dir, &db.Options{CacheSize: o.CacheSize, Logger: o.Logger, Clock: clock})
	if err != nil {
		return nil, err
	}
	if err := s.loadProgress(); err != nil {
		return nil, errors.Join(fmt.Errorf("the state in %s: %w", dir, err), s.db.Close())
	}
	s.syncedNow.Store(int64(s.now)) // what Open recovers is durable
	return s, nil
}

// loadProgress reads the progress record, which only an empty state may lack.
func (s *state) loadProgress() error {
	for first, err := range s.db.All(nil) {
		if err != nil {
			return err
		}
		if len(first.Key) > 0 {
			return damaged("it holds pairs, but no record of a replica's progress")
		}
		s.progress, err = decodeProgress(first.Value)
		return err
	}
	return nil
}

// get returns key's value and deadline, or db.ErrNotFound. No write may run meanwhile.
func (s *state) get(key []byte) ([]byte, millis, error) {
	value, err := s.db.Get(key)
	if err != nil || s.lastDeadline == 0 {
		return value, 0, err
	}
	at, err := s.db.Deadline(key)
	if err != nil {
		return nil, 0, err
	}
	if s.expired(toMillis(at)) {
		return nil, 0, db.ErrNotFound
	}
	return value, toMillis(at), nil
}

// ingest fills an empty state from a snapshot's stream.
func (s *state) ingest(stream io.Reader) error {
	err := s.db.IngestChanges(func(yield func(db.Change, error) bool) {
		for p, err := range readStream(stream) {
			if !yield(db.Change{Key: p.Key, Value: p.Value, Deadline: p.Deadline}, err) {
				return
			}
		}
	})
	if err != nil {
		return err
	}
	return s.loadProgress()
}

// A view is the state at one moment between two entries.
type view struct {
	*db.Snapshot
	progress
}

// all iterates over the pairs that have not expired. They include the progress
// record, unless o leaves it out.
func (v view) all(o *db.IterOptions) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		it := v.NewIterator(o)
		defer func() { _ = it.Close() }() // Close only repeats Err
		for it.Next() {
			p := Pair{Key: it.Key(), Value: it.Value(), Deadline: it.Deadline()}
			if !v.expired(toMillis(p.Deadline)) && !yield(p, nil) {
				return
			}
		}
		if err := it.Err(); err != nil {
			yield(Pair{}, err)
		}
	}
}
