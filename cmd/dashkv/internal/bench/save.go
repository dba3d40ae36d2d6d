package bench

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/dashkv/dashkv/internal/measure/stopwatch"
	"github.com/dashkv/dashkv/internal/measure/usage"
)

func checkpoint(t *thread) error {
	// Inside the database's directory, it is sure to be on the same file system.
	scratch, err := os.MkdirTemp(t.dir, "bench-checkpoint-")
	if err != nil {
		return err
	}
	err = t.saveUnderLoad(func() error {
		t.ops = 1
		return t.db.Checkpoint(filepath.Join(scratch, "db"))
	})
	return errors.Join(err, os.RemoveAll(scratch))
}

func snapshotScan(t *thread) error {
	return t.saveUnderLoad(func() error {
		s := t.db.NewSnapshot()
		return errors.Join(t.scan(s.NewIterator(nil), math.MaxInt64), s.Close())
	})
}

// saveUnderLoad runs a writer first by itself and then beside save. The first
// phase brings memory to its working level, and shows how long a Put can take
// for reasons other than the save. It lasts a second per million keys, up to 5.
func (t *thread) saveUnderLoad(save func() error) error {
	phase := func(label string, work func() error) (longestPut time.Duration, memory int64, err error) {
		peak := usage.WatchMemory(os.Getpid())
		stop := t.startWriter(label, true)
		workErr := work()
		l, err := stop()
		return l.longestPut, peak().Anonymous, errors.Join(workErr, err)
	}
	putBefore, memoryBefore, err := phase("before save", func() error {
		for stopwatch.Since(t.began) < time.Duration(min(t.Num, 5e6))*time.Microsecond && !t.stop.Load() {
			time.Sleep(time.Millisecond)
		}
		return nil
	})
	if err != nil {
		return err
	}
	before := t.db.Stats()
	put, memory, err := phase("during save", func() error {
		t.restart()
		defer t.finish()
		return save()
	})
	t.note("longest Put", millis(put), "ms")
	t.note("longest Put before", millis(putBefore), "ms")
	// A Put also waits when writes outrun the disk, which is not the save's doing.
	after := t.db.Stats()
	t.note("paced or stalled", millis(after.Paced+after.Stalled-before.Paced-before.Stalled), "ms")
	if memoryBefore > 0 {
		t.note("anonymous memory before", megabytes(memoryBefore), "MB")
		t.note("rise", 100*float64(memory-memoryBefore)/float64(memoryBefore), "%")
	}
	return err
}
