package db

import (
	"errors"
	"io/fs"
	"slices"
	"sync"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
)

// fileDeleter deletes obsolete files, which are those that the MANIFEST no longer
// needs. An obsolete table stays until no view has it. Deleting a file can take
// milliseconds, so there is a worker for it.
type fileDeleter struct {
	db   *DB
	wake signal

	deleting sync.Mutex // held for a whole round of deletions

	mu      sync.Mutex // guards the rest, and is never held over a file operation
	paths   []string
	logs    []*logFile
	tables  []obsoleteTable
	addedIn map[files.Num]viewID // the first view of each live table written since Open
}

// obsoleteTable is in the views from addedIn up to, but not including, removedIn.
type obsoleteTable struct {
	num       files.Num
	addedIn   viewID // zero if it is from before Open
	removedIn viewID
}

func (t obsoleteTable) isIn(v *view) bool { return t.addedIn <= v.id && v.id < t.removedIn }

func (x *fileDeleter) init(d *DB) {
	x.db = d
	x.wake = newSignal()
	x.addedIn = map[files.Num]viewID{}
}

func (x *fileDeleter) start() {
	x.db.scheduler.startWorker("removing a file", x.wake, x.deleteUnlessClosed)
}

// schedule has the worker look for files to delete.
func (x *fileDeleter) schedule() { x.wake.raise() }

// add has files deleted. They need not exist.
func (x *fileDeleter) add(paths ...string) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.paths = append(x.paths, paths...)
	x.schedule()
}

// addTables has tables deleted that no MANIFEST has ever listed.
func (x *fileDeleter) addTables(unused []*manifest.Table) {
	for _, t := range unused {
		x.db.store.Open.Forget(t.Num)
		x.add(x.db.tablePath(t.Num))
	}
}

// noteChange records the change of version that leads to the view id.
func (x *fileDeleter) noteChange(id viewID, added, removed []*manifest.Table, flushed []*mem) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, t := range added {
		x.addedIn[t.Num] = id
	}
	for _, t := range removed {
		x.tables = append(x.tables, obsoleteTable{num: t.Num, addedIn: x.addedIn[t.Num], removedIn: id})
		delete(x.addedIn, t.Num)
	}
	for _, m := range flushed {
		if m.log != nil {
			x.logs = append(x.logs, m.log)
		}
	}
}

// noteRetiredView wakes the worker if an obsolete table was waiting for a view to end.
func (x *fileDeleter) noteRetiredView() {
	x.mu.Lock()
	defer x.mu.Unlock()
	if len(x.tables) > 0 {
		x.schedule()
	}
}

// deleteNow does a round on the caller's goroutine, so that the space is free when
// a call such as Compact returns. A failure does not undo that call's work, so it is
// left to the worker, which reports it and tries again.
func (x *fileDeleter) deleteNow() {
	if x.deleteUnlessClosed() != nil {
		x.schedule()
	}
}

// deleteUnlessClosed does a round. Once the database is closed only Close may do
// one, since the directory can then pass to another process.
func (x *fileDeleter) deleteUnlessClosed() error {
	x.deleting.Lock()
	defer x.deleting.Unlock()
	if x.db.closed.Load() {
		return nil
	}
	return x.deleteUnused()
}

// close does the last round.
func (x *fileDeleter) close() error {
	x.deleting.Lock()
	defer x.deleting.Unlock()
	return x.deleteUnused()
}

// deleteUnused is one round: it deletes the obsolete files that no view has, and
// keeps for the next round those that it fails to. The caller holds deleting.
func (x *fileDeleter) deleteUnused() (err error) {
	d := x.db
	paths, logs, tables := x.takeUnused()
	for _, l := range logs {
		err = errors.Join(err, l.Close())
		paths = append(paths, files.Log.Path(d.dir, l.num))
	}
	for _, t := range tables {
		d.store.Open.Forget(t.num)
		if t.addedIn == 0 { // it may have either kind of name
			paths = append(paths, files.Table.Path(d.dir, t.num), files.OldTable.Path(d.dir, t.num))
		} else {
			paths = append(paths, d.tablePath(t.num))
		}
	}
	var failed []string
	yielder := d.scheduler.newYielder()
	for _, path := range paths {
		yielder.Yield() // a thread in a slow call keeps its processor for a while
		if removeErr := x.remove(path); removeErr != nil {
			err = errors.Join(err, removeErr)
			failed = append(failed, path)
		}
	}
	d.stats.setDeletionError(err)
	x.mu.Lock()
	defer x.mu.Unlock()
	x.paths = append(x.paths, failed...)
	return err
}

// takeUnused takes out of the queue all that no view has.
func (x *fileDeleter) takeUnused() (paths []string, logs []*logFile, tables []obsoleteTable) {
	x.db.views.withAll(func(inUse []*view) {
		x.mu.Lock()
		defer x.mu.Unlock()
		paths = x.paths
		x.paths = nil
		logs = x.logs
		x.logs = nil
		x.tables = slices.DeleteFunc(x.tables, func(t obsoleteTable) bool {
			unused := !slices.ContainsFunc(inUse, t.isIn)
			if unused {
				tables = append(tables, t)
			}
			return unused
		})
	})
	return paths, logs, tables
}

// remove deletes a file, if it exists.
func (x *fileDeleter) remove(path string) error {
	err := x.db.fs.Remove(path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	// A read-only file system also refuses to remove what is not there. Without this
	// check, each write that failed to create a file would lengthen the queue.
	if _, statErr := x.db.fs.Stat(path); errors.Is(statErr, fs.ErrNotExist) {
		return nil
	}
	return err
}
