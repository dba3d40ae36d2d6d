package sweep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/bench"
	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
)

// A keySet is the keys that reads are drawn from, in the database's order:
// a sample of a user's keys, or else db_bench's.
type keySet struct {
	count     int64
	sampled   [][]byte
	generated gen.Keys
}

// key returns the n'th key, which is good until the next call.
func (k *keySet) key(n int64) []byte {
	if k.sampled != nil {
		return k.sampled[n]
	}
	return k.generated.Key(n)
}

// fill loads c.Dir by fillrandom and lets compaction end, so that the levels
// have the shape that use gives them.
func fill(ctx context.Context, c bench.Config) error {
	c.Benchmarks = []string{"fillrandom"}
	c.Threads = 1
	c.Cold = false
	if err := bench.Run(ctx, c, func(bench.Result) error { return nil }); err != nil {
		return err
	}
	d, err := db.Open(c.Dir, &c.Options)
	if err != nil {
		return err
	}
	err = d.Flush()
	quiet := time.Duration(min(c.Num, 1e6)) * time.Microsecond // longer than one compaction takes
	for last := int64(-1); err == nil; err = context.Cause(ctx) {
		s := d.Stats()
		if s.Compactions+s.Moves == last {
			break
		}
		last = s.Compactions + s.Moves
		time.Sleep(quiet)
	}
	return errors.Join(err, d.Close())
}

// sampleBudget bounds a sample's memory, counting each key's slice too.
const sampleBudget = 64 << 20

func sample(ctx context.Context, dir string, o db.Options) (keySet, error) {
	s := sampler{budget: sampleBudget}
	err := reading(dir, o, func(d *db.DB) error {
		it := d.NewIterator(nil)
		for ok := it.First(); ok && ctx.Err() == nil; ok = it.Next() {
			s.offer(it.Key())
		}
		return errors.Join(it.Err(), it.Close(), context.Cause(ctx))
	})
	if err == nil && len(s.kept) == 0 {
		err = fmt.Errorf("%s holds no keys to read; leave out --db to sweep a generated database", dir)
	}
	return keySet{count: int64(len(s.kept)), sampled: s.kept}, err
}

// A sampler keeps evenly spaced keys of a stream of unknown length. Whenever
// they outgrow the budget it drops every other one, and doubles the spacing.
type sampler struct {
	budget, size int
	seen         int64
	halvings     int
	kept         [][]byte
}

func (s *sampler) offer(key []byte) {
	const sliceSize = 24
	s.seen++
	if (s.seen-1)&(1<<s.halvings-1) != 0 {
		return
	}
	s.kept = append(s.kept, slices.Clone(key))
	s.size += len(key) + sliceSize
	if s.size <= s.budget {
		return
	}
	all := s.kept
	s.kept = nil
	s.size = 0
	s.halvings++
	for i := 0; i < len(all); i += 2 {
		s.kept = append(s.kept, all[i])
		s.size += len(all[i]) + sliceSize
	}
}

func describe(dir string, o db.Options, keys keySet) (about string, err error) {
	err = reading(dir, o, func(d *db.DB) error {
		s := d.Stats()
		var tables, size int64
		for _, l := range s.Levels {
			tables += int64(l.Tables)
			size += l.Bytes
		}
		about = fmt.Sprintf("Database: %d tables, %.1f MB, read amplification %d. Reads are drawn from %d keys.",
			tables, float64(size)/(1<<20), s.ReadAmplification(), keys.count)
		return nil
	})
	return about, err
}
