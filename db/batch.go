package db

import (
	"errors"
	"fmt"
	"time"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/keys"
)

// Batch is a series of changes that DB.Write applies atomically and in order.
// The zero Batch is ready to use. If a change is invalid, Write reports it and
// applies none.
type Batch struct {
	data     batch.Data
	err      error
	refused  int // the change that set err, and all after it
	expiring bool
	relative []relativeDeadline
}

// relativeDeadline is a place in data that Write fills in.
type relativeDeadline struct {
	offset int
	ttl    keys.Millis
}

// Put sets key to value, with no deadline.
func (b *Batch) Put(key, value []byte) { b.add(keys.Set, key, value, 0) }

// Delete removes key.
func (b *Batch) Delete(key []byte) { b.add(keys.Delete, key, nil, 0) }

// PutTTL sets key to value until ttl after the batch is written. The ttl must
// be positive, and is rounded up to a millisecond.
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

// PutUntil sets key to value until deadline, which is cut to a millisecond. One
// that has passed removes the key. The zero time is an error.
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

// Reset empties the batch and keeps its memory.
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
