package db

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/db/internal/check"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/wal"
)

// Fault is damage that Check or Repair has found in a file.
type Fault struct {
	File    string // its path
	Offset  int64  // zero if the fault is not at one place
	Problem string
}

// String returns the file, the offset and the problem on one line.
func (f Fault) String() string {
	return fmt.Sprintf("%s at offset %d: %s", f.File, f.Offset, f.Problem)
}

func faults(found []files.Corruption) (all []Fault) {
	for _, c := range found {
		all = append(all, Fault(c))
	}
	return all
}

// Check looks for damage. It reads the MANIFEST and every log and table, and
// verifies checksums, the order of keys, indexes, filters and levels. Reads and
// writes go on meanwhile.
//
// It returns the damage as faults. An error means that the check itself could not be
// finished. With Options.IgnoreComparer it skips the checks that need the order of
// keys, if it does not know that order.
func (d *DB) Check() ([]Fault, error) {
	c := &check.Checker{Store: d.store, Stop: &d.closed}
	run := d.checkWritable
	if d.opts.ReadOnly {
		run = d.checkReadOnly
	}
	err := run(c)
	if errors.Is(err, compaction.ErrStopped) || d.closed.Load() {
		return nil, ErrClosed
	}
	return faults(c.Faults), err
}

// checkWritable checks a database that this process writes, so it knows exactly
// what the MANIFEST and the logs must hold.
func (d *DB) checkWritable(c *check.Checker) error {
	var v *view
	var logs []logExtent
	var header manifest.Header
	var intact bool
	err := d.writes.exclusively(func() error {
		header, intact = d.versions.freeze()
		v = d.views.acquire(0)
		if v == nil {
			d.versions.thaw()
			return ErrClosed
		}
		logs = d.writes.logExtents(v)
		c.Format = d.versions.format()
		c.LastSeq = header.LastSeq
		return nil
	})
	if err != nil {
		return err
	}
	defer d.views.release(v, 0)
	if intact { // a MANIFEST that has failed is about to be replaced
		err = d.checkOwnManifest(c, header, v.version)
	}
	d.versions.thaw()

	for _, l := range logs {
		err = errors.Join(err, d.checkOwnLog(c, l))
	}
	for t := range v.version.All() {
		if err == nil {
			err = c.Table(t.Table)
		}
	}
	if err != nil {
		return err
	}
	return c.Levels(v.version)
}

// checkManifest reads the MANIFEST and notes its faults. It returns a nil state if
// the MANIFEST cannot be read.
func (d *DB) checkManifest(c *check.Checker) (*manifest.State, error) {
	state, err := manifest.Load(d.fs, d.dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = files.Corrupt(filepath.Join(d.dir, files.Current), 0, "it is missing")
	} else if err == nil && state.Ending > wal.Torn {
		c.Fault(files.Manifest.Path(d.dir, state.Num), state.End, state.Ending.String())
	}
	return state, c.Note(err)
}

// checkOwnManifest checks that the MANIFEST leads to h and v. The caller has frozen it.
func (d *DB) checkOwnManifest(c *check.Checker, h manifest.Header, v *manifest.Version) error {
	state, err := d.checkManifest(c)
	if state == nil || state.Ending > wal.Torn {
		return err
	}
	want := slices.Collect(v.All())
	sameTables := len(want) == len(state.Tables) && len(difference(want, state.Tables)) == 0
	if !sameTables || state.LastSeq != h.LastSeq || state.Log != h.Log {
		c.Fault(files.Manifest.Path(d.dir, state.Num), state.End, "it lacks edits that were written to it")
	}
	return nil
}

// checkOwnLog checks the part of a log that had been written when the check began.
func (d *DB) checkOwnLog(c *check.Checker, l logExtent) error {
	path := files.Log.Path(d.dir, l.num)
	f, err := d.fs.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		if d.versions.needsLog(l.num) { // or else it has been flushed since
			c.Fault(path, 0, "it is missing")
		}
		return nil
	} else if err != nil {
		return err
	}
	end, ending, err := c.Log(f, l.size, path)
	if err == nil && ending > wal.Torn {
		c.Fault(path, end, ending.String())
	} else if err == nil && end < l.size && l.whole {
		c.Fault(path, end, "records that were written to it are gone")
	}
	return errors.Join(err, f.Close())
}

// checkReadOnly checks the view's tables, and the MANIFEST and logs as they are
// now. A writer in another process may be changing those.
func (d *DB) checkReadOnly(c *check.Checker) error {
	v := d.views.acquire(0)
	if v == nil {
		return ErrClosed
	}
	defer d.views.release(v, 0)
	tables := slices.Collect(v.version.All())
	state, err := d.checkManifest(c)
	if state != nil {
		err = d.checkLogs(c, state)
	}
	c.Format = d.versions.format()
	c.LastSeq = d.lastSeq()
	c.AnyOrder = state != nil && state.Comparer != d.opts.Comparer.Name
	if c.AnyOrder {
		tables = state.Tables
		c.LastSeq = max(c.LastSeq, state.LastSeq)
	}
	for i := 0; i < len(tables) && err == nil; i++ {
		err = c.Table(tables[i].Table)
	}
	if err == nil {
		err = c.Levels(v.version)
	}
	if err != nil || len(c.Faults) == 0 || state == nil {
		return err
	}
	// What the writer has dropped since, and so may have removed, is no fault.
	now, err := d.checkManifest(new(check.Checker))
	c.Faults = slices.DeleteFunc(c.Faults, func(f files.Corruption) bool {
		num, isTable := files.DamagedTable(&f)
		return isTable && now != nil && !slices.ContainsFunc(now.Tables, func(t manifest.Placed) bool { return t.Num == num })
	})
	return err
}

func (d *DB) checkLogs(c *check.Checker, state *manifest.State) error {
	names, err := d.list()
	if err != nil {
		return err
	}
	for _, num := range files.Numbered(names, files.Log) {
		path := files.Log.Path(d.dir, num)
		before := len(c.Faults)
		if !state.NeedsLog(num) {
			continue
		}
		f, err := d.fs.Open(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		c.Format = state.Format
		end, ending, err := c.Log(f, f.Size(), path)
		if now, err := manifest.Current(d.fs, d.dir); err == nil && now != state.Num {
			c.Faults = c.Faults[:before] // the writer may have switched formats
		}
		if ending > wal.Torn && !grew(f, end) {
			c.Fault(path, end, ending.String())
		} else if len(c.Faults) == before && slices.Contains(d.damagedLogs, path) {
			c.Fault(path, 0, "writes that came before it are lost")
		}
		err = errors.Join(err, f.Close())
		if err != nil {
			return err
		}
	}
	return nil
}
