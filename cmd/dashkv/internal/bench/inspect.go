package bench

import (
	"errors"
	"os"
	"runtime"
	"runtime/pprof"

	"github.com/dashkv/dashkv/db"
)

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

func levelStats(t *thread) error {
	t.detail("Level Files Size(MB)")
	for i, l := range t.db.Stats().Levels {
		t.detail("%5d %5d %8.0f", i, l.Tables, megabytes(l.Bytes))
	}
	return nil
}

func ssTables(t *thread) error {
	tables, err := t.db.Tables()
	t.detail("Level  Table          Bytes  Keys")
	for _, table := range tables {
		t.detail("%5d  %-10s %9d  %+.60q .. %+.60q", table.Level, table.Name, table.Size, table.Smallest, table.Largest)
	}
	return err
}

// heapProfile writes outside the database's directory, which may be a user's, or
// about to be removed.
func heapProfile(t *thread) error {
	f, err := os.CreateTemp("", "dashkv-heap-*.pprof")
	if err != nil {
		return err
	}
	runtime.GC() // the profile is as of the last collection
	t.detail("Wrote %s. Caches and memtables lie outside the Go heap.", f.Name())
	return errors.Join(pprof.WriteHeapProfile(f), f.Close())
}
