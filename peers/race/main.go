//go:build linux

// Race measures dashkv against other engines, on Linux:
//
//	go run ./race                                  # the main suite
//	go run ./race --suites=all                     # everything
//	go run ./race --suites=cold,resident,cached,ycsb,huge --num=100000 --keep=DIR
//	go run ./race --engines=dashkv,leveldb --rounds=1 --rows=readrandom
//
// Every engine gets the same keys, values and memory, in a process of its own.
// Engines take turns within each round, so that a drift in the machine's speed
// touches all alike, and they must all read the same pairs. The medians go to
// standard output as Markdown, and to --out with a chart and every sample.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/dashkv/dashkv/internal/measure/gen"
)

func main() {
	var err error
	if os.Getenv(workerEnv) != "" {
		err = work(os.Stdin, os.Stdout)
	} else {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		err = run(ctx, os.Args[1:], os.Stdout, os.Stderr)
		stop()
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "race:", err)
		os.Exit(1)
	}
}

// A race is what the command line asks for.
type race struct {
	suites            []suite
	seed              uint64
	dir, out, profile string
	keep              string        // where loaded databases stay, if anywhere
	reload            []string      // engines whose kept databases are made anew
	limit             time.Duration // replaces the time limits of rows
	stats             bool
	progress          io.Writer
}

func parse(args []string, stderr io.Writer) (*race, error) {
	var suiteNames, engineNames, rowNames []string
	for _, s := range allSuites(1, 1) {
		suiteNames = append(suiteNames, s.name)
		for _, st := range s.allSteps() {
			if st.Row != "" && !slices.Contains(rowNames, st.Row) {
				rowNames = append(rowNames, st.Row)
			}
		}
	}
	for _, e := range engines {
		engineNames = append(engineNames, e.name)
	}

	r := &race{progress: stderr}
	f := flag.NewFlagSet("race", flag.ContinueOnError)
	f.SetOutput(stderr)
	suites := listFlag(f, "suites", "main, or the first that has --rows and --engines", suiteNames)
	chosen := listFlag(f, "engines", "those that the suite names", engineNames)
	rows := listFlag(f, "rows", "all; a suite's fill always runs", rowNames)
	rounds := f.Int("rounds", 0, "rounds to take the median of (default: each suite has its own)")
	num := f.Int64("num", 1_000_000, "keys in the main suite; the others scale with it")
	reads := f.Int64("reads", 0, "Gets per row; rows that seek do half as many (default num/5)")
	f.Uint64Var(&r.seed, "seed", 1, "seed of the keys and values")
	f.StringVar(&r.dir, "dir", os.TempDir(), "`directory` on the disk to measure; the databases made in it are removed")
	f.StringVar(&r.out, "out", filepath.Join(os.TempDir(), "dashkv-race"), "`directory` for race.md, race.csv and race.png")
	f.StringVar(&r.profile, "cpuprofile", "", "`directory` for a CPU profile of each of dashkv's rows")
	f.StringVar(&r.keep, "keep", "", "`directory` in which the cold, resident, cached, ycsb and huge suites keep their databases for later runs")
	reload := listFlag(f, "reload", "none; the engines whose databases in --keep are loaded again", engineNames)
	f.DurationVar(&r.limit, "limit", 0, "the `time` after which a row that has a limit ends (default: each row has its own)")
	f.BoolVar(&r.stats, "stats", false, "show dashkv's statistics after each step")
	if err := f.Parse(args); err != nil {
		return nil, err
	}
	if f.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q; see --help", f.Arg(0))
	}
	if *num < 1 || *num > gen.KeySpace/100 || *reads < 0 || *rounds < 0 || r.limit < 0 {
		return nil, errors.New("--num, --reads, --rounds and --limit must be positive, and --num at most 10^14")
	}
	r.reload = *reload
	if *reads == 0 {
		*reads = *num / 5
	}

	for _, s := range allSuites(*num, *reads) {
		if *suites != nil && !slices.Contains(*suites, s.name) || *rows != nil && !s.keepRows(*rows) {
			continue
		}
		if *chosen != nil {
			s.engines = slices.DeleteFunc(slices.Clone(s.able), func(e string) bool { return !slices.Contains(*chosen, e) })
		}
		if *rounds > 0 {
			s.rounds = *rounds
		}
		if len(s.engines) > 0 {
			r.suites = append(r.suites, s)
		}
	}
	if len(r.suites) == 0 {
		return nil, errors.New("no suite has these rows and engines; see --help")
	}
	if *suites == nil {
		r.suites = r.suites[:1]
	}
	return r, nil
}

// listFlag defines a flag that takes some of names, with commas, or "all".
func listFlag(f *flag.FlagSet, name, byDefault string, names []string) *[]string {
	var list []string
	choices := strings.Join(names, ", ")
	f.Func(name, fmt.Sprintf("all, or a `list` of: %s (default %s)", choices, byDefault), func(value string) error {
		list = strings.Split(value, ",")
		if value == "all" {
			list = names
		}
		for _, item := range list {
			if !slices.Contains(names, item) {
				return fmt.Errorf("%q is not one of: %s", item, choices)
			}
		}
		return nil
	})
	return &list
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	r, err := parse(args, stderr)
	if err != nil {
		return err
	}
	for _, dir := range []string{r.out, r.profile, r.keep} {
		if dir != "" {
			if err := os.MkdirAll(dir, 0o777); err != nil {
				return err
			}
		}
	}
	var tables []*table
	for _, s := range r.suites {
		t, err := r.runSuite(ctx, s)
		if err != nil {
			return fmt.Errorf("suite %s: %w", s.name, errors.Join(ctx.Err(), err))
		}
		if _, err := io.WriteString(stdout, t.markdown()); err != nil {
			return err
		}
		// Saving after each suite keeps what an interrupted race has measured.
		tables = append(tables, t)
		if err := save(r.out, tables); err != nil {
			return err
		}
	}
	_, err = fmt.Fprintln(stderr, "The tables, samples and chart are in", r.out)
	return err
}

func (r *race) runSuite(ctx context.Context, s suite) (*table, error) {
	t := &table{suite: s}
	pool := gen.NewValues(r.seed, 0.5, s.ValueSize).Pool
	if s.stored {
		return t, r.runStored(ctx, t, pool)
	}
	for round := range s.rounds {
		steps := r.seeded(s.steps, round)
		results := map[string]result{}
		for turn := range s.engines {
			name := s.engines[(turn+round)%len(s.engines)]
			j := &job{setting: s.setting, Engine: name, Steps: steps, Pool: pool, Stats: r.stats}
			j.Profile = r.profilePrefix(s, name)
			res, err := r.runJob(ctx, j)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
			results[name] = res
			t.add(name, res)
			r.report(s, round, j, res)
		}
		if err := crossCheck(steps, s.engines, results); err != nil {
			return nil, err
		}
	}
	return t, nil
}

// seeded returns steps as a round runs them.
func (r *race) seeded(steps []step, round int) []step {
	steps = slices.Clone(steps)
	for i, st := range steps {
		// A row's keys do not depend on which other rows run.
		steps[i].Seed = uint64(gen.Stream(r.seed, fmt.Sprint(st.Row, " ", st.Op, " ", round)))
		if st.Limit > 0 && r.limit > 0 {
			steps[i].Limit = r.limit
		}
	}
	return steps
}

func (r *race) profilePrefix(s suite, engine string) string {
	if r.profile == "" || engine != dashkvName {
		return ""
	}
	return filepath.Join(r.profile, s.name+"-")
}

// report shows a line of progress.
func (r *race) report(s suite, round int, j *job, res result) {
	_, _ = fmt.Fprintf(r.progress, "%s %d/%d %-9s%s, read %.0f MB\n", // best effort
		s.name, round+1, s.rounds, j.Engine, brief(j.Steps, res), float64(res.read)/1e6)
}

// runJob gives a job an empty directory, on a disk with no writes pending.
func (r *race) runJob(ctx context.Context, j *job) (res result, err error) {
	j.Dir, err = os.MkdirTemp(r.dir, "dashkv-race-")
	if err != nil {
		return res, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(j.Dir)) }()
	if err := syncDisk(j.Dir); err != nil {
		return res, err
	}
	return launch(ctx, j)
}

// crossCheck fails unless every engine read the same pairs as the first. Where
// a time limit cut either short, it compares the operations that always run.
func crossCheck(steps []step, names []string, results map[string]result) error {
	for i, s := range steps {
		first := results[names[0]].outcomes[i]
		for _, name := range names[1:] {
			other := results[name].outcomes[i]
			got, want := other.tally, first.tally
			if first.Cut || other.Cut {
				got, want = other.Head, first.Head
			}
			switch {
			case got.Found != want.Found:
				return fmt.Errorf("step %d (%s): %s found %d pairs, but %s found %d", i+1, s.Op, name, got.Found, names[0], want.Found)
			case got.Digest != want.Digest && !s.Racy:
				return fmt.Errorf("step %d (%s): %s and %s each found %d pairs, but not the same ones", i+1, s.Op, name, names[0], got.Found)
			}
		}
	}
	return nil
}
