package db

import (
	"errors"
	"fmt"
	"time"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/keys"
)

// Batch is a list of changes that DB.Write applies atomically and in order. The zero
// Batch is ready to use. It copies the keys and values that it is given.
//
// The methods that add a change return no error. If a change is invalid, as with a
// key that is too large, Write returns the error and applies nothing.
type Batch struct {
	data     batch.Data
	err      error
	refused  int  // how many changes were not added: the one that set err, and all after it
	expiring bool // some change has a deadline or a TTL
	relative []relativeDeadline
}

// relativeDeadline is a place in data where Write puts the time of the write plus
// ttl.
type relativeDeadline struct {
	offset int
	ttl    keys.Millis
}

// Put sets key to value, with no deadline.
func (b *Batch) Put(key, value []byte) { b.add(keys.Set, key, value, 0) }

// Delete removes key.
func (b *Batch) Delete(key []byte) { b.add(keys.Delete, key, nil, 0) }

// PutTTL sets key to value, and makes the key expire ttl after the batch is written.
// The ttl must be positive, and is rounded up to a millisecond.
func (b *Batch) PutTTL(key, value []byte, ttl time.Duration) {
	if b.err == nil {
		b.err = checkTTL(ttl)
	}
	b.add(keys.Expiring, key, value, 0)
	if b.err == nil {
		offset := len(b.data) - len(value) - keys.DeadlineSize
		b.relative = append(b.relative, relativeDeadline{offset, ttlMillis(ttl)})
	}
}

// PutUntil sets key to value, and makes the key expire at deadline, rounded down to
// a millisecond. A deadline in the past removes the key. The zero time is invalid.
func (b *Batch) PutUntil(key, value []byte, deadline time.Time) {
	if deadline.IsZero() && b.err == nil {
		b.err = errors.New("a deadline must not be the zero time")
	}
	const latest = 1 << 52 // seconds; any more would overflow as milliseconds
	millis := keys.Millis(min(max(deadline.Unix(), -latest), latest)*1000 + int64(deadline.Nanosecond()/1e6))
	b.add(keys.Expiring, key, value, millis)
}

func (b *Batch) add(kind keys.Kind, key, value []byte, deadline keys.Millis) {
	switch {
	case b.err != nil:
	case len(key) > MaxKeySize || len(value) > MaxValueSize:
		b.err = checkSizes(key, value)
	case len(b.data)+len(key)+len(value)+batch.MaxOverhead > MaxBatchSize:
		b.err = errBatchTooLarge
	default:
		if len(b.data) == 0 {
			b.data = b.data.Reset()
		}
		b.data = b.data.Append(kind, key, value, deadline)
		b.expiring = b.expiring || kind == keys.Expiring
		return
	}
	b.refused++
}

var errBatchTooLarge = fmt.Errorf("batch is %w: the limit is MaxBatchSize, %d bytes", ErrTooLarge, MaxBatchSize)

func checkSizes(key, value []byte) error {
	switch {
	case len(key) > MaxKeySize:
		return fmt.Errorf("key of %d bytes is %w: the limit is MaxKeySize, %d", len(key), ErrTooLarge, MaxKeySize)
	case len(value) > MaxValueSize:
		return fmt.Errorf("value of %d bytes is %w: the limit is MaxValueSize, %d", len(value), ErrTooLarge, MaxValueSize)
	}
	return nil
}

// Reset empties the batch, and keeps its memory for reuse.
func (b *Batch) Reset() {
	b.data = b.data[:0]
	b.relative = b.relative[:0]
	b.err = nil
	b.refused = 0
	b.expiring = false
}

// Len returns the number of changes, invalid ones included.
func (b *Batch) Len() int {
	if len(b.data) == 0 {
		return b.refused
	}
	return int(b.data.Count()) + b.refused
}

// Size returns the bytes that the batch takes in the log.
func (b *Batch) Size() int { return len(b.data) }
