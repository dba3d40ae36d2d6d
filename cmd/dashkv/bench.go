package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"sync"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/bench"
	"github.com/dashkv/dashkv/cmd/dashkv/internal/sweep"
)

func benchCommand() *cli.Command {
	prose := "Runs workloads, in a temporary directory unless --db names one. A workload that needs a fresh\n" +
		"database first empties the directory, but only if bench itself made it.\n\n" +
		"Here --cache_size defaults to 4MiB. As in db_bench, a flag may have one dash, and -1 gives a\n" +
		"tuning flag its default. In this list of the workloads, num is the value of --num:\n"
	for _, w := range bench.Workloads() {
		prose += fmt.Sprintf("\n  %-23s %s", w.Name, w.About)
	}
	return &cli.Command{
		Name:     "bench",
		Usage:    "measure speed, as LevelDB's db_bench does",
		Category: "Measure",
		Description: example(prose,
			"dashkv bench",
			"dashkv bench --benchmarks=fillseq,readwhilewriting,stats --num=5000000 --histogram",
			"dashkv bench --db=DIR --use_existing_db --benchmarks=readseq"),
		Flags: slices.Concat(benchRunFlags(), []cli.Flag{
			&cli.Int64Flag{Name: "reads", Value: bench.Defaults().Reads, DefaultText: "num", Usage: "`N` reads per thread"},
			boolFlag("use_existing_db", "run on the data in --db, and skip the fills"),
			boolFlag("cold", "start each workload with no file of the database in the page cache (Linux)"),
			&cli.StringFlag{Name: "cpuprofile", Usage: "write a CPU profile of the run to `FILE`"},
		}, benchDataFlags()),
		Action: func(c *cli.Context) error { return benchAction(c, benchRun) },
		Subcommands: []*cli.Command{{
			Name:  "sweep",
			Usage: "measure reads over a range of open_files and cache_size",
			Description: example("It fills a temporary database. With --db it reads keys sampled from your own, and changes\n"+
				"nothing there. It varies --open_files while --cache_size stays fixed, and then the reverse.\n"+
				"It writes sweep.csv, sweep-open_files.png and sweep-cache_size.png.",
				"dashkv bench sweep",
				"dashkv bench sweep --db=DIR --out=plots --cold"),
			Flags: append([]cli.Flag{
				&cli.StringFlag{Name: "out", Value: ".", Usage: "write the CSV file and the plots to `DIR`"},
				&cli.Int64Flag{Name: "reads", Value: sweep.DefaultReads, Usage: "time up to `N` reads for each setting, once the caches are warm"},
				boolFlag("cold", "keep the files out of the page cache, so that a miss waits for the disk (Linux)"),
			}, benchDataFlags()...),
			Action: func(c *cli.Context) error { return benchAction(c, benchSweep) },
		}},
	}
}

// benchAction gives run its configuration, a profile, and a function that
// clears the progress display before a line is printed.
func benchAction(c *cli.Context, run func(c *cli.Context, cfg bench.Config, show func(string) error) error) (err error) {
	cfg, err := benchConfig(c)
	if err != nil {
		return err
	}
	if path := c.String("cpuprofile"); path != "" {
		f, createErr := os.Create(path)
		if createErr != nil {
			return createErr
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
	cfg.Warn = func(message string) {
		p.stop()
		warnf(c, "%s", message)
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
		return noDatabase(c, cfg.Dir)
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
	megabytes := func(valueSize float64) float64 {
		return (float64(cfg.KeyLength()) + valueSize) * float64(cfg.Num) / (1 << 20)
	}
	return fmt.Sprintf(`dashkv:     version %s, %s, %s/%s, %d CPUs
Keys:       %d bytes each
Values:     %d bytes each (%.0f bytes after compression)
Entries:    %d
RawSize:    %.1f MB (estimated)
FileSize:   %.1f MB (estimated)
------------------------------------------------`,
		buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(),
		cfg.KeyLength(), cfg.ValueSize, compressed, cfg.Num, megabytes(float64(cfg.ValueSize)), megabytes(compressed))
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
	for _, f := range benchRunFlags() {
		if name := f.Names()[0]; c.IsSet(name) {
			return fmt.Errorf("--%s does not apply to sweep; see: dashkv bench sweep --help", name)
		}
	}
	for _, name := range []string{"num", "key_size", "key_prefix", "value_size", "compression_ratio"} {
		if c.IsSet(name) && cfg.Dir != "" {
			return fmt.Errorf("--%s shapes a generated database, but sweep only reads the one in --db; leave out one of the two", name)
		}
	}
	return sweep.Run(c.Context, cfg, c.String("out"), show)
}
