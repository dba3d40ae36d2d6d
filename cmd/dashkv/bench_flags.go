package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/bench"
	"github.com/dashkv/dashkv/db"
)

// benchRunFlags are those of bench that do not apply to its sweep.
func benchRunFlags() []cli.Flag {
	d := bench.Defaults()
	return []cli.Flag{
		&cli.StringFlag{Name: "benchmarks", Value: strings.Join(d.Benchmarks, ","), Usage: "the `WORKLOADS` to run, in order"},
		&cli.Int64Flag{Name: "writes", Value: d.Writes, DefaultText: "num", Usage: "`N` writes per thread"},
		&cli.Int64Flag{Name: "deletes", Value: d.Deletes, DefaultText: "num", Usage: "`N` deletions per thread"},
		&cli.StringFlag{Name: "duration", Usage: "run each random workload for `SECONDS`, whatever the counts say"},
		&cli.IntFlag{Name: "threads", Value: d.Threads, Usage: "`N` threads, each of which does the whole workload"},
		&cli.IntFlag{Name: "batch_size", Value: d.BatchSize, Usage: "`N` keys in each write of a fill or a deletion, and in each read of multireadrandom"},
		&cli.IntFlag{Name: "seek_nexts", Value: d.SeekNexts, Usage: "`N` calls of Next after each random seek"},
		&cli.IntFlag{Name: "readwritepercent", Value: d.ReadPercent, Usage: "the `PERCENT` of readrandomwriterandom that is reads"},
		&cli.DurationFlag{Name: "ttl", Value: d.TTL, Usage: "the `TIME` that fillttl's keys live"},
		&cli.IntFlag{Name: "zstd_compression_level", Value: d.ZstdLevel, Usage: "the `LEVEL` of zstdcomp and zstduncomp"},
		boolFlag("sync", "make every write wait for the disk"),
		boolFlag("force", "with --use_existing_db, let workloads overwrite and delete keys in a database that bench did not make"),
		boolFlag("histogram", "time every operation, and show p50 to p99.99 and the maximum"),
		boolFlag("comparisons", "count the comparisons of keys, through a custom comparer, which is slower"),
		boolFlag("json", "print one JSON document"),
		boolFlag("reuse_logs", "accepted for LevelDB's db_bench; it has no effect"),
		&cli.StringFlag{Name: "max_file_size", Usage: "accepted for LevelDB's db_bench; a `SIZE` that has no effect"},
	}
}

// benchDataFlags describe the generated data.
func benchDataFlags() []cli.Flag {
	d := bench.Defaults()
	return []cli.Flag{
		&cli.Int64Flag{Name: "num", Value: d.Num, Usage: "`N` keys"},
		&cli.IntFlag{Name: "key_size", Value: d.KeySize, Usage: "`N` bytes in a key, after any prefix"},
		&cli.IntFlag{Name: "key_prefix", Value: d.KeyPrefix, Usage: "`N` more bytes that all keys start with"},
		&cli.StringFlag{Name: "value_size", Value: fmt.Sprint(d.ValueSize), DefaultText: fmt.Sprint(d.ValueSize), Usage: "`SIZE` of a value"},
		&cli.Float64Flag{Name: "compression_ratio", Value: d.CompressionRatio, Usage: "values compress to this `FRACTION` of their size"},
		boolFlag("compression", "--compression=0 is --compression_type=no"),
		&cli.Uint64Flag{Name: "seed", Value: d.Seed, Usage: "the same `N` gives the same keys and values"},
	}
}

func isBench(path []*cli.Command) bool { return len(path) > 1 && path[1].Name == "bench" }

var singleDashFlag = regexp.MustCompile(`^-[a-z][a-z0-9_]+(=|$)`)

// benchArg rewrites a word after "bench" from the other spellings that RocksDB's
// db_bench takes: -num=5 with one dash, and --nosync for --sync=false.
func benchArg(cmd *cli.Command, arg string) string {
	if singleDashFlag.MatchString(arg) {
		arg = "-" + arg
	}
	if name, ok := strings.CutPrefix(arg, "--no"); ok {
		if _, isBool := findFlag(cmd, name).(*cli.BoolFlag); isBool {
			return "--" + name + "=false"
		}
	}
	return arg
}

// benchDefaults drops each tuning flag whose last value is db_bench's -1.
func benchDefaults(flags []flagArg) []flagArg {
	last := map[string]string{}
	for _, f := range flags {
		last[f.name] = f.value
	}
	tuned := []string{"open_files", "cache_size", "write_buffer_size", "block_size", "bloom_bits", "max_file_size"}
	return slices.DeleteFunc(flags, func(f flagArg) bool { return last[f.name] == "-1" && slices.Contains(tuned, f.name) })
}

func benchConfig(c *cli.Context) (cfg bench.Config, err error) {
	if c.NArg() > 0 {
		return cfg, fmt.Errorf("unexpected argument %q; name workloads with --benchmarks=A,B", c.Args().First())
	}
	o, err := benchOptions(c)
	if err != nil {
		return cfg, err
	}
	valueSize, err := parseSize(c.String("value_size"))
	if err != nil {
		return cfg, fmt.Errorf("--value_size: %w", err)
	}
	duration, err := parseSeconds(cmp.Or(c.String("duration"), "0"))
	if err != nil {
		return cfg, fmt.Errorf("--duration: %w", err)
	}
	cfg = bench.Config{
		Benchmarks:       strings.FieldsFunc(c.String("benchmarks"), func(r rune) bool { return r == ',' || unicode.IsSpace(r) }),
		Dir:              c.String("db"),
		UseExisting:      c.Bool("use_existing_db"),
		Force:            c.Bool("force"),
		Cold:             c.Bool("cold"),
		Options:          *o,
		Num:              c.Int64("num"),
		Reads:            c.Int64("reads"),
		Writes:           c.Int64("writes"),
		Deletes:          c.Int64("deletes"),
		Duration:         duration,
		Threads:          c.Int("threads"),
		BatchSize:        c.Int("batch_size"),
		SeekNexts:        c.Int("seek_nexts"),
		ReadPercent:      c.Int("readwritepercent"),
		KeySize:          c.Int("key_size"),
		KeyPrefix:        c.Int("key_prefix"),
		ValueSize:        int(min(valueSize, math.MaxInt32)),
		CompressionRatio: c.Float64("compression_ratio"),
		Seed:             c.Uint64("seed"),
		TTL:              c.Duration("ttl"),
		ZstdLevel:        c.Int("zstd_compression_level"),
		Histogram:        c.Bool("histogram"),
		Comparisons:      c.Bool("comparisons"),
	}
	return cfg, cfg.Validate()
}

// benchOptions is tuning, with db_bench's defaults and its own flags for options.
func benchOptions(c *cli.Context) (*db.Options, error) {
	o, err := tuning(c)
	if err != nil {
		return nil, err
	}
	usual := bench.Defaults().Options
	o.CacheSize = cmp.Or(o.CacheSize, usual.CacheSize)
	o.OpenFiles = cmp.Or(o.OpenFiles, usual.OpenFiles)
	o.WriteBufferSize = cmp.Or(o.WriteBufferSize, usual.WriteBufferSize)
	o.Sync = c.Bool("sync")
	if c.IsSet("compression") {
		wanted := c.Bool("compression")
		if o.Compression != db.DefaultCompression && wanted == (o.Compression == db.NoCompression) {
			return nil, errors.New("--compression and --compression_type disagree; leave one out")
		}
		if !wanted {
			o.Compression = db.NoCompression
		}
	}
	if c.IsSet("max_file_size") {
		if _, err := parseSize(c.String("max_file_size")); err != nil {
			return nil, fmt.Errorf("--max_file_size: %w", err)
		}
		warnf(c, "--max_file_size has no effect: dashkv chooses the size of its tables")
	}
	if c.Bool("reuse_logs") {
		warnf(c, "--reuse_logs has no effect: dashkv has no such setting")
	}
	return o, nil
}

// parseSeconds reads db_bench's bare seconds, or a time with a unit.
func parseSeconds(s string) (time.Duration, error) {
	withUnit := s
	if _, err := strconv.ParseFloat(s, 64); err == nil {
		withUnit += "s"
	}
	d, err := time.ParseDuration(withUnit)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a length of time; write seconds, or such as 500ms or 2m", s)
	}
	return d, nil
}
