// Package sweep measures reads over a range of table and block cache sizes. It
// repeats the experiment of Hong, Choi, Yoo and Choi, "LevelDB cache structure
// and performance analysis".
//
// Every point opens the database afresh and read-only, so all points see the
// same tables and none inherits another's cache. The points of one line of a plot
// are open together and take turns, so that a drift in the machine's speed touches
// all alike.
package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/bench"
	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
	"github.com/dashkv/dashkv/internal/measure/usage"
)

// DefaultReads keeps a sweep under two minutes, given timePerRead.
const DefaultReads = 1_000_000

// A point times Reads reads. A slow one does fewer, and ends after timePerRead
// times Reads.
const timePerRead = 1500 * time.Nanosecond

// A point's latency is the median of this many rounds, to ride out a disturbance.
const rounds = 15

const leastReads = 5

// Warming a point may take this many times as long as timing it, and always leastWarming.
const (
	warmingFactor = 8
	leastWarming  = 2 * time.Second
)

// A cold point drops the files again after so many reads, since reads bring them back.
const coldBurst = 16

// A knob is a setting that is swept while the other stays as configured.
type knob struct {
	name   string
	cache  string
	unit   string
	values []int64
	label  func(int64) string
	set    func(o *db.Options, value int64)
	stats  func(db.Stats) db.CacheStats
}

var knobs = []knob{{
	name: "open_files", cache: "table cache", unit: "tables",
	values: []int64{0, 1, 10, 100, 1000, 10000},
	label:  func(n int64) string { return strconv.FormatInt(n, 10) },
	set: func(o *db.Options, value int64) {
		o.OpenFiles = int(value)
		if value == 0 {
			o.OpenFiles = db.None
		}
	},
	stats: func(s db.Stats) db.CacheStats { return s.TableCache },
}, {
	name: "cache_size", cache: "block cache", unit: "bytes",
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
	filling      bool // the warming ran out of time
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
	if c.Reads == -1 {
		c.Reads = DefaultReads
	}
	if c.Reads < leastReads {
		return fmt.Errorf("--reads=%d: give at least %d", c.Reads, leastReads)
	}
	if c.Starting == nil {
		c.Starting = func(string) {}
	}
	if c.Cold {
		if err := usage.CanDrop(cmp.Or(c.Dir, os.TempDir())); err != nil {
			return fmt.Errorf("--cold: %w", err)
		}
	}
	keys := keySet{count: c.Num, generated: gen.NewKeys(c.KeyPrefix, c.KeySize)}
	if c.Dir != "" {
		c.Starting("sampling keys")
		keys, err = sample(ctx, c.Dir, c.Options)
	} else {
		c.Dir, err = os.MkdirTemp("", "dashkv-sweep-")
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(c.Dir)) }()
		err = fill(ctx, c)
	}
	if err != nil {
		return err
	}
	if c.Cold {
		if err := usage.SyncFiles(c.Dir); err != nil {
			return err
		}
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
		if c.Cold {
			curves[i].held += ", and no file in the page cache"
		}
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
	cv.points = make([][]point, len(cv.values))
	for _, w := range workloads {
		c.Starting(w.name + " by " + cv.name)
		points, err := cv.measure(ctx, c, keys, w)
		if err != nil {
			return err
		}
		for i, p := range points {
			cv.points[i] = append(cv.points[i], p)
		}
	}
	lines := []string{cv.heading()}
	for i := range cv.values {
		lines = append(lines, cv.line(i))
	}
	return show(strings.Join(append(lines, cv.advice()), "\n"))
}

// measure returns w's point at each of the knob's values.
func (k knob) measure(ctx context.Context, c bench.Config, keys keySet, w workload) (points []point, err error) {
	timeLimit := time.Duration(min(c.Reads, 1<<40)) * timePerRead
	perRound := max(1, c.Reads/rounds)
	var readers []*reader
	var before []db.CacheStats
	c.Options.ReadOnly = true
	for _, value := range k.values {
		k.set(&c.Options, value)
		var d *db.DB
		d, err = db.Open(c.Dir, &c.Options)
		if err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, d.Close()) }()
		r := &reader{ctx: ctx, db: d, workload: w, keys: keys, rand: gen.Stream(c.Seed, "sweep "+w.name)}
		settled, err := r.warm(max(perRound, 64), max(warmingFactor*timeLimit, leastWarming))
		if err != nil {
			return nil, err
		}
		r.found = 0
		readers = append(readers, r)
		before = append(before, k.stats(d.Stats()))
		points = append(points, point{filling: !settled})
	}
	var dropCaches func() error
	if c.Cold {
		dropCaches = func() error { return usage.DropFiles(c.Dir) }
	}
	for range min(rounds, c.Reads) {
		for _, r := range readers {
			if err := r.round(perRound, timeLimit/rounds, dropCaches); err != nil {
				return nil, err
			}
		}
	}
	for i, r := range readers {
		p := &points[i]
		p.reads = r.reads
		p.found = r.found
		p.micros = r.micros()
		p.hitPercent, p.loadSkew, p.lookupSkew = cacheFigures(before[i], k.stats(r.db.Stats()))
	}
	return points, nil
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
