package replica

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
)

var errTransferEnded = errors.New("the transfer was broken off")

// snapshotSink is the raft.SnapshotSink for one snapshot. A snapshot that the node
// takes of itself has no bytes. One from the leader is ingested as it arrives.
type snapshotSink struct {
	snapshots *snapshotStore
	mark      snapshotMark
	own       bool // the node takes this snapshot of itself

	pipe     *io.PipeWriter // nil until the first byte
	ingested chan struct{}  // closed once the fields below are set
	applied  logIndex
	err      error
}

func (k *snapshotSink) ID() string {
	if k.own {
		return stateID
	}
	return incomingID
}

func (k *snapshotSink) Write(p []byte) (int, error) {
	if err := k.start(); err != nil {
		return 0, err
	}
	return k.pipe.Write(p)
}

// start begins to ingest the leader's snapshot, unless it has begun already.
func (k *snapshotSink) start() error {
	if k.pipe != nil {
		return nil
	}
	// Refuse a snapshot that was delayed on its way. Raft would empty a log that starts
	// after it, and lose entries that the leader may have counted towards a majority.
	first, err := k.snapshots.store.FirstIndex()
	if err != nil {
		return k.snapshots.lifecycle.stop(err)
	}
	if logIndex(first) > k.mark.Index || k.mark.Index < k.snapshots.latest().Index {
		return fmt.Errorf("this node is past the snapshot at %d", k.mark.Index)
	}
	k.snapshots.setIncoming(k)
	r, w := io.Pipe()
	k.pipe = w
	k.ingested = make(chan struct{})
	go func() {
		defer close(k.ingested)
		k.err = k.ingest(r)
		if k.err != nil && !errors.Is(k.err, errTransferEnded) {
			k.err = k.snapshots.lifecycle.stop(fmt.Errorf("receive the snapshot at %d: %w", k.mark.Index, k.err))
		}
		r.CloseWithError(k.err)
	}()
	return nil
}

// ingest builds the incoming state from the snapshot's stream.
func (k *snapshotSink) ingest(r io.Reader) error {
	if err := removeLeftovers(k.snapshots.dir); err != nil {
		return err
	}
	s, err := openState(filepath.Join(k.snapshots.dir, incomingDir), k.snapshots.opts)
	if err != nil {
		return err
	}
	err = s.ingest(r)
	if err == nil && s.applied < k.mark.Index {
		err = damaged(fmt.Sprintf("it holds the log only up to %d", s.applied))
	}
	k.applied = s.applied
	return errors.Join(err, s.db.Close())
}

// Close completes the snapshot. Raft calls it only once every byte has arrived.
func (k *snapshotSink) Close() error {
	if k.own {
		return k.snapshots.markOwn(k.mark)
	}
	if err := k.start(); err != nil {
		return err
	}
	k.pipe.CloseWithError(io.EOF)
	<-k.ingested
	if k.err != nil {
		return errors.Join(k.err, k.Cancel())
	}
	return nil
}

// Cancel abandons the snapshot, and removes what has arrived of it.
func (k *snapshotSink) Cancel() error {
	if k.pipe == nil {
		return nil
	}
	k.pipe.CloseWithError(errTransferEnded)
	<-k.ingested
	k.snapshots.setIncoming(nil)
	return removeLeftovers(k.snapshots.dir)
}

// markOwn records a snapshot that the node took of itself, unless one from the
// leader is arriving.
func (s *snapshotStore) markOwn(mark snapshotMark) error {
	s.markMu.Lock()
	defer s.markMu.Unlock()
	if s.incoming != nil {
		return errors.New("a later snapshot is arriving")
	}
	return s.setMark(mark)
}
