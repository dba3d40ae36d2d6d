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

// Consistency says how up to date a read must be.
type Consistency uint8

const (
	// Linearizable sees every write that returned before the read began. Only the
	// leader serves it, and it costs about as much as a write.
	Linearizable Consistency = iota
	// Stale reads this node's own copy, without using the network. It sees the data
	// as it was at some earlier moment, which may be long ago if the node is cut off.
	Stale
)

// Pair is a key, its value and its deadline. The zero Deadline means that it never expires.
type Pair struct {
	Key, Value []byte
	Deadline   time.Time
}

// prepareRead returns once the state is as up to date as c requires.
//
// A linearizable read commits an entry. That proves that this node still leads,
// without trusting any clock. It also records the time by which the read judges
// deadlines, so a later leader with a slower clock cannot revive an expired key.
func (n *Node) prepareRead(ctx context.Context, c Consistency) error {
	switch c {
	case Linearizable:
		return n.write(ctx)
	case Stale:
		return n.lifecycle.check(ctx)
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

// All iterates in key order over the pairs within the bounds of o, which may be
// nil. It sees the data of one moment, and does not block writes. A pair's slices
// are valid only until the next iteration.
//
// If the scan fails, its last iteration carries the error. That error wraps
// db.ErrClosed if a snapshot from the leader replaced this node's data meanwhile.
func (n *Node) All(ctx context.Context, o *db.IterOptions, c Consistency) iter.Seq2[Pair, error] {
	bounds := db.IterOptions{From: firstKey}
	if o != nil { // copied, since the caller may reuse the slices before the loop starts
		bounds.To = bytes.Clone(o.To)
		bounds.Prefix = bytes.Clone(o.Prefix)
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
	defer func() { _ = v.Close() }() // after a break there is no way to report an error
	for p, err := range v.all(o) {
		if err := n.lifecycle.check(ctx); err != nil {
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
