package bench

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/measure/usage"
	"github.com/dashkv/dashkv/internal/vfs"
)

// A directory may be wiped only if it holds this file, which is written only
// into an empty one.
const (
	markerName = "BENCH"
	markerText = "dashkv bench made this database, and wipes it on every fill.\n"
)

// A store is the directory that a run works in, and its database once opened.
type store struct {
	dir       string
	temporary bool
	options   db.Options
	db        *db.DB
	closeDB   func() error
}

// newStore claims c.Dir, or a temporary directory, for the workloads of plan.
func newStore(ctx context.Context, c *Config, plan []Workload) (*store, error) {
	s := &store{dir: c.Dir, temporary: c.Dir == "", options: c.Options}
	var err error
	switch {
	case s.temporary:
		s.dir, err = os.MkdirTemp("", "dashkv-bench-")
	case c.UseExisting:
		err = s.openExisting(ctx, plan, c.Force)
	case !marked(s.dir):
		err = mark(s.dir)
	}
	return s, err
}

// openExisting opens the database that is already there, so that a wrong directory fails
// even if every workload is skipped. It leaves a user's keys alone unless forced.
func (s *store) openExisting(ctx context.Context, plan []Workload, force bool) error {
	s.options.MustExist = true
	if marked(s.dir) {
		return s.open(ctx)
	}
	writer := slices.IndexFunc(plan, func(w Workload) bool { return w.access.changesKeys() })
	compacting := slices.ContainsFunc(plan, func(w Workload) bool { return w.access == compacts })
	refused := writer >= 0 && !force
	// Opening for writing compacts, which readers must not do to a user's own data.
	s.options.ReadOnly = refused || writer < 0 && !compacting
	if err := s.open(ctx); err != nil || !refused {
		return err
	}
	return errors.Join(fmt.Errorf("%s would overwrite or delete keys in %s, which bench did not make: "+
		"run it on a copy (see dashkv help checkpoint), and add --force to allow it", plan[writer].Name, s.dir), s.close())
}

func marked(dir string) bool {
	text, err := os.ReadFile(filepath.Join(dir, markerName))
	return err == nil && string(text) == markerText
}

func mark(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if len(entries) > 0 {
		return fmt.Errorf("%s holds files that bench did not make, so it is left alone: "+
			"name a new or empty directory, or add --use_existing_db to run on the data there", dir)
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, markerName), []byte(markerText), 0o666)
}

// prepare makes s.db ready for a workload.
func (s *store) prepare(ctx context.Context, a access) error {
	if a == fresh {
		if err := s.wipe(); err != nil {
			return err
		}
	}
	if s.db != nil || a == inMemory {
		return nil
	}
	return s.open(ctx)
}

func (s *store) open(ctx context.Context) error {
	d, err := db.Open(s.dir, &s.options)
	if err != nil {
		return err
	}
	// An interrupt closes the database, which ends a long call such as Compact.
	once := sync.OnceValue(d.Close)
	cancel := context.AfterFunc(ctx, func() { _ = once() }) // closeDB returns the error
	s.db = d
	s.closeDB = func() error {
		cancel()
		return once()
	}
	return nil
}

func (s *store) reopen(ctx context.Context) error {
	if err := s.close(); err != nil {
		return err
	}
	return s.open(ctx)
}

// dropCaches empties the database's caches, and takes its files out of the page cache.
func (s *store) dropCaches(ctx context.Context) error {
	if !s.options.ReadOnly { // or Open would bring the log's pairs back into memory
		if err := s.db.Flush(); err != nil {
			return err
		}
	}
	if err := s.close(); err != nil {
		return err
	}
	if err := errors.Join(usage.SyncFiles(s.dir), usage.DropFiles(s.dir)); err != nil {
		return err
	}
	return s.open(ctx)
}

// wipe removes the database's files and no others. It holds the lock, so that
// it cannot pull them from under another process.
func (s *store) wipe() (err error) {
	if err := s.close(); err != nil {
		return err
	}
	lock, err := vfs.OS.Lock(filepath.Join(s.dir, files.Lock))
	if errors.Is(err, vfs.ErrLocked) {
		err = db.ErrLocked
	}
	if err != nil {
		return fmt.Errorf("cannot empty %s: %w", s.dir, err)
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	entries, err := os.ReadDir(s.dir)
	for _, e := range entries {
		if _, _, numbered := files.Parse(e.Name()); err == nil && (numbered || e.Name() == files.Current) {
			err = os.Remove(filepath.Join(s.dir, e.Name()))
		}
	}
	return err
}

func (s *store) close() error {
	if s.db == nil {
		return nil
	}
	s.db = nil
	return s.closeDB()
}

// release ends the run.
func (s *store) release() error {
	err := s.close()
	if s.temporary {
		err = errors.Join(err, os.RemoveAll(s.dir))
	}
	return err
}
