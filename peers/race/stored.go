//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dashkv/dashkv/internal/measure/usage"
)

// A storedRun is a suite whose databases outlive a process.
type storedRun struct {
	*race
	table *table
	root  string // holds a database for each engine
	base  job    // what all its jobs share
	// first has the first engine's result in each session of each round, which
	// the other engines must match.
	first map[turn]firstResult
}

type turn struct{ round, session int }

type firstResult struct {
	engine string
	result
}

func (r *race) runStored(ctx context.Context, t *table, pool []byte) (err error) {
	s := t.suite
	run := storedRun{race: r, table: t, root: r.keep, first: map[turn]firstResult{}}
	run.base = job{setting: s.setting, Pool: pool, Stats: r.stats}
	if s.zipfian {
		run.base.Zipf = newZipf(s.Num)
	}
	if r.keep == "" {
		run.root, err = os.MkdirTemp(r.dir, "dashkv-race-")
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(run.root)) }()
	}
	if err := usage.CanDrop(run.root); err != nil && slices.ContainsFunc(s.sessions, func(s session) bool { return s.cold }) {
		_, _ = fmt.Fprintln(r.progress, "warning: the cold rows mean nothing, because", err) // best effort
	}
	together := len(s.engines)
	if s.oneAtATime {
		together = 1
	}
	for names := range slices.Chunk(s.engines, together) {
		if err := run.measure(ctx, names); err != nil {
			return err
		}
	}
	return nil
}

// measure loads the engines' databases, runs every round, and frees the room.
func (r *storedRun) measure(ctx context.Context, names []string) error {
	s := r.table.suite
	for _, name := range names {
		if err := r.load(ctx, name); err != nil {
			return fmt.Errorf("loading %s: %w", name, err)
		}
	}
	for round := range s.rounds {
		for i, ses := range s.sessions {
			for k := range names {
				name := names[(k+round)%len(names)]
				if !ses.runs(name) || ses.once && round > 0 {
					continue
				}
				if err := r.runSession(ctx, name, turn{round, i}); err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
			}
		}
	}
	free := os.RemoveAll
	if r.keep != "" {
		free = usage.DropFiles
	}
	for _, name := range names {
		if err := free(r.path(name)); err != nil {
			return err
		}
	}
	return nil
}

// path names everything that a database's contents depend on.
func (r *storedRun) path(engine string) string {
	s := r.table.suite
	return filepath.Join(r.root, fmt.Sprintf("race-%s-%d-seed%d-%s", s.name, s.Num, r.seed, engine))
}

func (r *storedRun) newJob(engine string, steps []step, round int) *job {
	j := r.base
	j.Engine = engine
	j.Dir = r.path(engine)
	j.Steps = r.seeded(steps, round)
	j.Profile = r.profilePrefix(r.table.suite, engine)
	return &j
}

// load makes an engine's database, unless a whole one was kept.
func (r *storedRun) load(ctx context.Context, engine string) error {
	dir := r.path(engine)
	loaded := dir + ".loaded"
	_, noMark := os.Stat(loaded)
	_, noDir := os.Stat(dir)
	if noMark != nil || noDir != nil || slices.Contains(r.reload, engine) {
		if err := errors.Join(os.RemoveAll(loaded), os.RemoveAll(dir), os.MkdirAll(dir, 0o777), syncDisk(dir)); err != nil {
			return err
		}
		if err := r.fill(ctx, engine); err != nil {
			return err
		}
		if err := os.WriteFile(loaded, nil, 0o666); err != nil {
			return err
		}
	}
	tables, err := countTables(dir)
	if err != nil {
		return err
	}
	size, err := allocated(dir)
	if err != nil {
		return err
	}
	if tables > 0 {
		r.table.sample(engine, "tables", fileCount, float64(tables))
	}
	r.table.sample(engine, "disk used", megabytes, float64(size)/1e6)
	return nil
}

func (r *storedRun) fill(ctx context.Context, engine string) error {
	s := r.table.suite
	j := r.newJob(engine, s.steps, 0)
	start := time.Now()
	res, err := launch(ctx, j)
	if err != nil {
		return err
	}
	if err := syncDisk(j.Dir); err != nil {
		return err
	}
	r.report(s, 0, j, res)
	if slices.Contains(btrees, engine) { // their way of loading does not compare
		return nil
	}
	o := res.outcomes[0]
	r.table.sample(engine, loadRow, nanosPerOp, perOp(o.Wall, o.Ops))
	r.table.sample(engine, "load, until settled and synced", seconds, time.Since(start).Seconds())
	r.table.sample(engine, "peak anonymous memory, loading", megabytes, float64(res.memory.Anonymous)/1e6)
	// The next Open replays the log, and may compact. That belongs to no row.
	_, err = launch(ctx, r.newJob(engine, []step{{Op: opSettle, Threads: 1}}, 0))
	return err
}

func (r *storedRun) runSession(ctx context.Context, engine string, at turn) (err error) {
	s := r.table.suite
	ses := s.sessions[at.session]
	j := r.newJob(engine, ses.steps, at.round)
	if ses.writes {
		j.Dir, err = os.MkdirTemp(r.root, "race-clone-")
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(j.Dir)) }()
		if err := cloneFiles(r.path(engine), j.Dir); err != nil {
			return err
		}
	}
	if ses.fewFiles {
		tables, err := countTables(j.Dir)
		if err != nil {
			return err
		}
		j.OpenFiles = max(1, tables/10)
	}
	if err := syncDisk(j.Dir); err != nil {
		return err
	}
	switch {
	case ses.cold:
		err = usage.DropFiles(j.Dir)
	case s.warm:
		err = warmFiles(j.Dir)
	}
	if err != nil {
		return err
	}
	res, err := launch(ctx, j)
	if err != nil {
		return err
	}
	r.table.addSession(engine, ses, res)
	r.report(s, at.round, j, res)
	first, ok := r.first[at]
	if !ok {
		r.first[at] = firstResult{engine, res}
		return nil
	}
	return crossCheck(j.Steps, []string{first.engine, engine}, map[string]result{first.engine: first.result, engine: res})
}

// addSession turns a session's result into a sample in each of its rows.
func (t *table) addSession(engine string, ses session, r result) {
	for i, s := range ses.steps {
		if s.Row == "" {
			continue
		}
		o := r.outcomes[i]
		t.sample(engine, s.Row, nanosPerOp, perOp(o.Wall, o.Ops))
		if o.Delay > 0 {
			t.sample(engine, "bystander's median delay, "+s.Row, micros, float64(o.Delay)/1e3)
		}
	}
	// Open is not timed in a row, so these two show any work that is moved there.
	if ses.name == t.suite.sessions[0].name {
		t.sample(engine, "Open, "+ses.name, millis, float64(r.outcomes[0].Opening)/1e6)
	}
	if !ses.cold || !r.outcomes[0].Cut { // the bytes of part of a cold row do not compare
		t.sample(engine, "read from the disk, "+ses.name, megabytes, float64(r.read)/1e6)
	}
	if ses.writes {
		t.sample(engine, "written, "+ses.name, megabytes, float64(r.written)/1e6)
	}
	if !ses.cold {
		t.sample(engine, "peak anonymous memory, "+ses.name, megabytes, float64(r.memory.Anonymous)/1e6)
	}
}
