package db

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
)

// holdDir opens the directory, if it exists, and makes d.fs work relative to that
// handle. The database then follows a rename of its directory, and never touches
// another that takes the old path. d.fs is for the database's own files, and
// d.opts.fs for all others.
func (d *DB) holdDir() error {
	if d.dirHandle != nil {
		return nil
	}
	held, handle, err := vfs.Hold(d.opts.fs, d.dir, ErrClosed)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	d.fs = held
	d.store.FS = held
	d.dirHandle = handle
	return nil
}

func (d *DB) lock() error {
	lock, err := d.fs.Lock(filepath.Join(d.dir, files.Lock))
	if errors.Is(err, vfs.ErrLocked) {
		return fmt.Errorf("%w: another writer has %s open; close it, or open read-only", ErrLocked, d.dir)
	} else if err == nil {
		d.dirLock = lock
	}
	return err
}

// list returns the names in the directory, without strays: other programs' files
// whose names only look like a database's. It refuses another engine's directory.
func (d *DB) list() ([]string, error) {
	names, _, err := d.listWithStrays()
	return names, err
}

func (d *DB) listWithStrays() (names, strays []string, err error) {
	names, err = d.fs.List(d.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	if err := manifest.RefuseOtherEngines(d.fs, d.dir, names); err != nil {
		return nil, nil, err
	}
	strays, err = manifest.Strays(d.fs, d.dir, names)
	return slices.DeleteFunc(names, func(name string) bool { return slices.Contains(strays, name) }), strays, err
}

// refuseStrays fails if a new database would mistake a stray for one of its own
// files.
func (d *DB) refuseStrays(strays []string) error {
	for _, name := range strays {
		if _, num, _ := files.Parse(name); num <= manifest.OutOfReach {
			return fmt.Errorf("there is no database in %s, and a new one would overwrite or remove %s; choose another directory: %w",
				d.dir, name, fs.ErrExist)
		}
	}
	return nil
}

// refuseWrongCase fails if a file that the database needs would be ignored because
// its name is in the wrong case. state is nil if there is no CURRENT. Tables are
// left to explainMissing, since on some systems they open all the same.
func (d *DB) refuseWrongCase(state *manifest.State, names []string) error {
	for _, name := range names {
		proper, ok := files.Proper(name)
		if !ok || slices.Contains(names, proper) {
			continue
		}
		typ, num, numbered := files.Parse(proper)
		if typ == files.Log && numbered {
			isLog, err := manifest.CanBeLog(d.fs, filepath.Join(d.dir, name))
			if err != nil {
				return err
			}
			if isLog && (state == nil || state.NeedsLog(num)) {
				return files.Corrupt(filepath.Join(d.dir, proper), 0, "it is missing")
			}
		} else if state == nil && numbered && typ != files.Temp {
			return files.Corrupt(filepath.Join(d.dir, files.Current), 0, "it is missing, but there is "+name)
		}
	}
	return nil
}

// explainMissing adds advice on what to do to an error about a missing file.
func (d *DB) explainMissing(err error) error {
	damage, ok := errors.AsType[*files.Corruption](err)
	if !ok {
		return err
	}
	names, listErr := d.fs.List(d.dir)
	if listErr != nil {
		return errors.Join(err, listErr)
	}
	sought := []string{filepath.Base(damage.File)}
	if num, isTable := files.DamagedTable(damage); isTable {
		sought = []string{files.Table.Name(num), files.OldTable.Name(num)}
	}
	if slices.ContainsFunc(sought, func(name string) bool { return slices.Contains(names, name) }) {
		return err
	}
	advice := files.PutBack
	for _, name := range names {
		if proper, ok := files.Proper(name); ok && slices.Contains(sought, proper) {
			advice = fmt.Sprintf("%s differs only in case, so rename it to %s: %s", name, proper, files.PutBack)
		}
	}
	damage.Problem = strings.TrimSuffix(damage.Problem, "; "+files.PutBack) + "; " + advice
	return err
}

// setAsideReturned renames a file that was missing during a repair and has been put
// back since. Its keys are taken in only by another repair, because some may have
// been deleted meanwhile.
func (d *DB) setAsideReturned(name string, names []string) error {
	path := filepath.Join(d.dir, name)
	aside := name + files.ReturnedSuffix
	if !slices.Contains(names, aside) { // or else it stays where it is
		if err := d.fs.Rename(path, filepath.Join(d.dir, aside)); err != nil {
			return err
		}
		path += files.ReturnedSuffix
	}
	d.opts.Logger.Warn("a file that a repair did without has come back, and is set aside; run `dashkv repair` to take its keys back", "file", path)
	return nil
}

// tableType says whether new tables are named N.ldb or, as in old versions of
// LevelDB, N.sst. Java's LevelDB knows only N.sst, and every other reader knows
// both.
func (d *DB) tableType() files.Type {
	if d.oldNames {
		return files.OldTable
	}
	return files.Table
}

// tablePath is where a new table goes.
func (d *DB) tablePath(num files.Num) string { return d.tableType().Path(d.dir, num) }

// hasOldNames reports whether a directory with these names has, or had, a table N.sst.
func hasOldNames(names []string) bool {
	return slices.Contains(names, files.OldNames) || len(files.Numbered(names, files.OldTable)) > 0
}

// markOldNames writes a marker file, so that tables are still named N.sst after the
// last such table has gone. The caller syncs the directory.
func (d *DB) markOldNames(names []string) error {
	if !d.oldNames || slices.Contains(names, files.OldNames) {
		return nil
	}
	const note = "dashkv names this database's tables N.sst, since its program may know no other name.\n"
	return vfs.WriteFile(d.fs, filepath.Join(d.dir, files.OldNames), []byte(note))
}
