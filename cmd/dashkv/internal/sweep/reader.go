package sweep

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
	"github.com/dashkv/dashkv/internal/measure/stopwatch"
)

// A reader runs one workload on one open database, and so measures one point.
type reader struct {
	workload
	ctx   context.Context
	db    *db.DB
	keys  keySet
	rand  gen.Rand
	value []byte

	reads, found int64     // since the warming
	costs        []float64 // microseconds per read, in each round
}

// span returns how many of the first keys the workload draws from.
func (r *reader) span() int64 {
	if r.hot {
		return (r.keys.count + 99) / 100
	}
	return r.keys.count
}

func (r *reader) randomKey() int64 { return r.rand.Below(r.span()) }

// warm reads until the block cache has stopped filling, and reports whether it
// did so within limit. It goes through the keys in passes, since random draws
// would take many times as long to touch them all.
func (r *reader) warm(stride int64, limit time.Duration) (settled bool, err error) {
	order := gen.NewShuffle(r.span(), r.rand.Next())
	var read int64
	next := func() int64 {
		read++
		return order.At(read % r.span())
	}
	var peak, readAtPeak int64
	var before db.CacheStats
	for start := stopwatch.Now(); stopwatch.Since(start) < limit; {
		if _, _, err := r.read(next, stride, time.Duration(stride)*timePerRead); err != nil {
			return false, err
		}
		now := r.db.Stats().BlockCache
		missing := (now.Misses-before.Misses)*20 > now.Hits-before.Hits
		before = now
		// A cache that does not grow though it misses is full. One that hits may
		// yet take in single pairs, so it must stay level for a whole pass.
		if now.Load > peak+peak/200 {
			peak = now.Load
			readAtPeak = read
		} else if missing || read-readAtPeak >= r.span() {
			return true, nil
		}
	}
	return false, nil
}

// round times up to count reads, for no longer than limit. If dropCaches is set, it
// runs before every few reads, outside their time but within the limit.
func (r *reader) round(count int64, limit time.Duration, dropCaches func() error) error {
	burst := count
	if dropCaches != nil {
		burst = coldBurst
	}
	var reads int64
	var took time.Duration
	for start := stopwatch.Now(); reads == 0 || reads < count && stopwatch.Since(start) < limit; {
		if dropCaches != nil {
			if err := dropCaches(); err != nil {
				return err
			}
		}
		n, d, err := r.read(r.randomKey, min(burst, count-reads), limit)
		if err != nil {
			return err
		}
		reads += n
		took += d
	}
	r.reads += reads
	r.costs = append(r.costs, float64(took)/float64(time.Microsecond)/float64(reads))
	return nil
}

// read does up to count reads within about limit, looking at the clock only now and then.
func (r *reader) read(next func() int64, count int64, limit time.Duration) (n int64, took time.Duration, err error) {
	start := stopwatch.Now()
	for err == nil && n < count && (n == 0 || took < limit) {
		for end := min(n+64, count); err == nil && n < end; n++ {
			err = r.readOne(r.keys.key(next()))
		}
		took = stopwatch.Since(start)
		if err == nil {
			err = context.Cause(r.ctx)
		}
	}
	return n, took, err
}

func (r *reader) readOne(key []byte) error {
	if r.seek {
		it := r.db.NewIterator(nil)
		if it.Seek(key) && slices.Equal(it.Key(), key) {
			r.found++
		}
		return errors.Join(it.Err(), it.Close())
	}
	value, err := r.db.AppendGet(r.value[:0], key)
	if err == nil {
		r.found++
		r.value = value
	} else if !errors.Is(err, db.ErrNotFound) {
		return err
	}
	return nil
}

// micros returns the median round's cost, rounded as the report prints it, so
// that the advice is drawn from the very figures that are shown.
func (r *reader) micros() float64 {
	slices.Sort(r.costs)
	return math.Round(100*r.costs[len(r.costs)/2]) / 100
}

// cacheFigures describes what a cache did between two readings.
func cacheFigures(before, after db.CacheStats) (hitPercent, loadSkew, lookupSkew float64) {
	var load, maxLoad, lookups, maxLookups int64
	for i, s := range after.Shards {
		asked := s.Hits + s.Misses - before.Shards[i].Hits - before.Shards[i].Misses
		load += s.Load
		maxLoad = max(maxLoad, s.Load)
		lookups += asked
		maxLookups = max(maxLookups, asked)
	}
	shards := float64(len(after.Shards))
	return 100 * float64(after.Hits-before.Hits) / float64(lookups),
		shards * float64(maxLoad) / float64(load),
		shards * float64(maxLookups) / float64(lookups)
}
