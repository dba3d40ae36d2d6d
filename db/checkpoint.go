package db

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/db/internal/backup"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/vfs"
)

// Checkpoint makes an independent copy of the database in dir, which Open can open.
// The copy holds every write that returned before the call. Tables are hard-linked
// where possible, and copied otherwise. Reads and writes go on meanwhile. It may
// Flush.
//
// dir must be missing or empty. The copy appears there complete or not at all, but a
// crash can leave a temporary directory named dir + ".tmp-" and a suffix. dir is on
// the disk even if the database is in a Memory. Its permissions let nobody read it
// who cannot read the database.
//
// Checkpoint also works on a read-only database. It fails with ErrComparer if
// Options.IgnoreComparer has put the keys in another order than the database's own.
func (d *DB) Checkpoint(dir string) error {
	id, audience, err := d.copyMetadata()
	if err != nil {
		return err
	}
	return buildDir(d.opts.saveFS(), dir, audience, func(target vfs.FS, temp string) error {
		img, err := d.newImage(target, temp)
		if err != nil {
			return err
		}
		defer img.close()
		for t := range img.view.version.All() {
			if err := d.linkTable(t.Table, target, d.tableType().Path(temp, t.Num)); err != nil {
				return err
			}
		}
		if id != "" && !id.Innate() {
			if err := backup.WriteIdentity(target, temp, id); err != nil {
				return err
			}
		}
		return img.finish(id)
	})
}

// linkTable makes a hard link to a table, or a copy if that fails.
func (d *DB) linkTable(t *manifest.Table, target vfs.FS, to string) error {
	if d.closed.Load() {
		return ErrClosed
	}
	f, path, err := d.store.File(t)
	if err != nil {
		return err
	}
	if vfs.Share(d.fs, path, target, to) != nil { // another file system or owner, or its writer has removed it
		err = vfs.Copy(target, f, to)
	}
	return errors.Join(err, f.Close())
}

// image is the state of the database at one moment, which a checkpoint or a backup
// is saving in dir.
type image struct {
	db     *DB
	fs     vfs.FS
	dir    string
	view   *view
	header manifest.Header
	recent []*manifest.Table // what the memtables became
}

// newImage returns an image that holds no memtable, so that writers need no extra
// memory while it is saved. Large memtables are flushed first. Small ones would only
// lengthen level 0, so they are written to dir as a table. So are large ones if the
// flush fails, as on a full disk; the flusher reports that failure.
func (d *DB) newImage(target vfs.FS, dir string) (*image, error) {
	flushed := !d.opts.ReadOnly && d.views.memtablesAreLarge() && d.Flush() == nil
	tablesOnly, whole, header := d.views.acquireImage(!flushed)
	if tablesOnly == nil {
		return nil, ErrClosed
	}
	img := &image{db: d, fs: target, dir: dir, view: tablesOnly, header: header}
	if flushed {
		return img, nil
	}
	defer d.views.release(whole, 0)
	var err error
	undoOnPanic(func() { err = img.saveMemtables(whole.mems) }, img.close)
	if err != nil {
		img.close()
		return nil, err
	}
	return img, nil
}

// copyMetadata returns the identity and the permissions that a copy inherits. It
// fails if no copy can be made.
func (d *DB) copyMetadata() (files.Identity, vfs.Audience, error) {
	if d.closed.Load() {
		return "", vfs.Audience{}, ErrClosed
	}
	id, idErr := d.identity()
	audience, audienceErr := vfs.AudienceOf(d.fs, d.dir, files.Current)
	return id, audience, cmp.Or(d.refuseIgnoredOrder(), idErr, audienceErr)
}

// refuseIgnoredOrder fails if IgnoreComparer has put the keys in another order. A
// copy would look like the database, but its own program could not use it.
func (d *DB) refuseIgnoredOrder() error {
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

func (img *image) close() { img.db.views.release(img.view, 0) }

func (img *image) nextNum() files.Num {
	img.header.NextFile++
	return img.header.NextFile - 1
}

// saveMemtables writes mems as a table, if they hold anything.
func (img *image) saveMemtables(mems []*mem) (err error) {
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
	m := compaction.Merge{Now: earliestTime, Beneath: img.view.version.Runs}
	out := d.newOutput(img.dir)
	out.FS = img.fs
	out.NextNum = img.nextNum
	img.recent, err = out.Finish(m.Run(&in, out))
	return err
}

// finish writes the copy's MANIFEST. The tables must be in place.
func (img *image) finish(id files.Identity) error {
	d := img.db
	version, err := img.view.version.Apply(&manifest.Edit{Added: manifest.Place(0, img.recent)})
	if err == nil && d.created {
		err = markOrigin(img.fs, img.dir, id)
	}
	if err != nil {
		return err
	}
	img.header.Log = img.nextNum()
	num := img.nextNum()
	w, _, err := manifest.Create(img.fs, img.dir, num, img.header, version)
	if err != nil {
		return err
	}
	return w.Close()
}
