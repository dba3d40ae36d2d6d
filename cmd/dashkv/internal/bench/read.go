package bench

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/dashkv/dashkv/db"
)

func readRandom(t *thread) error      { return t.get(t.Reads, t.Num) }
func readRandomSmall(t *thread) error { return t.get(max(1, t.Reads/1000), t.Num) }
func readHot(t *thread) error         { return t.get(t.Reads, (t.Num+99)/100) }

// get draws n times from the first span keys.
func (t *thread) get(n, span int64) error {
	t.searches = true
	for t.moreRandom(n) {
		if err := t.lookUp(t.key(t.rand.Below(span))); err != nil {
			return err
		}
	}
	return nil
}

func readMissing(t *thread) error {
	t.searches = true
	for t.moreRandom(t.Reads) {
		if err := t.lookUp(t.keys.Absent(t.rand.Below(t.Num))); err != nil {
			return err
		}
	}
	return nil
}

// multiReadRandom counts each key of a GetMany as an operation.
func multiReadRandom(t *thread) error {
	t.searches = true
	keys := make([][]byte, t.BatchSize)
	for {
		n := 0
		for ; n < len(keys) && t.moreRandom(t.Reads); n++ {
			keys[n] = append(keys[n][:0], t.randomKey()...)
		}
		if n == 0 {
			return nil
		}
		values, err := t.db.GetMany(keys[:n])
		if err != nil {
			return err
		}
		for _, value := range values {
			if value != nil {
				t.found++
			}
		}
	}
}

func readSeq(t *thread) error {
	return t.scan(t.db.NewIterator(nil), t.Reads)
}

// scan reads up to n pairs forwards, and closes it.
func (t *thread) scan(it *db.Iterator, n int64) error {
	for ok := it.First(); ok && t.more(n); ok = it.Next() {
		t.bytes += int64(len(it.Key()) + len(it.Value()))
	}
	return errors.Join(it.Err(), it.Close())
}

func readReverse(t *thread) error {
	it := t.db.NewIterator(nil)
	for ok := it.Last(); ok && t.more(t.Reads); ok = it.Prev() {
		t.bytes += int64(len(it.Key()) + len(it.Value()))
	}
	return errors.Join(it.Err(), it.Close())
}

func seekRandom(t *thread) error { return t.seeks(t.SeekNexts, false) }
func seekNext(t *thread) error   { return t.seeks(cmp.Or(t.SeekNexts, 10), false) }
func putSeek(t *thread) error    { return t.seeks(t.SeekNexts, true) }

// seeks makes a new iterator for each Seek, and counts a key as found if the
// iterator lands exactly on it.
func (t *thread) seeks(nexts int, putFirst bool) error {
	t.searches = true
	for t.moreRandom(t.Reads) {
		if putFirst {
			if err := t.db.Put(t.randomKey(), t.values.Next(t.ValueSize)); err != nil {
				return err
			}
		}
		key := t.randomKey()
		it := t.db.NewIterator(nil)
		ok := it.Seek(key)
		if ok && bytes.Equal(it.Key(), key) {
			t.found++
		}
		for i := 0; ok && i < nexts; i++ {
			ok = it.Next()
		}
		if err := errors.Join(it.Err(), it.Close()); err != nil {
			return err
		}
	}
	return nil
}

// seekOrdered moves one iterator forwards by up to a hundred keys at a time.
func seekOrdered(t *thread) error {
	t.searches = true
	it := t.db.NewIterator(nil)
	for n := int64(0); it.Err() == nil && t.moreRandom(t.Reads); {
		n = (n + t.rand.Below(100)) % t.Num
		key := t.key(n)
		if it.Seek(key) && bytes.Equal(it.Key(), key) {
			t.found++
		}
	}
	return errors.Join(it.Err(), it.Close())
}

func openAgain(t *thread) error {
	for t.more(max(1, t.Num/10_000)) {
		if err := t.reopen(); err != nil {
			return err
		}
	}
	return nil
}
