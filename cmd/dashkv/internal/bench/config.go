package bench

import (
	"errors"
	"fmt"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
)

// Config is one run. Its fields follow the bench command's flags.
type Config struct {
	Benchmarks  []string
	Dir         string // empty: a temporary directory, removed afterwards
	UseExisting bool
	Force       bool // workloads may change keys in a database that bench did not make
	Cold        bool // each workload starts with no file in the page cache
	Options     db.Options

	Num                    int64         // keys in the key space
	Reads, Writes, Deletes int64         // per thread; negative: Num
	Duration               time.Duration // if set, random workloads run for so long, and not for a count
	Threads                int
	BatchSize              int // keys in one write, or in one GetMany
	SeekNexts              int
	ReadPercent            int // in readrandomwriterandom

	KeySize, KeyPrefix int // a key has their sum of bytes
	ValueSize          int
	CompressionRatio   float64
	Seed               uint64
	TTL                time.Duration // of the keys that fillttl writes
	ZstdLevel          int           // for zstdcomp and zstduncomp

	Histogram   bool
	Comparisons bool // count the calls of the comparer

	// Starting, if set, is told of each workload just before its clock starts.
	Starting func(name string)
	// Warn, if set, is told of what would make a result mislead.
	Warn func(message string)

	mixedOps int64 // per thread, in a workload that both reads and writes
}

// Defaults returns db_bench's settings.
func Defaults() Config {
	return Config{
		Benchmarks:       []string{"fillrandom", "readrandom", "seekrandom", "readhot"},
		Options:          db.Options{CacheSize: 4 << 20, OpenFiles: 1000, WriteBufferSize: 4 << 20},
		Num:              1_000_000,
		Reads:            -1,
		Writes:           -1,
		Deletes:          -1,
		Threads:          1,
		BatchSize:        1,
		ReadPercent:      90,
		KeySize:          gen.KeySize,
		ValueSize:        100,
		CompressionRatio: 0.5,
		Seed:             301,
		TTL:              2 * time.Second,
		ZstdLevel:        1,
	}
}

const (
	maxThreads   = 1024
	maxBatchSize = 1 << 20
	maxKeyPart   = 1 << 20 // for KeySize, and for KeyPrefix
)

// Validate names the flag that is out of range, if any.
func (c *Config) Validate() error {
	for _, f := range []struct {
		name               string
		value, least, most int64
	}{
		{"num", c.Num, 1, gen.KeySpace / 10},
		{"threads", int64(c.Threads), 1, maxThreads},
		{"batch_size", int64(c.BatchSize), 1, maxBatchSize},
		{"seek_nexts", int64(c.SeekNexts), 0, 1 << 30},
		{"readwritepercent", int64(c.ReadPercent), 0, 100},
		{"key_size", int64(c.KeySize), 1, maxKeyPart},
		{"key_prefix", int64(c.KeyPrefix), 0, maxKeyPart},
		{"zstd_compression_level", int64(c.ZstdLevel), -5, 22},
	} {
		if f.value < f.least || f.value > f.most {
			return fmt.Errorf("--%s=%d: give a number from %d to %d", f.name, f.value, f.least, f.most)
		}
	}
	switch {
	case len(c.Benchmarks) == 0:
		return errors.New("--benchmarks is empty: name one or more, such as fillrandom,readrandom")
	case max(c.Num, c.Writes, c.Deletes) > gen.KeyCount(c.KeySize):
		return fmt.Errorf("--key_size=%d has only %d different keys: raise it, or lower --num, --writes and --deletes", c.KeySize, gen.KeyCount(c.KeySize))
	case c.ValueSize < 0 || c.ValueSize > db.MaxValueSize:
		return fmt.Errorf("--value_size=%d: give a size from 0 to %d", c.ValueSize, db.MaxValueSize)
	case !(c.CompressionRatio >= 0 && c.CompressionRatio <= 1):
		return fmt.Errorf("--compression_ratio=%g: give a fraction from 0 to 1", c.CompressionRatio)
	case c.TTL < 10*time.Millisecond:
		return fmt.Errorf("--ttl=%v: give at least 10ms", c.TTL)
	case c.UseExisting && c.Dir == "":
		return errors.New("--use_existing_db needs --db to name the database")
	}
	for _, name := range c.Benchmarks {
		if _, err := lookup(name); err != nil {
			return err
		}
	}
	return nil
}

// KeyLength returns the bytes of a whole key.
func (c *Config) KeyLength() int { return c.KeyPrefix + c.KeySize }

// countOr returns count, or if that is negative, the default.
func countOr(count, byDefault int64) int64 {
	if count < 0 {
		return byDefault
	}
	return count
}
