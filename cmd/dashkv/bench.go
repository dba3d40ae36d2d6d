package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"strings"
	"sync"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/internal/bench"
	"github.com/dashkv/dashkv/internal/bench/gen"
	"github.com/dashkv/dashkv/internal/bench/sweep"
)

func benchCommand() *cli.Command {
	d := bench.Defaults()
	prose := "Runs db_bench's workloads, in a temporary directory unless --db names one. A fill empties\n" +
		"only a directory that bench itself made. Here --cache_size defaults to 4MiB. The workloads:\n"
	for _, w := range bench.Workloads() {
		prose += fmt.Sprintf("\n  %-17s %s", w.Name, w.About)
	}
	return &cli.Command{
		Name:     "bench",
		Usage:    "measure speed, as LevelDB's db_bench does",
		Category: "Measure",
		Description: example(prose,
			"dashkv bench",
			"dashkv bench --benchmarks=fillseq,readwhilewriting,stats --num=5000000 --histogram",
			"dashkv bench --db=DIR --use_existing_db --benchmarks=readseq"),
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "benchmarks", Value: strings.Join(d.Benchmarks, ","), Usage: "the `WORKLOADS` to run, in order"},
			&cli.Int64Flag{Name: "reads", Value: d.Reads, DefaultText: "num", Usage: "`N` reads per thread"},
			&cli.IntFlag{Name: "threads", Value: d.Threads, Usage: "`N` threads, each of which does the whole workload"},
			&cli.DurationFlag{Name: "ttl", Value: d.TTL, Usage: "the `TIME` that fillttl's keys live"},
			boolFlag("use_existing_db", "run on the data in --db, and skip the fills"),
			boolFlag("histogram", "time every operation, and show p50 to p99.99 and the maximum"),
			boolFlag("json", "print one JSON document"),
			&cli.StringFlag{Name: "cpuprofile", Usage: "write a CPU profile of the run to `FILE`"},
		}, benchDataFlags()...),
		Action: func(c *cli.Context) error { return benchAction(c, benchRun) },
		Subcommands: []*cli.Command{{
			Name:  "sweep",
			Usage: "measure reads over a range of open_files and cache_size",
			Description: example("Fills a temporary database, or with --db reads your own, on keys sampled from it and\n"+
				"without changing it. Each of --open_files and --cache_size is held while the other varies.\n"+
				"Writes sweep.csv, sweep-open_files.png and sweep-cache_size.png.",
				"dashkv bench sweep",
				"dashkv bench sweep --db=DIR --out=plots"),
			Flags: append([]cli.Flag{
				&cli.StringFlag{Name: "out", Value: ".", Usage: "write the CSV file and the plots to `DIR`"},
				&cli.Int64Flag{Name: "reads", Value: sweep.DefaultReads, Usage: "up to `N` timed reads per point, after as many to warm up"},
			}, benchDataFlags()...),
			Action: func(c *cli.Context) error { return benchAction(c, benchSweep) },
		}},
	}
}

// benchDataFlags describe the generated data.
func benchDataFlags() []cli.Flag {
	d := bench.Defaults()
	return []cli.Flag{
		&cli.Int64Flag{Name: "num", Value: d.Num, Usage: "`N` keys"},
		&cli.StringFlag{Name: "value_size", Value: fmt.Sprint(d.ValueSize), DefaultText: fmt.Sprint(d.ValueSize), Usage: "`SIZE` of a value"},
		&cli.Float64Flag{Name: "compression_ratio", Value: d.CompressionRatio, Usage: "values compress to this `FRACTION` of their size"},
		&cli.Uint64Flag{Name: "seed", Value: d.Seed, Usage: "the same `N` gives the same keys and values"},
	}
}

func benchConfig(c *cli.Context) (bench.Config, error) {
	cfg := bench.Defaults()
	if c.NArg() > 0 {
		return cfg, fmt.Errorf("unexpected argument %q; name workloads with --benchmarks=A,B", c.Args().First())
	}
	o, err := tuning(c)
	if err != nil {
		return cfg, err
	}
	o.CacheSize = cmp.Or(o.CacheSize, cfg.Options.CacheSize)
	o.OpenFiles = cmp.Or(o.OpenFiles, cfg.Options.OpenFiles)
	o.WriteBufferSize = cmp.Or(o.WriteBufferSize, cfg.Options.WriteBufferSize)
	valueSize, err := parseSize(c.String("value_size"))
	if err != nil {
		return cfg, fmt.Errorf("--value_size: %w", err)
	}
	cfg = bench.Config{
		Benchmarks:       strings.FieldsFunc(c.String("benchmarks"), func(r rune) bool { return r == ',' || r == ' ' }),
		Dir:              c.String("db"),
		UseExisting:      c.Bool("use_existing_db"),
		Options:          *o,
		Num:              c.Int64("num"),
		Reads:            c.Int64("reads"),
		Threads:          c.Int("threads"),
		ValueSize:        int(min(valueSize, math.MaxInt32)),
		CompressionRatio: c.Float64("compression_ratio"),
		Seed:             c.Uint64("seed"),
		Histogram:        c.Bool("histogram"),
		TTL:              c.Duration("ttl"),
	}
	return cfg, cfg.Validate()
}

// benchAction gives run its configuration, a profile, and a function that
// clears the progress display before a line is printed.
func benchAction(c *cli.Context, run func(c *cli.Context, cfg bench.Config, show func(string) error) error) (err error) {
	cfg, err := benchConfig(c)
	if err != nil {
		return err
	}
	if path := c.String("cpuprofile"); path != "" {
		var f *os.File
		if f, err = os.Create(path); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	p := &progress{}
	defer func() { p.stop() }()
	cfg.Starting = func(name string) {
		p.stop()
		p = startProgress(c, name, 0)
	}
	err = run(c, cfg, func(line string) error {
		p.stop()
		stdout(c).printf("%s\n", line)
		return stdout(c).Flush()
	})
	switch {
	case err != nil && interrupted(c) != nil:
		return errInterrupted
	case errors.Is(err, fs.ErrNotExist) && cfg.Dir != "" && !exists(filepath.Join(cfg.Dir, "CURRENT")):
		return fmt.Errorf("no database in %s; check --db", cfg.Dir)
	}
	return err
}

func benchRun(c *cli.Context, cfg bench.Config, show func(string) error) error {
	if c.Bool("json") {
		return benchJSON(c, cfg, show)
	}
	// The header waits until the directory has been accepted.
	header := sync.OnceValue(func() error { return show(benchHeader(cfg)) })
	starting := cfg.Starting
	cfg.Starting = func(name string) {
		_ = header() // the next result returns its error
		starting(name)
	}
	return bench.Run(c.Context, cfg, func(r bench.Result) error {
		return cmp.Or(header(), show(r.String()))
	})
}

func benchHeader(cfg bench.Config) string {
	compressed := float64(cfg.ValueSize) * cfg.CompressionRatio
	megabytes := func(valueSize float64) float64 { return (gen.KeySize + valueSize) * float64(cfg.Num) / (1 << 20) }
	return fmt.Sprintf(`dashkv:     version %s, %s, %s/%s, %d CPUs
Keys:       %d bytes each
Values:     %d bytes each (%.0f bytes after compression)
Entries:    %d
RawSize:    %.1f MB (estimated)
FileSize:   %.1f MB (estimated)
------------------------------------------------`,
		buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(),
		gen.KeySize, cfg.ValueSize, compressed, cfg.Num, megabytes(float64(cfg.ValueSize)), megabytes(compressed))
}

func benchJSON(c *cli.Context, cfg bench.Config, show func(string) error) error {
	doc := struct {
		Num              int64          `json:"num"`
		ValueSize        int            `json:"value_size"`
		CompressionRatio float64        `json:"compression_ratio"`
		Seed             uint64         `json:"seed"`
		OpenFiles        int            `json:"open_files"`
		CacheSize        int64          `json:"cache_size"`
		WriteBufferSize  int64          `json:"write_buffer_size"`
		Results          []bench.Result `json:"results"`
	}{
		cfg.Num, cfg.ValueSize, cfg.CompressionRatio, cfg.Seed,
		max(0, cfg.Options.OpenFiles), max(0, cfg.Options.CacheSize), cfg.Options.WriteBufferSize, nil, // db.None is 0
	}
	err := bench.Run(c.Context, cfg, func(r bench.Result) error {
		doc.Results = append(doc.Results, r)
		return nil
	})
	if err != nil {
		return err
	}
	text, err := json.MarshalIndent(doc, "", "  ")
	if err != nil {
		return err
	}
	return show(string(text))
}

func benchSweep(c *cli.Context, cfg bench.Config, show func(string) error) error {
	for _, name := range []string{"benchmarks", "threads", "ttl", "histogram", "json"} {
		if c.IsSet(name) {
			return fmt.Errorf("--%s does not apply to sweep; see: dashkv bench sweep --help", name)
		}
	}
	for _, name := range []string{"num", "value_size", "compression_ratio"} {
		if c.IsSet(name) && cfg.Dir != "" {
			return fmt.Errorf("--%s shapes a generated database, but sweep only reads the one in --db; leave out one of the two", name)
		}
	}
	return sweep.Run(c.Context, cfg, c.String("out"), show)
}
