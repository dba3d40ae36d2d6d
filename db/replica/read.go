package replica

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/dashkv/dashkv/db"
)

// Consistency is what a read promises.
type Consistency uint8

const (
	// Linearizable sees every write that returned before the read began. Only the
	// leader serves it, and it costs about as much as a write.
	Linearizable Consistency = iota
	// Stale reads this node's own state, and asks no other. That is the group's
	// state at some earlier moment, which may be long ago if the node is cut off.
	Stale
)

// Pair is a key, its value, and when it expires: the zero time for never.
type Pair struct {
	Key, Value []byte
	Deadline   time.Time
}

// prepareRead returns once the state is fit for a read.
//
// A linearizable read commits an entry. That proves the leadership with no trust
// in clocks, and records the time by which the read judges deadlines, so that a
// later leader with a slower clock cannot bring back a key that was seen to expire.
func (n *Node) prepareRead(ctx context.Context, c Consistency) error {
	switch c {
	case Linearizable:
		return n.write(ctx)
	case Stale:
		return n.life.check(ctx)
	}
	return fmt.Errorf("consistency %d is neither Linearizable nor Stale", c)
}

// Get returns key's value, which is the caller's to keep, or db.ErrNotFound.
func (n *Node) Get(ctx context.Context, key []byte, c Consistency) ([]byte, error) {
	value, _, err := n.get(ctx, key, c)
	return value, err
}

// Deadline returns when key expires, the zero time for never, or db.ErrNotFound.
func (n *Node) Deadline(ctx context.Context, key []byte, c Consistency) (time.Time, error) {
	_, at, err := n.get(ctx, key, c)
	return at.deadline(), err
}

func (n *Node) get(ctx context.Context, key []byte, c Consistency) ([]byte, millis, error) {
	if len(key) == 0 {
		return nil, 0, ErrEmptyKey
	}
	if err := n.prepareRead(ctx, c); err != nil {
		return nil, 0, err
	}
	return n.machine.get(key)
}

// All ranges in order over the pairs of one moment, and holds up no write. o may
// be nil. A pair is good for its own round only.
//
// A failure ends the loop with a last round whose error is not nil. That is
// db.ErrClosed if a snapshot from the leader has replaced the state meanwhile.
func (n *Node) All(ctx context.Context, o *db.IterOptions, c Consistency) iter.Seq2[Pair, error] {
	bounds := db.IterOptions{From: firstKey}
	if o != nil { // the loop may start after the caller has reused them
		bounds.To, bounds.Prefix = bytes.Clone(o.To), bytes.Clone(o.Prefix)
		if len(o.From) > 0 {
			bounds.From = bytes.Clone(o.From)
		}
	}
	return func(yield func(Pair, error) bool) {
		if err := n.scan(ctx, &bounds, c, yield); err != nil {
			yield(Pair{}, err)
		}
	}
}

func (n *Node) scan(ctx context.Context, o *db.IterOptions, c Consistency, yield func(Pair, error) bool) error {
	if err := n.prepareRead(ctx, c); err != nil {
		return err
	}
	v, err := n.machine.view()
	if err != nil {
		return err
	}
	defer func() { _ = v.Close() }() // it only lets go, and the loop may have ended
	for p, err := range v.all(o) {
		if err := n.life.check(ctx); err != nil {
			return err
		}
		if errors.Is(err, db.ErrClosed) {
			return fmt.Errorf("a snapshot from the leader replaced the state during the scan: %w", err)
		}
		if err != nil || !yield(p, nil) {
			return err
		}
	}
	return nil
}
