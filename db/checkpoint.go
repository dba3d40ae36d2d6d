package db

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/vfs"
)

// Checkpoint makes dir an independent database that holds every write
// acknowledged before the call. It hard-links the tables, or copies them where it
// cannot, and holds up no writer. It may Flush. It also works on a read-only
// database, but fails with ErrComparer on one that IgnoreComparer has put in
// another order.
//
// dir must be missing or empty, and appears whole or not at all. A crash can
// leave a directory beside it, whose name starts with dir's and ".tmp-".
func (d *DB) Checkpoint(dir string) error {
	if err := d.savable(); err != nil {
		return err
	}
	return buildDir(d.fs, dir, func(temp string) error {
		img, err := d.newImage(temp)
		if err != nil {
			return err
		}
		defer img.close()
		for t := range img.view.version.All() {
			if err := d.linkTable(t.Table, files.Table.Path(temp, t.Num)); err != nil {
				return err
			}
		}
		return img.finish(temp)
	})
}

// linkTable gives a table a second name, or else a copy.
func (d *DB) linkTable(t *manifest.Table, to string) error {
	if d.closed.Load() {
		return ErrClosed
	}
	f, path, err := d.store.File(t)
	if err != nil {
		return err
	}
	if d.fs.Link(path, to) != nil { // another file system, or its writer has removed it
		err = vfs.Copy(d.fs, f, to)
	}
	return errors.Join(err, f.Close())
}

// image is the database at one moment, to be saved elsewhere.
type image struct {
	db     *DB
	view   *view
	header manifest.Header
	recent []*manifest.Table // what the memtables became
}

// newImage returns an image that holds no memtable, so that writers need no more
// memory during a save. Large memtables are flushed. Small ones would only crowd
// level 0, and are written to dir as a table. So are all if the flush fails, as
// on a full disk; its worker reports that.
func (d *DB) newImage(dir string) (*image, error) {
	flushed := !d.opts.ReadOnly && d.memtablesAreLarge() && d.Flush() == nil
	d.mu.Lock()
	if d.closed.Load() {
		d.mu.Unlock()
		return nil, ErrClosed
	}
	v := d.view.Load()
	img := &image{db: d, view: d.partOf(v, nil, 0), header: manifest.Header{Format: d.currentFormat(), Comparer: d.opts.Comparer.Name,
		NextFile: files.Num(d.nextFile.Load()), LastSeq: d.lastSeq()}}
	if flushed {
		d.mu.Unlock()
		return img, nil
	}
	defer d.release(d.acquire(0), 0) // of v, which is current while mu is held
	d.mu.Unlock()
	if err := img.saveMemtables(v.mems, dir); err != nil {
		img.close()
		return nil, err
	}
	return img, nil
}

func (d *DB) memtablesAreLarge() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	v := d.view.Load()
	return v != nil && v.memtableBytes() >= d.opts.WriteBufferSize/2
}

// savable refuses a closed database, and a view in byte order that could pass
// for the database.
func (d *DB) savable() error {
	if d.closed.Load() {
		return ErrClosed
	}
	if !d.opts.IgnoreComparer {
		return nil
	}
	state, err := manifest.Load(d.fs, d.dir)
	if err == nil && state.Comparer != d.opts.Comparer.Name {
		err = fmt.Errorf("%w: %s is sorted by %q, and a copy in another order would be of no use to its program; "+
			"set Options.Comparer to match, or dump its pairs", ErrComparer, d.dir, state.Comparer)
	}
	return err
}

func (img *image) close() { img.db.release(img.view, 0) }

func (img *image) nextNum() files.Num {
	img.header.NextFile++
	return img.header.NextFile - 1
}

// saveMemtables writes mems to dir as a table, if they hold anything.
func (img *image) saveMemtables(mems []*mem, dir string) (err error) {
	d := img.db
	var in merge.Iterator
	in.Reset(d.order)
	for _, m := range mems {
		for _, it := range m.AppendIterators(nil, img.header.LastSeq) {
			in.Add(&it)
		}
	}
	if d.opts.EquivalentKeys {
		in = newestVersions(in, d.order)
	}
	m := compaction.Merge{Beneath: img.view.version.Runs}
	out := d.newOutput(dir)
	out.NextNum = img.nextNum
	img.recent, err = out.Finish(m.Run(&in, out))
	return err
}

// finish completes a database in dir, which already has all its tables.
func (img *image) finish(dir string) error {
	d := img.db
	version, err := img.view.version.Apply(&manifest.Edit{Added: manifest.Place(0, img.recent)})
	if err == nil && d.created {
		err = d.markOrigin(dir)
	}
	if err != nil {
		return err
	}
	img.header.Log = img.nextNum()
	num := img.nextNum()
	w, _, err := manifest.Create(d.fs, dir, num, img.header, version)
	if err != nil {
		return err
	}
	return w.Close()
}
