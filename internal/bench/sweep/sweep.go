// Package sweep measures reads over a range of table and block cache sizes. It
// repeats the experiment of Hong, Choi, Yoo and Choi, "LevelDB cache structure
// and performance analysis".
//
// Every point opens the database afresh and read-only, so all points see the
// same tables and none inherits a warm cache.
package sweep

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/bench"
	"github.com/dashkv/dashkv/internal/bench/gen"
)

// DefaultReads keeps a sweep under two minutes, given timePerRead.
const DefaultReads = 200_000

// A point warms up on Reads reads and then times as many. Slow points do fewer:
// each half ends after timePerRead times Reads.
const timePerRead = 5 * time.Microsecond

// A point's latency is the median of this many parts, to ride out a disturbance.
const parts = 5

// A knob is a setting that is swept while the other stays as configured.
type knob struct {
	name   string
	cache  string
	values []int64
	label  func(int64) string
	set    func(o *db.Options, value int64)
	stats  func(db.Stats) db.CacheStats
}

var knobs = []knob{{
	name: "open_files", cache: "table cache",
	values: []int64{0, 1, 10, 100, 1000, 10000},
	label:  func(n int64) string { return strconv.FormatInt(n, 10) },
	set: func(o *db.Options, value int64) {
		if o.OpenFiles = int(value); value == 0 {
			o.OpenFiles = db.None
		}
	},
	stats: func(s db.Stats) db.CacheStats { return s.TableCache },
}, {
	name: "cache_size", cache: "block cache",
	values: []int64{1 << 10, 10 << 10, 100 << 10, 1 << 20, 10 << 20, 100 << 20, 1 << 30},
	label:  sizeLabel,
	set:    func(o *db.Options, value int64) { o.CacheSize = value },
	stats:  func(s db.Stats) db.CacheStats { return s.BlockCache },
}}

// A workload is the bench workload of the same name, on any set of keys.
type workload struct {
	name      string
	seek, hot bool
}

var workloads = []workload{{name: "readrandom"}, {name: "seekrandom", seek: true}, {name: "readhot", hot: true}}

// A point is one workload at one value of a knob. Its cache figures are of the
// swept cache, and are NaN where there was nothing to count.
type point struct {
	reads, found int64
	micros       float64 // per read
	hitPercent   float64
	// The fullest and the busiest shard, each as a multiple of the mean: 1 is even.
	loadSkew, lookupSkew float64
}

// A curve is a knob's points, by value and then by workload.
type curve struct {
	knob
	held   string // the other knob's setting
	points [][]point
}

// Run sweeps the database in c.Dir, or if there is none, one that it fills in a
// temporary directory. It hands show each line of its report when that is known,
// and writes a CSV file and two plots to the directory out.
func Run(ctx context.Context, c bench.Config, out string, show func(line string) error) (err error) {
	if err := c.Validate(); err != nil {
		return err
	}
	if c.Reads < parts {
		return fmt.Errorf("--reads=%d: give at least %d", c.Reads, parts)
	}
	if c.Starting == nil {
		c.Starting = func(string) {}
	}
	keys := keySet{count: c.Num}
	if c.Dir != "" {
		c.Starting("sampling keys")
		keys, err = sample(ctx, c.Dir, c.Options)
	} else if c.Dir, err = os.MkdirTemp("", "dashkv-sweep-"); err == nil {
		defer func() { err = errors.Join(err, os.RemoveAll(c.Dir)) }()
		err = fill(ctx, c)
	}
	if err != nil {
		return err
	}
	about, err := describe(c.Dir, c.Options, keys)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o777); err != nil {
		return err
	}
	if err := show(about); err != nil {
		return err
	}

	curves := []curve{
		{knob: knobs[0], held: "cache_size " + sizeLabel(c.Options.CacheSize)},
		{knob: knobs[1], held: "open_files " + strconv.Itoa(max(0, c.Options.OpenFiles))},
	}
	for i := range curves {
		if err := curves[i].trace(ctx, c, keys, show); err != nil {
			return err
		}
	}
	wrote, err := save(out, curves)
	if err != nil {
		return err
	}
	return show("\n" + legend + "\n" + wrote)
}

// trace measures and shows every point of cv.
func (cv *curve) trace(ctx context.Context, c bench.Config, keys keySet, show func(string) error) error {
	if err := show(cv.heading()); err != nil {
		return err
	}
	for i, value := range cv.values {
		c.Starting(cv.name + "=" + cv.label(value))
		cv.set(&c.Options, value)
		var row []point
		for _, w := range workloads {
			var p point
			err := reading(c.Dir, c.Options, func(d *db.DB) (err error) {
				r := reader{ctx: ctx, db: d, workload: w, keys: keys, rand: gen.Stream(c.Seed, "sweep "+w.name)}
				p, err = r.measure(c.Reads, cv.stats)
				return err
			})
			if err != nil {
				return err
			}
			row = append(row, p)
		}
		cv.points = append(cv.points, row)
		if err := show(cv.line(i)); err != nil {
			return err
		}
	}
	return show(cv.advice())
}

// reading runs work on a database that is open only for that time.
func reading(dir string, o db.Options, work func(*db.DB) error) error {
	o.ReadOnly = true
	d, err := db.Open(dir, &o)
	if err != nil {
		return err
	}
	return errors.Join(work(d), d.Close())
}

type reader struct {
	workload
	ctx   context.Context
	db    *db.DB
	keys  keySet
	rand  gen.Rand
	value []byte
	found int64
}

func (r *reader) measure(reads int64, stats func(db.Stats) db.CacheStats) (p point, err error) {
	if _, _, err := r.read(reads); err != nil {
		return p, err
	}
	r.found = 0
	before := stats(r.db.Stats())
	costs := make([]float64, parts)
	for i := range costs {
		n, took, err := r.read(reads / parts)
		if err != nil {
			return p, err
		}
		p.reads, costs[i] = p.reads+n, float64(took)/float64(time.Microsecond)/float64(n)
	}
	slices.Sort(costs)
	p.found, p.micros = r.found, costs[parts/2]
	p.hitPercent, p.loadSkew, p.lookupSkew = cacheFigures(before, stats(r.db.Stats()))
	return p, nil
}

// read does up to limit reads, looking at the clock only now and then.
func (r *reader) read(limit int64) (n int64, took time.Duration, err error) {
	span := r.keys.count
	if r.hot {
		span = (span + 99) / 100
	}
	start := time.Now()
	for err == nil && n < limit && int64(took/timePerRead) < limit {
		for end := min(n+64, limit); err == nil && n < end; n++ {
			err = r.readOne(r.keys.key(r.rand.Below(span)))
		}
		if took = time.Since(start); err == nil {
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
		r.found, r.value = r.found+1, value
	} else if !errors.Is(err, db.ErrNotFound) {
		return err
	}
	return nil
}

// cacheFigures describes what a cache did between two readings.
func cacheFigures(before, after db.CacheStats) (hitPercent, loadSkew, lookupSkew float64) {
	var load, maxLoad, lookups, maxLookups int64
	for i, s := range after.Shards {
		asked := s.Hits + s.Misses - before.Shards[i].Hits - before.Shards[i].Misses
		load, maxLoad = load+s.Load, max(maxLoad, s.Load)
		lookups, maxLookups = lookups+asked, max(maxLookups, asked)
	}
	shards := float64(len(after.Shards))
	return 100 * float64(after.Hits-before.Hits) / float64(lookups),
		shards * float64(maxLoad) / float64(load),
		shards * float64(maxLookups) / float64(lookups)
}
