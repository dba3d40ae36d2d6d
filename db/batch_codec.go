package db

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/keys"
)

// Change is a put or a deletion of one key, as Batch.All yields it and IngestChanges
// takes it. At most one of Delete, Deadline and TTL is set. With none of them, it is
// a plain Put.
type Change struct {
	Key, Value []byte
	Delete     bool          // Value is then empty
	Deadline   time.Time     // as given to PutUntil
	TTL        time.Duration // as given to PutTTL
}

// All iterates over the changes in the order in which they were added. At an invalid
// change it yields the error that Write would return, and stops. Keys and values are
// valid until the batch changes, and must not be modified.
func (b *Batch) All() iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		if len(b.data) > 0 && !b.yieldValid(yield) {
			return
		}
		if b.err != nil {
			yield(Change{}, b.err)
		}
	}
}

func (b *Batch) yieldValid(yield func(Change, error) bool) bool {
	var e keys.Entry
	relative := b.relative
	size := len(b.data)
	for r := b.data.Reader(); r.Next(&e); {
		c := Change{Key: slices.Clip(e.Key), Value: slices.Clip(e.UserValue()), Delete: e.Kind() == keys.Delete}
		switch {
		case e.Kind() != keys.Expiring:
		case len(relative) > 0 && relative[0].offset == size-r.Unread()-len(e.Value):
			c.TTL = ttlDuration(relative[0].ttl)
			relative = relative[1:]
		case deadlineOf(&e).IsZero(): // it was rounded down to the zero time, which means never
			c.Deadline = time.Time{}.Add(1)
		default:
			c.Deadline = deadlineOf(&e)
		}
		if !yield(c, nil) {
			return false
		}
	}
	return true
}

// ttlDuration undoes ttlMillis, which can round the longest TTL up past a Duration.
func ttlDuration(ttl keys.Millis) time.Duration {
	const longest = time.Duration(1<<63 - 1)
	if ttl > keys.Millis(longest/time.Millisecond) {
		return longest
	}
	return time.Duration(ttl) * time.Millisecond
}

// addChange calls the method that c stands for.
func (b *Batch) addChange(c Change) {
	until := !c.Deadline.IsZero()
	switch {
	case c.Delete && (until || c.TTL != 0 || len(c.Value) > 0):
		b.err = errors.New("a deletion must have no value, deadline or TTL")
	case until && c.TTL != 0:
		b.err = errors.New("a change must not have both a deadline and a TTL")
	case c.Delete:
		b.Delete(c.Key)
	case until:
		b.PutUntil(c.Key, c.Value, c.Deadline)
	case c.TTL != 0:
		b.PutTTL(c.Key, c.Value, c.TTL)
	default:
		b.Put(c.Key, c.Value)
	}
}

// Grow reserves memory, so that Size can grow by n bytes without an allocation. Each
// change takes the bytes of its key and value, plus 2 to 17.
func (b *Batch) Grow(n int) {
	if n > 0 {
		b.data = slices.Grow(b.data, min(n, MaxBatchSize-len(b.data))+batch.HeaderSize)
	}
}

// MarshalBinary encodes the batch in LevelDB's format, with sequence number zero. A
// change from PutUntil uses the encoding of format 2, which only dashkv reads. A
// change from PutTTL is an error, because its deadline is not known until the batch
// is written.
func (b *Batch) MarshalBinary() ([]byte, error) { return b.AppendBinary(nil) }

// AppendBinary is like MarshalBinary, but appends to dst. On an error it returns dst
// unchanged.
func (b *Batch) AppendBinary(dst []byte) ([]byte, error) {
	switch {
	case b.err != nil:
		return dst, b.err
	case len(b.relative) > 0:
		return dst, errors.New("a batch with PutTTL cannot be marshalled, because a TTL counts from the write; use PutUntil")
	case len(b.data) == 0:
		return append(dst, make([]byte, batch.HeaderSize)...), nil
	}
	start := len(dst)
	dst = append(dst, b.data...)
	batch.Data(dst[start:]).SetSeq(0)
	return dst, nil
}

// UnmarshalBinary replaces the batch's contents with a copy of data, which is a
// batch that MarshalBinary or LevelDB has encoded. If data is invalid it returns
// ErrCorrupt or ErrTooLarge, and leaves the batch as it was.
func (b *Batch) UnmarshalBinary(data []byte) error {
	if len(data) > MaxBatchSize {
		return errBatchTooLarge
	}
	parsed, err := batch.Parse(data)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	var e keys.Entry
	expiring := false
	for r := parsed.Reader(); r.Next(&e); {
		if err := checkSizes(e.Key, e.UserValue()); err != nil {
			return err
		}
		expiring = expiring || e.Kind() == keys.Expiring
	}
	b.Reset()
	if parsed.Count() > 0 {
		b.data = append(b.data, data...)
		b.expiring = expiring
	}
	return nil
}
