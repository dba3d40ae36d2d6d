package db

import (
	"slices"
	"time"

	"github.com/dashkv/dashkv/cache"
)

// Stats describes a database. Its counters start at Open. It marshals to JSON,
// with durations in nanoseconds and BackgroundError as a string or null.
type Stats struct {
	Format int          // 1 is LevelDB's, and 2 adds expiring keys
	Levels []LevelStats // from level 0 to the last

	Memtables     int
	MemtableBytes int64
	IndexBytes    int64 // the indexes and filters that are in memory

	// Those that are open now. A count that only grows is a missing Close.
	Snapshots, Iterators, Transactions int

	UserBytes int64 // of the keys and values written
	LogBytes  int64 // of the batches that held them

	Flushes     int64
	Compactions int64 // that rewrote tables
	Moves       int64 // compactions that only moved or dropped them

	Paced   time.Duration // that writers were slowed, for compaction to keep up
	Stalled time.Duration // that writers waited for a flush
	// WriteDelays counts the waits that Paced and Stalled add up.
	WriteDelays int64

	// BytesRead is what reads and compactions have taken from table files, as
	// stored. What the block cache answers does not count.
	BytesRead int64

	BlockCache CacheStats // in bytes
	TableCache CacheStats // in tables

	// DamagedLogs lists the logs that Open could not use in full. A writable
	// Open keeps a copy of each, with ".damaged" added to its name.
	DamagedLogs []string
	// BackgroundError is why background work is failing now, together with the
	// last error that no call could return.
	BackgroundError error
}

// LevelStats describes one level.
type LevelStats struct {
	Tables int
	Bytes  int64
	// BytesRead and BytesWritten count the flushes and compactions into it.
	// BytesWritten also counts what Ingest and DeleteRange have written.
	BytesRead, BytesWritten int64
	// CompactionTime is how long those flushes and compactions took.
	CompactionTime time.Duration
}

// CacheStats describes a cache. Its counters are the sums of its shards'.
type CacheStats struct {
	Capacity, Load          int64
	Hits, Misses, Evictions int64
	Shards                  []ShardStats
}

// ShardStats describes one of a cache's 16 shards.
type ShardStats struct{ Load, Hits, Misses, Evictions int64 }

// WriteAmplification returns the bytes written to logs and tables for each byte
// of keys and values, or 0 before the first write.
func (s Stats) WriteAmplification() float64 {
	if s.UserBytes == 0 {
		return 0
	}
	written := s.LogBytes
	for _, l := range s.Levels {
		written += l.BytesWritten
	}
	return float64(written) / float64(s.UserBytes)
}

// ReadAmplification returns the most tables that one Get may have to consult.
func (s Stats) ReadAmplification() (tables int) {
	for level, l := range s.Levels {
		if level == 0 {
			tables += l.Tables
		} else {
			tables += min(l.Tables, 1)
		}
	}
	return tables
}

// Stats returns the current statistics, and waits for no writer. After Close only
// the counters remain.
func (d *DB) Stats() Stats {
	s := d.stats.read()
	d.views.describe(&s)
	s.Format = int(d.versions.format())
	s.Iterators = d.openIterators.total()
	s.BytesRead = d.store.BytesRead()
	s.IndexBytes = d.store.Budget.Used()
	s.DamagedLogs = slices.Clone(d.damagedLogs)
	s.BlockCache = cacheStats(d.opts.CacheSize, d.store.Blocks.Counters())
	s.TableCache = cacheStats(int64(d.opts.OpenFiles), d.store.Open.Counters())
	return s
}

func cacheStats(capacity int64, shards [cache.Shards]cache.Counters) CacheStats {
	s := CacheStats{Capacity: capacity}
	for _, c := range shards {
		s.Shards = append(s.Shards, ShardStats(c))
		s.Load = s.Load + c.Load
		s.Hits = s.Hits + c.Hits
		s.Misses = s.Misses + c.Misses
		s.Evictions = s.Evictions + c.Evictions
	}
	return s
}

// textError marshals as its message. A MarshalJSON on Stats would instead take
// over every struct that embeds Stats.
type textError struct{ error }

func (e textError) Unwrap() error                { return e.error }
func (e textError) MarshalText() ([]byte, error) { return []byte(e.Error()), nil }
