package compaction

import (
	"bytes"
	"errors"
	"sort"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
)

// ErrStopped reports a merge that was given up on request.
var ErrStopped = errors.New("compaction stopped")

// Snapshot is a reader's fixed point of view.
type Snapshot struct {
	Seq keys.SeqNum
	Now keys.Millis
}

// Merge copies sorted entries to an output, and drops those that no reader can
// tell from their absence. Flushes and compactions both use it.
//
// Snapshots cut the sequence numbers into stripes, and the rules are:
//
//  1. Of a key's versions in one stripe, only the newest is kept.
//  2. An entry that has expired for all who can see it becomes a deletion, so
//     that it still hides older versions.
//  3. A deletion goes if it is in the oldest stripe and no table beneath
//     can hold its key.
type Merge struct {
	Snapshots []Snapshot // by sequence number
	Now       keys.Millis
	Beneath   []*manifest.Run // all that may hold older versions
	// Persist makes the expiring entries that are live at Now permanent, and
	// the others deletions, whatever a snapshot makes of them.
	Persist bool
	Stop    *atomic.Bool // may be nil

	splitter *outputSplitter // nil for one table
}

// Run writes what remains of in to out, which the caller finishes. If the order
// panics, Run removes out's tables before the panic goes on.
func (m *Merge) Run(in keys.Iterator, out *tables.Output) error {
	returned := false
	defer func() {
		if !returned {
			_, _ = out.Finish(ErrStopped) // what it cannot remove, the next Open does
		}
	}()
	err := m.run(in, out)
	returned = true
	return err
}

func (m *Merge) run(in keys.Iterator, out *tables.Output) error {
	// expiredBy[i] is the earliest time of the readers that see stripe i.
	expiredBy := make([]keys.Millis, len(m.Snapshots)+1)
	expiredBy[len(m.Snapshots)] = m.Now
	for i := len(m.Snapshots) - 1; i >= 0; i-- {
		expiredBy[i] = expiredBy[i+1]
		if !m.Persist {
			expiredBy[i] = min(expiredBy[i], m.Snapshots[i].Now)
		}
	}
	var key []byte
	var changed keys.Entry
	lastStripe := -1
	for e := in.First(); e != nil; e = in.Next() {
		stripe := m.stripe(e.Seq())
		if lastStripe < 0 || !bytes.Equal(e.Key, key) {
			if m.Stop != nil && m.Stop.Load() {
				return ErrStopped
			}
			// Tables end only here, so a key's versions stay together.
			if m.splitter != nil && m.splitter.splitBefore(e.Key, out.Size()) {
				if err := out.Cut(); err != nil {
					return err
				}
			}
			key = append(key[:0], e.Key...)
		} else if stripe == lastStripe {
			continue
		}
		lastStripe = stripe
		if !e.Live(expiredBy[stripe]) {
			if stripe == 0 && !manifest.Covers(m.Beneath, e.Key) {
				continue
			}
			changed = keys.Entry{Key: e.Key, Trailer: keys.MakeTrailer(e.Seq(), keys.Delete)}
			e = &changed
		} else if m.Persist {
			changed = keys.Entry{Key: e.Key, Value: e.UserValue(), Trailer: keys.MakeTrailer(e.Seq(), keys.Set)}
			e = &changed
		}
		if err := out.Add(e); err != nil {
			return err
		}
	}
	return in.Err()
}

// stripe returns the first snapshot that sees seq, or their number.
func (m *Merge) stripe(seq keys.SeqNum) int {
	if len(m.Snapshots) == 0 {
		return 0
	}
	return sort.Search(len(m.Snapshots), func(i int) bool { return m.Snapshots[i].Seq >= seq })
}
