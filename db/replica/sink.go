package replica

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
)

var errTransferEnded = errors.New("the transfer was broken off")

// sink takes one snapshot: the node's own, which has no bytes, or the leader's,
// which it ingests as it arrives.
type sink struct {
	to   *snapshots
	mark snapshotMark
	own  bool

	pipe     *io.PipeWriter // nil until the first byte
	ingested chan struct{}  // closed once the fields below are set
	applied  logIndex
	err      error
}

func (k *sink) ID() string {
	if k.own {
		return stateID
	}
	return incomingID
}

func (k *sink) Write(p []byte) (int, error) {
	if err := k.start(); err != nil {
		return 0, err
	}
	return k.pipe.Write(p)
}

func (k *sink) start() error {
	if k.pipe != nil {
		return nil
	}
	// Raft would empty a log that starts after the snapshot, with entries that the
	// leader may have counted since it sent one that was delayed.
	first, err := k.to.store.FirstIndex()
	if err != nil {
		return k.to.life.stop(err)
	}
	if logIndex(first) > k.mark.Index || k.mark.Index < k.to.latest().Index {
		return fmt.Errorf("this node is past the snapshot at %d", k.mark.Index)
	}
	k.to.setIncoming(k)
	r, w := io.Pipe()
	k.pipe, k.ingested = w, make(chan struct{})
	go func() {
		defer close(k.ingested)
		k.err = k.ingest(r)
		if k.err != nil && !errors.Is(k.err, errTransferEnded) {
			k.err = k.to.life.stop(fmt.Errorf("receive the snapshot at %d: %w", k.mark.Index, k.err))
		}
		r.CloseWithError(k.err)
	}()
	return nil
}

func (k *sink) ingest(r io.Reader) error {
	if err := removeLeftovers(k.to.dir); err != nil {
		return err
	}
	s, err := openState(filepath.Join(k.to.dir, incomingDir), k.to.opts)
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

// Close is called only once every byte has come.
func (k *sink) Close() error {
	if k.own {
		return k.to.markOwn(k.mark)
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

func (k *sink) Cancel() error {
	if k.pipe == nil {
		return nil
	}
	k.pipe.CloseWithError(errTransferEnded)
	<-k.ingested
	k.to.setIncoming(nil)
	return removeLeftovers(k.to.dir)
}

// markOwn completes a snapshot of the node's own, unless the leader's is overtaking it.
func (s *snapshots) markOwn(mark snapshotMark) error {
	s.markMu.Lock()
	defer s.markMu.Unlock()
	if s.incoming != nil {
		return errors.New("a later snapshot is arriving")
	}
	return s.setMark(mark)
}
