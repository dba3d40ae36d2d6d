package replica

import (
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/dashkv/dashkv/db"
)

// snapshotSource is one snapshot that the leader sends: a view of the state, read
// as a stream. It reads nothing of the state before start.
type snapshotSource struct {
	snapshots *snapshotStore
	view      view
	pipe      *io.PipeReader // nil before start; afterwards its writer releases the view
}

// start reads the view once to return the stream's size, and then begins the stream.
func (s *snapshotSource) start() (int64, error) {
	size, err := streamSize(s.pairs())
	if err != nil {
		return 0, err
	}
	r, w := io.Pipe()
	s.pipe = r
	go func() {
		err := writeStream(w, s.pairs())
		w.CloseWithError(errors.Join(err, s.release()))
	}()
	return size, nil
}

func (s *snapshotSource) Read(p []byte) (int, error) {
	if s.pipe == nil {
		return 0, errors.New("the snapshot's stream has not been started")
	}
	return s.pipe.Read(p)
}

func (s *snapshotSource) Close() error {
	if s.pipe == nil {
		return s.release()
	}
	return s.pipe.Close()
}

func (s *snapshotSource) release() error {
	s.snapshots.sending.Add(-1)
	return s.view.Close()
}

// pairs iterates over the view. It ends with an error if the node stops, and it stops
// the node if the state is damaged.
func (s *snapshotSource) pairs() iter.Seq2[Pair, error] {
	lifecycle := s.snapshots.lifecycle
	return func(yield func(Pair, error) bool) {
		for p, err := range s.view.all(nil) {
			if errors.Is(err, db.ErrCorrupt) {
				err = lifecycle.stop(fmt.Errorf("send a snapshot: %w", err))
			}
			if err == nil {
				err = lifecycle.err()
			}
			if !yield(p, err) {
				return
			}
		}
	}
}
