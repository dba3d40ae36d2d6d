package leveldb

import (
	"encoding/binary"
	"fmt"
	"iter"
	"slices"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/errors"
)

// Batch is a series of changes that DB.Write applies atomically and in order.
// The zero Batch is ready to use.
//
// It is not a db.Batch, because it has no size limit, and because programs call
// Dump after every change to learn its size, so Dump must not copy.
type Batch struct {
	// data is LevelDB's batch format without the header. Each change is a tag, a
	// key and, for a put, a value, the last two behind their lengths as varints.
	data  []byte
	count int
}

const (
	tagDelete = 0
	tagPut    = 1
)

// BatchConfig configures MakeBatchWithConfig.
type BatchConfig struct {
	// InitialCapacity is the bytes to allocate at once.
	InitialCapacity int
	// GrowLimit has no effect.
	GrowLimit int
}

// BatchReplay receives the changes of a batch.
type BatchReplay interface {
	Put(key, value []byte)
	Delete(key []byte)
}

// MakeBatch returns an empty batch with room for n bytes.
func MakeBatch(n int) *Batch { return &Batch{data: make([]byte, 0, n)} }

// MakeBatchWithConfig returns an empty batch. config may be nil.
func MakeBatchWithConfig(config *BatchConfig) *Batch {
	if config == nil {
		return new(Batch)
	}
	return MakeBatch(max(config.InitialCapacity, 0))
}

// Put sets key to value. It copies both.
func (b *Batch) Put(key, value []byte) {
	b.begin(tagPut, len(key)+len(value))
	b.data = appendField(appendField(b.data, key), value)
}

// Delete removes key. It copies the key.
func (b *Batch) Delete(key []byte) {
	b.begin(tagDelete, len(key))
	b.data = appendField(b.data, key)
}

// begin starts a change with size bytes of key and value. A full buffer doubles,
// where append would add a quarter and so copy a large batch five times over.
func (b *Batch) begin(tag byte, size int) {
	if need := 1 + 2*binary.MaxVarintLen32 + size; need > cap(b.data)-len(b.data) {
		b.data = slices.Grow(b.data, max(need, min(len(b.data), maxLoggedBatch)))
	}
	b.data = append(b.data, tag)
	b.count++
}

func appendField(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// Len returns the number of changes.
func (b *Batch) Len() int { return b.count }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() {
	b.data = b.data[:0]
	b.count = 0
}

// Dump returns the batch's own bytes, for Load. They must not be changed.
func (b *Batch) Dump() []byte { return b.data }

// Load replaces the batch's changes by those that Dump gave as data, which it
// takes over. If data is damaged, the changes before the damage remain.
func (b *Batch) Load(data []byte) error {
	b.data = data
	b.count = 0
	for rest := data; len(rest) > 0; {
		_, after, problem := cutChange(rest)
		if problem != "" {
			b.data = slices.Clip(data[:len(data)-len(rest)])
			return &errors.ErrCorrupted{Err: &ErrBatchCorrupted{Reason: "bad record: invalid " + problem}}
		}
		rest = after
		b.count++
	}
	return nil
}

// Replay passes each change to r, in order.
func (b *Batch) Replay(r BatchReplay) error {
	for c := range b.changes() {
		if c.Delete {
			r.Delete(c.Key)
		} else {
			r.Put(c.Key, c.Value)
		}
	}
	return nil
}

func (b *Batch) copyTo(dst *db.Batch) {
	dst.Grow(len(b.data))
	for c := range b.changes() {
		addChange(dst, c)
	}
}

func addChange(dst *db.Batch, c db.Change) {
	if c.Delete {
		dst.Delete(c.Key)
	} else {
		dst.Put(c.Key, c.Value)
	}
}

func (b *Batch) changes() iter.Seq[db.Change] {
	return func(yield func(db.Change) bool) {
		for rest := b.data; len(rest) > 0; {
			c, after, problem := cutChange(rest)
			if problem != "" || !yield(c) {
				return
			}
			rest = after
		}
	}
}

// cutChange decodes the change that data starts with, or names the part that is invalid.
func cutChange(data []byte) (c db.Change, rest []byte, problem string) {
	tag := data[0]
	if tag != tagDelete && tag != tagPut {
		return c, nil, fmt.Sprintf("type %#x", tag)
	}
	key, rest, ok := cutField(data[1:])
	if !ok {
		return c, nil, "key length"
	}
	if tag == tagDelete {
		return db.Change{Key: key, Delete: true}, rest, ""
	}
	value, rest, ok := cutField(rest)
	if !ok {
		return c, nil, "value length"
	}
	return db.Change{Key: key, Value: value}, rest, ""
}

func cutField(data []byte) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return nil, nil, false
	}
	end := n + int(size)
	return data[n:end:end], data[end:], true
}
