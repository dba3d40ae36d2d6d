package db

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/db/internal/backup"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

// Backup saves a copy of the database in dir, from which Restore can make a database
// again. The copy holds every write that returned before the call. Reads and writes
// go on meanwhile. It may Flush, and it also works on a read-only database.
//
// dir must be missing, empty, or an earlier backup. An earlier backup is updated:
// only the tables that it lacks are copied, and the state that it held is replaced.
// That state stays intact until the new one is complete.
//
// Backup reads and verifies every table, and fails with ErrCorrupt if one is
// damaged. It fails with fs.ErrExist if dir holds the backup of a different
// database. A database that was moved, or made by Checkpoint or Restore, counts as
// the same one. It fails with ErrComparer in the same case as Checkpoint.
//
// The backup's permissions let nobody read it who cannot read the database.
func (d *DB) Backup(dir string) error { return d.backUp(dir, false) }

// ReplaceBackup is like Backup, but also replaces the backup of a different
// database.
func (d *DB) ReplaceBackup(dir string) error { return d.backUp(dir, true) }

func (d *DB) backUp(dir string, anySource bool) (err error) {
	id, audience, err := d.copyMetadata()
	if err != nil {
		return err
	}
	checkSource := func(saved vfs.FS) error {
		if anySource {
			return nil
		}
		return d.refuseOtherSource(id, saved, dir)
	}
	w, err := backup.Begin(d.opts.saveFS(), dir, backup.Source{ID: id, Audience: audience, CheckReplace: checkSource})
	if errors.Is(err, vfs.ErrLocked) {
		return fmt.Errorf("%w: another backup is being written to %s", ErrLocked, dir)
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, removeDir(w.FS, w.Work), w.Close()) }()
	if err := removeDir(w.FS, w.Work); err != nil {
		return err
	}
	if err := w.FS.Mkdir(w.Work); err != nil {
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
	if err := img.finish(id); err != nil {
		return err
	}
	if err := w.AddWork(); err != nil {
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

// Restore creates a database in dir from the backup in backupDir, and verifies every
// file that it copies. dir must be missing or empty. The database appears there
// complete or not at all.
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
