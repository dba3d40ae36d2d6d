package db

import (
	"slices"
	"time"

	"github.com/dashkv/dashkv/cache"
)

// Stats describes the state of a database and the work that it has done since Open.
// It can be marshalled to JSON, where durations are in nanoseconds and
// BackgroundError is a string or null.
type Stats struct {
	Format int          // 1 is LevelDB's format, and 2 adds expiring keys
	Levels []LevelStats // from level 0 to the last

	Memtables     int // the one that takes writes, and those that wait for a flush
	MemtableBytes int64
	IndexBytes    int64 // memory taken by the tables' indexes and filters

	// How many of each are open now. A count that keeps growing shows a missing
	// Close.
	Snapshots, Iterators, Transactions int

	UserBytes int64 // bytes of keys and values written
	LogBytes  int64 // bytes that those writes added to the log

	Flushes     int64
	Compactions int64 // compactions that rewrote tables
	Moves       int64 // compactions that only moved or dropped tables

	Paced   time.Duration // how long writers were slowed down to let compaction keep up
	Stalled time.Duration // how long writers were stopped, waiting for a flush
	// WriteDelays counts the waits that Paced and Stalled add up.
	WriteDelays int64

	// BytesRead is how many bytes reads and compactions have taken from table files,
	// before decompression. Hits in the block cache do not count.
	BytesRead int64

	BlockCache CacheStats // in bytes
	TableCache CacheStats // in tables

	// DamagedLogs lists the logs that Open could not recover in full. Unless the
	// database is read-only, Open keeps a copy of each, with ".damaged" added to its
	// name.
	DamagedLogs []string
	// BackgroundError is nil unless something has failed in the background. It joins
	// the errors of the flushes, compactions and file deletions that are failing
	// now, and the last other error that no call could return.
	BackgroundError error
}

// LevelStats describes one level of tables.
type LevelStats struct {
	Tables int
	Bytes  int64
	// BytesRead and BytesWritten count the flushes and compactions into this level.
	// BytesWritten also counts what Ingest and DeleteRange have written.
	BytesRead, BytesWritten int64
	// CompactionTime is how long those flushes and compactions took.
	CompactionTime time.Duration
}

// CacheStats describes a cache. Its counters are the sums of its shards'.
type CacheStats struct {
	Capacity, Load          int64 // how much it can hold, and how much it holds now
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

// Stats returns the current statistics. It never waits for a writer. After Close it
// still returns the counters, but no sizes.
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
