package db

import (
	"errors"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
)

// change is one step from a version to the next. Its new tables are durable.
type change struct {
	edit    *manifest.Edit
	flushed []*mem      // the oldest memtables, which the new tables replace
	lastSeq keys.SeqNum // of the entries that reach a table for the first time
	// unlogged says that those were never in a memtable, and become visible now.
	unlogged bool
	// compaction says that no key gets another newest entry, unless it has expired.
	compaction bool
}

func (d *DB) newOutput(dir string) *tables.Output {
	opts := d.tableOpts
	opts.Yield = d.alarm.NewWorker().Yield
	return &tables.Output{FS: d.fs, Dir: dir, Options: opts, NextNum: d.newFileNum, Spares: d.spareWriters, OldNames: d.oldNames}
}

// commit records c in the MANIFEST and then shows it to readers.
//
// If the MANIFEST fails, the edit may still count after a crash. So the tables
// of both outcomes stay on disk until a new MANIFEST has settled the matter.
func (d *DB) commit(c change) error {
	d.edits.Lock()
	defer d.edits.Unlock()
	added := difference(c.edit.Added, c.edit.Removed)
	removed := difference(c.edit.Removed, c.edit.Added)
	h := d.edits.header
	h.LastSeq = max(h.LastSeq, c.lastSeq)
	for _, m := range c.flushed {
		if m.log != nil {
			h.Log = max(h.Log, m.log.num+1)
		}
	}
	var version *manifest.Version
	var err error
	undoOnPanic(func() { version, err = d.view.Load().version.Apply(c.edit) }, func() {
		for _, t := range added {
			d.discard(files.Table.Path(d.dir, t.Num))
		}
	})
	if err == nil {
		err = d.record(h, c.edit, version)
	}
	if err != nil {
		for _, t := range added {
			d.edits.limbo = append(d.edits.limbo, d.tablePath(t.Num))
		}
		return err
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	d.mu.trash.note(d.mu.lastView+1, added, removed, c.flushed)
	if c.unlogged {
		// Under mu, no snapshot or compaction can see one without the other.
		d.visible.Store(uint64(c.lastSeq))
	}
	d.mu.history = d.mu.history.after(c)
	mems := d.view.Load().mems
	d.publish(mems[:len(mems)-len(c.flushed)], version)
	d.cleanWake.raise()
	d.compactWake.raise()
	return nil
}

// difference returns the tables of a that are not in b.
func difference(a, b []manifest.Placed) (only []*manifest.Table) {
	inB := make(map[files.Num]bool, len(b))
	for _, t := range b {
		inB[t.Num] = true
	}
	for _, t := range a {
		if !inB[t.Num] {
			only = append(only, t.Table)
		}
	}
	return only
}

// record makes durable that e leads to h and v. The caller holds edits.
func (d *DB) record(h manifest.Header, e *manifest.Edit, v *manifest.Version) error {
	w := d.edits.writer
	if w == nil || w.Outgrown(d.opts.manifestSize) || !e.Fits() {
		return d.replaceManifest(h, v)
	}
	h.NextFile = files.Num(d.nextFile.Load())
	if err := w.Append(h, e); err != nil {
		return errors.Join(err, d.abandonManifest())
	}
	d.edits.header = h
	return nil
}

func (d *DB) abandonManifest() error {
	w := d.edits.writer
	d.edits.writer = nil
	if w == nil {
		return nil
	}
	d.edits.limbo = append(d.edits.limbo, files.Manifest.Path(d.dir, w.Num))
	return w.Close()
}

// replaceManifest starts a new MANIFEST from h and v. The caller holds edits.
func (d *DB) replaceManifest(h manifest.Header, v *manifest.Version) error {
	if err := d.abandonManifest(); err != nil {
		// The new one does not depend on it.
		d.opts.Logger.Warn("closing the old MANIFEST failed", "dir", d.dir, "error", err)
	}
	num := d.newFileNum()
	h.NextFile = files.Num(d.nextFile.Load())
	w, doubt, err := manifest.Create(d.fs, d.dir, num, h, v)
	if err != nil {
		d.discard(files.Temp.Path(d.dir, num))
		if path := files.Manifest.Path(d.dir, num); doubt {
			d.edits.limbo = append(d.edits.limbo, path)
		} else {
			d.discard(path)
		}
		return err
	}
	d.discard(d.edits.limbo...)
	d.edits.writer = w
	d.edits.header = h
	d.edits.limbo = nil
	return nil
}

// ensureManifest replaces a MANIFEST that has failed. Work that writes tables
// calls it first, so that they do not pile up in limbo.
func (d *DB) ensureManifest() error {
	d.edits.Lock()
	defer d.edits.Unlock()
	if d.edits.writer != nil {
		return nil
	}
	return d.replaceManifest(d.edits.header, d.view.Load().version)
}
