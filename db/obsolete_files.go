package db

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
)

// trash is the files that the MANIFEST no longer needs. Removing one can take
// milliseconds, so a worker of its own does it.
type trash struct {
	paths  []string
	logs   []*logFile
	tables []deadTable
	born   map[files.Num]viewID // of the live tables written since Open
}

// deadTable is in the views from born up to, but not including, died.
type deadTable struct {
	num        files.Num
	born, died viewID
}

// note takes account of the change that leads to view id.
func (t *trash) note(id viewID, added, removed []*manifest.Table, flushed []*mem) {
	for _, table := range added {
		t.born[table.Num] = id
	}
	for _, table := range removed {
		t.tables = append(t.tables, deadTable{table.Num, t.born[table.Num], id})
		delete(t.born, table.Num)
	}
	for _, m := range flushed {
		if m.log != nil {
			t.logs = append(t.logs, m.log)
		}
	}
}

// discard has files removed, if they exist.
func (d *DB) discard(paths ...string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mu.trash.paths = append(d.mu.trash.paths, paths...)
	d.cleanWake.raise()
}

// clean removes the trash that no view holds. Once the database is closed only
// Close itself may, since the directory can then pass to another process.
func (d *DB) clean(closing bool) (err error) {
	d.cleaning.Lock()
	defer d.cleaning.Unlock()
	if d.closed.Load() && !closing {
		return nil
	}
	d.mu.Lock()
	t := &d.mu.trash
	paths, logs := t.paths, t.logs
	var tables []deadTable
	t.paths, t.logs = nil, nil
	t.tables = slices.DeleteFunc(t.tables, func(dead deadTable) bool {
		held := slices.ContainsFunc(d.mu.views, func(v *view) bool { return dead.born <= v.id && v.id < dead.died })
		if !held {
			tables = append(tables, dead)
		}
		return !held
	})
	d.mu.Unlock()

	for _, l := range logs {
		err = errors.Join(err, l.Close())
		paths = append(paths, files.Log.Path(d.dir, l.num))
	}
	for _, dead := range tables {
		d.store.Open.Forget(dead.num)
		if dead.born == 0 { // from before Open, so it may have either name
			paths = append(paths, files.Table.Path(d.dir, dead.num), files.OldTable.Path(d.dir, dead.num))
		} else {
			paths = append(paths, d.tablePath(dead.num))
		}
	}
	worker := d.alarm.NewWorker()
	paths = slices.DeleteFunc(paths, func(path string) bool {
		worker.Yield() // a thread in a slow call keeps its processor for a while
		removeErr := d.fs.Remove(path)
		if removeErr == nil || errors.Is(removeErr, fs.ErrNotExist) {
			return true
		}
		// A read-only file system also refuses to remove what is not there, and
		// each write that fails to create a file would add one more.
		if _, statErr := d.fs.Stat(path); errors.Is(statErr, fs.ErrNotExist) {
			return true
		}
		err = errors.Join(err, removeErr)
		return false
	})
	d.mu.Lock()
	defer d.mu.Unlock()
	t.paths = append(t.paths, paths...)
	d.mu.cleanErr = err
	return err
}

// tidy removes the trash before a call returns. A failure does not undo the
// call's work, so it is left to the worker, which reports it and tries again.
func (d *DB) tidy() {
	if d.clean(false) != nil {
		d.cleanWake.raise()
	}
}
