package bench

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/bench/gen"
)

func fillSeq(t *thread) error {
	for t.more(t.Num) {
		if err := t.put(t.key(t.ops-1), t.ValueSize); err != nil {
			return err
		}
	}
	return nil
}

func fillRandom(t *thread) error { return t.putRandom(t.Num, t.ValueSize) }

func fill100K(t *thread) error {
	err := t.putRandom(max(1, t.Num/1000), 100_000)
	t.note("ops", float64(t.ops), "")
	return err
}

func (t *thread) putRandom(n int64, size int) error {
	for t.more(n) {
		if err := t.put(t.randomKey(), size); err != nil {
			return err
		}
	}
	return nil
}

func (t *thread) put(key []byte, size int) error {
	t.bytes += int64(len(key) + size)
	return t.db.Put(key, t.values.Next(size))
}

func fillSync(t *thread) error {
	var b db.Batch
	sync := &db.WriteOptions{Sync: true}
	for t.more(max(1, t.Num/1000)) {
		b.Reset()
		b.Put(t.randomKey(), t.values.Next(t.ValueSize))
		t.bytes += int64(gen.KeySize + t.ValueSize)
		if err := t.db.Write(&b, sync); err != nil {
			return err
		}
	}
	t.note("ops", float64(t.ops), "")
	return nil
}

func deleteSeq(t *thread) error {
	for t.more(t.Num) {
		if err := t.db.Delete(t.key(t.ops - 1)); err != nil {
			return err
		}
	}
	return nil
}

func deleteRandom(t *thread) error {
	for t.more(t.Num) {
		if err := t.db.Delete(t.randomKey()); err != nil {
			return err
		}
	}
	return nil
}

func compact(t *thread) error {
	t.ops = 1
	return t.db.Compact(nil, nil)
}

func queue(t *thread) error        { return t.runQueue(0) }
func queueBacklog(t *thread) error { return t.runQueue(t.Num / 10) }

// runQueue appends at the tail and removes the head, which leaves an ever
// longer trail of tombstones in front of the first live key.
func (t *thread) runQueue(backlog int64) error {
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
