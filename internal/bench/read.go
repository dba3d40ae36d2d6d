package bench

import (
	"bytes"
	"errors"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/bench/gen"
)

func readRandom(t *thread) error { return t.get(t.Num, gen.KeySize) }
func readHot(t *thread) error    { return t.get((t.Num+99)/100, gen.KeySize) }

func readMissing(t *thread) error {
	t.keyBuf[gen.KeySize] = '.'
	return t.get(t.Num, gen.KeySize+1)
}

// get draws from the first span keys, and reads into one buffer as db_bench
// reads into one string.
func (t *thread) get(span int64, keySize int) error {
	t.searches = true
	var buf []byte
	for t.more(t.Reads) {
		value, err := t.db.AppendGet(buf[:0], t.key(t.rand.Below(span))[:keySize])
		if err == nil {
			t.found++
			buf = value
		} else if !errors.Is(err, db.ErrNotFound) {
			return err
		}
	}
	return nil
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

func seekRandom(t *thread) error { return t.seeks(0, false) }
func seekNext(t *thread) error   { return t.seeks(10, false) }
func putSeek(t *thread) error    { return t.seeks(0, true) }

// seeks makes a new iterator for each Seek, and counts a key as found if the
// iterator lands exactly on it.
func (t *thread) seeks(nexts int, putFirst bool) error {
	t.searches = true
	for t.more(t.Reads) {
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

func stats(t *thread) error {
	s := t.db.Stats()
	t.note("write amplification", s.WriteAmplification(), "")
	t.note("read amplification", float64(s.ReadAmplification()), "")
	t.note("block cache hits", hitPercent(s.BlockCache), "%")
	t.note("table cache hits", hitPercent(s.TableCache), "%")
	t.detail("Level  Tables  Size(MB)  Read(MB)  Write(MB)")
	for i, l := range s.Levels {
		if l.Tables > 0 || l.BytesWritten > 0 {
			t.detail("%5d %7d %9.1f %9.1f %10.1f", i, l.Tables, megabytes(l.Bytes), megabytes(l.BytesRead), megabytes(l.BytesWritten))
		}
	}
	t.detail("%d flushes, %d compactions, %d moves; writers paced for %.3f s and stalled for %.3f s",
		s.Flushes, s.Compactions, s.Moves, s.Paced.Seconds(), s.Stalled.Seconds())
	return s.BackgroundError
}

func hitPercent(c db.CacheStats) float64 {
	return 100 * float64(c.Hits) / float64(max(1, c.Hits+c.Misses))
}
