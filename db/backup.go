package db

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/db/internal/backup"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

// Backup saves in dir every write acknowledged before the call, for Restore. It
// may Flush, holds up no writer, and also works on a read-only database.
//
// dir must be missing, empty or an earlier backup, which stays whole until this
// one has replaced it, and is then gone. Every table is read and verified, and
// only those that dir lacks are copied. A damaged table makes it fail with
// ErrCorrupt. It fails with ErrComparer where Checkpoint does.
//
// The earlier backup must be of this database, which it still is after a move, a
// Checkpoint or a Restore. Another's makes it fail with fs.ErrExist. Nobody can
// read the backup who cannot read the database.
func (d *DB) Backup(dir string) error { return d.backUp(dir, false) }

// ReplaceBackup is Backup, except that it also replaces another database's backup.
func (d *DB) ReplaceBackup(dir string) error { return d.backUp(dir, true) }

func (d *DB) backUp(dir string, anySource bool) (err error) {
	id, audience, err := d.copyMetadata()
	if err != nil {
		return err
	}
	w, err := backup.Begin(d.opts.saveFS(), dir, backup.Source{ID: id, Audience: audience, CheckReplace: func(saved vfs.FS) error {
		if anySource {
			return nil
		}
		return d.refuseOtherSource(id, saved, dir)
	}})
	if errors.Is(err, vfs.ErrLocked) {
		return fmt.Errorf("%w: another backup is being written to %s", ErrLocked, dir)
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, removeDir(w.FS, w.Work), w.Close()) }()
	err = removeDir(w.FS, w.Work)
	if err == nil {
		err = w.FS.Mkdir(w.Work)
	}
	if err != nil {
		return err
	}
	img, err := d.newImage(w.FS, w.Work)
	if err != nil {
		return err
	}
	defer img.close()
	for t := range img.view.version.All() {
		if err := d.backUpTable(w, t.Table); err != nil {
			return err
		}
	}
	err = img.finish(id)
	if err == nil {
		err = w.AddWork()
	}
	if err != nil {
		return err
	}
	return w.Commit()
}

func (d *DB) backUpTable(w *backup.Writer, t *manifest.Table) (err error) {
	if d.closed.Load() {
		return ErrClosed
	}
	f, path, err := d.store.File(t)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	return w.Add(d.tableType().Name(t.Num), f, func() error {
		s, err := sstable.Verify(f, path, sstable.VerifyOptions{Order: d.order})
		if err == nil && len(s.Faults) > 0 {
			return &s.Faults[0]
		}
		return err
	})
}

// Restore makes dir a database from the backup in backupDir, and verifies every
// file. As with Checkpoint, dir must be missing or empty, and appears whole or
// not at all.
func Restore(backupDir, dir string) error { return restoreBackup(vfs.OS, backupDir, dir) }

func restoreBackup(fsys vfs.FS, backupDir, dir string) error {
	r, err := backup.Open(fsys, backupDir)
	if err != nil {
		return err
	}
	audience, err := r.Audience()
	if err != nil {
		return err
	}
	return buildDir(fsys, dir, audience, r.CopyTo)
}
