package replica

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/dashkv/dashkv/db"
)

// MaxWriteSize is the most bytes of keys and values that one call may write. A larger
// write fails with db.ErrTooLarge.
const MaxWriteSize = 16 << 20

var errZeroDeadline = errors.New("a deadline must not be the zero time")

func (n *Node) write(ctx context.Context, ops ...op) error {
	_, err := n.propose(ctx, ops...)
	return err
}

// Put sets key to value, and clears any deadline.
func (n *Node) Put(ctx context.Context, key, value []byte) error {
	return n.write(ctx, op{kind: opPut, key: key, value: value})
}

// PutTTL sets key to value, and makes it expire ttl after the group's time at the
// write. The ttl must be positive, and is rounded up to a millisecond.
func (n *Node) PutTTL(ctx context.Context, key, value []byte, ttl time.Duration) error {
	var b db.Batch
	b.PutTTL(key, value, ttl)
	return n.Write(ctx, &b)
}

// PutUntil sets key to value until the group's time reaches deadline, which is rounded
// down to a millisecond. If the deadline has already passed, it deletes the key.
func (n *Node) PutUntil(ctx context.Context, key, value []byte, deadline time.Time) error {
	if deadline.IsZero() {
		return errZeroDeadline
	}
	return n.write(ctx, op{kind: opPutUntil, key: key, value: value, time: toMillis(deadline)})
}

// Expire gives key a new deadline, or returns db.ErrNotFound.
func (n *Node) Expire(ctx context.Context, key []byte, deadline time.Time) error {
	if deadline.IsZero() {
		return errZeroDeadline
	}
	return n.rewrite(ctx, op{kind: opExpire, key: key, time: toMillis(deadline)})
}

// Persist removes key's deadline, if any, or returns db.ErrNotFound.
func (n *Node) Persist(ctx context.Context, key []byte) error {
	return n.rewrite(ctx, op{kind: opPersist, key: key})
}

// rewrite commits an op that needs its key to exist.
func (n *Node) rewrite(ctx context.Context, o op) error {
	found, err := n.propose(ctx, o)
	if err == nil && !found {
		return db.ErrNotFound
	}
	return err
}

// Delete removes key. It is no error if the key has no value.
func (n *Node) Delete(ctx context.Context, key []byte) error {
	return n.write(ctx, op{kind: opDelete, key: key})
}

// DeleteRange atomically deletes every key k with from <= k < to. A nil from or to
// leaves that side unbounded. A range that ends before it starts is empty.
func (n *Node) DeleteRange(ctx context.Context, from, to []byte) error {
	if len(from) == 0 {
		from = firstKey
	}
	if to != nil && bytes.Compare(from, to) >= 0 {
		return n.write(ctx)
	}
	return n.write(ctx, op{kind: opDeleteRange, key: from, value: to})
}

// Write applies b atomically. Its TTLs count from the group's time at the write.
func (n *Node) Write(ctx context.Context, b *db.Batch) error {
	ops, err := appendOps(nil, b)
	if err != nil {
		return err
	}
	return n.write(ctx, ops...)
}

func appendOps(ops []op, b *db.Batch) ([]op, error) {
	if b == nil {
		return ops, nil
	}
	for c, err := range b.All() {
		o := op{kind: opPut, key: c.Key, value: c.Value}
		switch {
		case err != nil:
			return nil, err
		case c.Delete:
			o.kind = opDelete
		case c.TTL > 0:
			o.kind = opPutTTL
			o.time = millis((c.TTL-1)/time.Millisecond + 1) // rounded up
		case !c.Deadline.IsZero():
			o.kind = opPutUntil
			o.time = toMillis(c.Deadline)
		}
		ops = append(ops, o)
	}
	return ops, nil
}

// CompareAndSwap sets key to value if its current value is old, and reports whether
// it did. A nil old means that the key must be absent, and a nil value deletes the
// key. For the empty value, pass a slice that is empty but not nil.
func (n *Node) CompareAndSwap(ctx context.Context, key, old, value []byte) (bool, error) {
	change := op{kind: opPut, key: key, value: value}
	if value == nil {
		change.kind = opDelete
	}
	return n.propose(ctx, condition(key, old), change)
}

// WriteIf applies b if key's current value is old, and reports whether it did. As
// in CompareAndSwap, a nil old means that the key must be absent.
func (n *Node) WriteIf(ctx context.Context, key, old []byte, b *db.Batch) (bool, error) {
	ops, err := appendOps([]op{condition(key, old)}, b)
	if err != nil {
		return false, err
	}
	return n.propose(ctx, ops...)
}

func condition(key, old []byte) op {
	if old == nil {
		return op{kind: opIfAbsent, key: key}
	}
	return op{kind: opIfEqual, key: key, value: old}
}
