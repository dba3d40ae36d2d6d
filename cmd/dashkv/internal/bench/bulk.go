package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/stopwatch"
	"github.com/dashkv/dashkv/internal/measure/usage"
)

func ingest(t *thread) error {
	next := t.ascending(countOr(t.Writes, t.Num))
	return t.db.Ingest(func(yield func(db.Pair, error) bool) {
		for n, ok := next(); ok; n, ok = next() {
			p := db.Pair{Key: t.key(n), Value: t.values.Next(t.ValueSize)}
			t.bytes += int64(len(p.Key) + len(p.Value))
			if !yield(p, nil) {
				return
			}
		}
	})
}

// deleteRange removes the middle half of the keys, and then seeks across the gap.
func deleteRange(t *thread) error {
	from := string(t.key(t.Num / 4))
	to := string(t.key(t.Num/4 + t.Num/2))
	before, err := usage.Disk(t.dir)
	if err != nil {
		return err
	}
	stop := t.startProbe()
	t.restart()
	t.ops = 1
	err = t.db.DeleteRange([]byte(from), []byte(to))
	t.finish()
	after, diskErr := usage.Disk(t.dir)
	longest, probeErr := stop()
	if err := errors.Join(err, diskErr, probeErr); err != nil {
		return err
	}
	start := stopwatch.Now()
	it := t.db.NewIterator(nil)
	if it.Seek([]byte(from)) && string(it.Key()) < to {
		err = fmt.Errorf("key %s has outlived the deletion", it.Key())
	}
	t.note("longest Put", millis(longest), "ms")
	t.note("seek across the gap", millis(stopwatch.Since(start)), "ms")
	t.note("disk before", megabytes(before), "MB")
	t.note("disk after", megabytes(after), "MB")
	return errors.Join(err, it.Err(), it.Close())
}

// startProbe puts a key beyond the others again and again, and finds the longest Put.
// It pauses between them, so that no wait is of its own making.
func (t *thread) startProbe() (stop func() (longest time.Duration, err error)) {
	w := t.fork(1, "probe")
	var stopped atomic.Bool
	var longest time.Duration
	done := make(chan error)
	go func() {
		var err error
		for err == nil && !stopped.Load() {
			start := stopwatch.Now()
			err = w.db.Put(w.keys.Absent(w.Num), w.values.Next(w.ValueSize))
			longest = max(longest, stopwatch.Since(start))
			time.Sleep(100 * time.Microsecond)
		}
		done <- errors.Join(err, w.db.Delete(w.keys.Absent(w.Num)))
	}()
	return func() (time.Duration, error) {
		stopped.Store(true)
		err := <-done
		return longest, err
	}
}

// withMemory runs work on a new database in memory.
func (t *thread) withMemory(work func() error) (err error) {
	o := t.Options
	o.Memory = db.NewMemory()
	o.MustExist = false
	o.ReadOnly = false
	t.db, err = db.Open("bench", &o)
	if err != nil {
		return err
	}
	return errors.Join(work(), t.db.Close())
}

func fillMemory(t *thread) error {
	return t.withMemory(func() error {
		defer t.finish()
		return fillRandom(t)
	})
}

func openMemory(t *thread) error {
	for t.more(max(1, t.Num/1000)) {
		if err := t.withMemory(func() error { return t.db.Put(t.randomKey(), t.values.Next(t.ValueSize)) }); err != nil {
			return err
		}
	}
	return nil
}

// marshalBatches counts an operation for each change.
func marshalBatches(t *thread) error {
	const changes, batchBytes = 1000, 1 << 20 // whichever comes first
	var sent, received db.Batch
	var data []byte
	sent.Grow(batchBytes)
	for more := true; more; sent.Reset() {
		for more && sent.Len() < changes && sent.Size() < batchBytes {
			more = t.more(t.Num)
			if more {
				sent.Put(t.randomKey(), t.values.Next(t.ValueSize))
			}
		}
		var err error
		data, err = sent.AppendBinary(data[:0])
		if err != nil {
			return err
		}
		if err := received.UnmarshalBinary(data); err != nil {
			return err
		}
		for c, err := range received.All() {
			if err != nil {
				return err
			}
			t.bytes += int64(len(c.Key) + len(c.Value))
		}
	}
	return nil
}

// pollStats reads the statistics and encodes them, as a monitoring endpoint would.
func pollStats(t *thread) error {
	for t.more(max(1, t.Num/100)) {
		data, err := json.Marshal(t.db.Stats())
		if err != nil {
			return err
		}
		t.bytes += int64(len(data))
	}
	return nil
}
