package bench

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
)

// An order gives the number of a workload's next key, or false at its end.
type order func() (n int64, ok bool)

func (t *thread) ascending(count int64) order {
	return func() (int64, bool) {
		n := t.ops
		return n, t.more(count)
	}
}

func (t *thread) random(count int64) order {
	return func() (int64, bool) { return t.rand.Below(t.Num), t.moreRandom(count) }
}

func fillSeq(t *thread) error {
	return t.write(t.ascending(countOr(t.Writes, t.Num)), change{t.ValueSize, t.BatchSize, false})
}

func fillBatch(t *thread) error {
	return t.write(t.ascending(countOr(t.Writes, t.Num)), change{t.ValueSize, 1000, false})
}

func fillRandom(t *thread) error {
	return t.write(t.random(countOr(t.Writes, t.Num)), change{t.ValueSize, t.BatchSize, false})
}

func fillUniqueRandom(t *thread) error {
	shuffle := gen.NewShuffle(t.Num, t.rand.Next())
	return t.write(func() (int64, bool) {
		if !t.more(min(countOr(t.Writes, t.Num), t.Num)) {
			return 0, false
		}
		return shuffle.At(t.ops - 1), true
	}, change{t.ValueSize, t.BatchSize, false})
}

func fill100K(t *thread) error { return t.fillFew(change{100_000, t.BatchSize, false}) }
func fillSync(t *thread) error { return t.fillFew(change{t.ValueSize, t.BatchSize, true}) }

func (t *thread) fillFew(c change) error {
	err := t.write(t.random(countOr(t.Writes, max(1, t.Num/1000))), c)
	t.note("ops", float64(t.ops), "")
	return err
}

func deleteSeq(t *thread) error {
	return t.write(t.ascending(countOr(t.Deletes, t.Num)), change{deletion, t.BatchSize, false})
}

func deleteRandom(t *thread) error {
	return t.write(t.random(countOr(t.Deletes, t.Num)), change{deletion, t.BatchSize, false})
}

// A change is what a workload does to each of its keys.
type change struct {
	valueSize int // or deletion
	batchSize int
	sync      bool // even if the options do not ask for it
}

const deletion = -1

func (t *thread) write(next order, c change) error {
	if c.batchSize > 1 || c.sync {
		return t.writeBatches(next, c)
	}
	for n, ok := next(); ok; n, ok = next() {
		var err error
		if c.valueSize == deletion {
			err = t.db.Delete(t.key(n))
		} else {
			err = t.put(t.key(n), c.valueSize)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *thread) writeBatches(next order, c change) error {
	var b db.Batch
	options := &db.WriteOptions{Sync: c.sync}
	for n, ok := next(); ok; n, ok = next() {
		key := t.key(n)
		if c.valueSize == deletion {
			b.Delete(key)
		} else {
			b.Put(key, t.values.Next(c.valueSize))
			t.bytes += int64(len(key) + c.valueSize)
		}
		if b.Size() > db.MaxBatchSize-len(key)-c.valueSize && b.Len() < c.batchSize {
			return fmt.Errorf("a batch of %d such pairs is over the limit of 1 GiB; lower --batch_size or --value_size", c.batchSize)
		}
		if b.Len() == c.batchSize {
			if err := t.db.Write(&b, options); err != nil {
				return err
			}
			b.Reset()
		}
	}
	if b.Len() == 0 {
		return nil
	}
	return t.db.Write(&b, options)
}

func (t *thread) put(key []byte, size int) error {
	t.bytes += int64(len(key) + size)
	return t.db.Put(key, t.values.Next(size))
}

func compact(t *thread) error {
	t.ops = 1
	return t.db.Compact(nil, nil)
}

func flush(t *thread) error {
	t.ops = 1
	return t.db.Flush()
}

func queue(t *thread) error        { return t.runQueue(0) }
func queueBacklog(t *thread) error { return t.runQueue(t.Num / 10) }

// runQueue appends at the tail and removes the head, which leaves an ever
// longer trail of tombstones in front of the first live key.
func (t *thread) runQueue(backlog int64) error {
	if backlog+t.Num > gen.KeyCount(t.KeySize) {
		return fmt.Errorf("--key_size=%d has too few keys for the queue and its backlog", t.KeySize)
	}
	for i := int64(0); t.more(backlog); i++ {
		if err := t.db.Put(t.key(i), t.values.Next(t.ValueSize)); err != nil {
			return err
		}
	}
	t.restart()
	return t.tenths(t.Num, func(i int64) error {
		if err := t.db.Put(t.key(backlog+i), t.values.Next(t.ValueSize)); err != nil {
			return err
		}
		head := t.key(i)
		it := t.db.NewIterator(nil)
		ok := it.First() && bytes.Equal(it.Key(), head)
		if err := errors.Join(it.Err(), it.Close()); err != nil {
			return err
		}
		if !ok {
			return fmt.Errorf("the first key is not %s, the head of the queue", head)
		}
		return t.db.Delete(head)
	})
}
