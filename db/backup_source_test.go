package db

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/dashkv/dashkv/internal/files"
)

// A birth is one way in which a database comes to be.
type birth func(t *testing.T, dir string)

// births are a database with an ID, and the two kinds without.
var births = map[string]birth{
	"new":     func(t *testing.T, dir string) { session(t, dir, func(*DB) error { return nil }) },
	"earlier": func(t *testing.T, dir string) { session(t, dir, func(*DB) error { return nil }); dropID(t, dir) },
	"foreign": func(t *testing.T, dir string) {
		session(t, dir, func(*DB) error { return nil })
		must(t, os.Remove(filepath.Join(dir, files.Origin)))
	},
}

// dropID leaves a database as a release without IDs wrote it.
func dropID(t *testing.T, dir string) {
	must(t, os.WriteFile(filepath.Join(dir, files.Origin), []byte("dashkv created this database.\n"), 0o644))
}

func session(t *testing.T, dir string, work func(*DB) error) {
	t.Helper()
	d := mustOpen(t, dir, Options{})
	must(t, errors.Join(work(d), d.Close()))
}

// store puts keys and values, and compacts.
func store(t *testing.T, dir string, pairs ...string) {
	t.Helper()
	session(t, dir, func(d *DB) (err error) {
		for i := 0; i < len(pairs); i += 2 {
			err = errors.Join(err, d.Put([]byte(pairs[i]), []byte(pairs[i+1])))
		}
		return errors.Join(err, d.Compact(nil, nil))
	})
}

func backUpReadOnly(t *testing.T, dir, to string) error {
	t.Helper()
	d := mustOpen(t, dir, Options{ReadOnly: true})
	return errors.Join(d.Backup(to), d.Close())
}

func needBackupOf(t *testing.T, saved string, want map[string]string) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "restored")
	must(t, Restore(saved, dir))
	session(t, dir, func(d *DB) error { expectExactly(t, d, want); return nil })
}

func TestBackupRefusesAnotherSource(t *testing.T) {
	for nameA, bearA := range births {
		for nameB, bearB := range births {
			t.Run(nameA+" then "+nameB, func(t *testing.T) {
				t.Chdir(t.TempDir())
				bearA(t, "a")
				store(t, "a", "version", "1", "owner", "a")
				must(t, backUpReadOnly(t, "a", "saved"))
				for i, pairs := range [][]string{
					nil,
					{"other", "b"},
					{"version", "1", "owner", "b"},
					{"version", "0", "owner", "0", "version", "2", "owner", "b"},
				} {
					dir := fmt.Sprint("b", i)
					bearB(t, dir)
					store(t, dir, pairs...)
					err := backUpReadOnly(t, dir, "saved")
					needErr(t, fmt.Sprint(pairs), err, fs.ErrExist)
					needMention(t, err, "another database", "--force")
				}
				must(t, os.RemoveAll("a"))
				bearB(t, "a")
				store(t, "a", "successor", "at the same path")
				needErr(t, "a successor", backUpReadOnly(t, "a", "saved"), fs.ErrExist)
				needBackupOf(t, "saved", map[string]string{"version": "1", "owner": "a"})

				session(t, "b1", func(d *DB) error { return errors.Join(d.ReplaceBackup("saved"), d.Backup("saved")) })
				needBackupOf(t, "saved", map[string]string{"other": "b"})
			})
		}
	}
}

func TestBackupKnowsCopiesOfItsSource(t *testing.T) {
	for name, bear := range births {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			bear(t, "db")
			store(t, "db", "kept", "1", "k", "first")
			session(t, "db", func(d *DB) error { return errors.Join(d.Backup("saved"), d.Checkpoint("checkpoint")) })
			must(t, errors.Join(Restore("saved", "restored"), os.CopyFS("copied", os.DirFS("db"))))
			session(t, "checkpoint", func(d *DB) error { return d.Checkpoint("checkpoint of one") })
			must(t, os.Rename("db", "moved"))
			for _, dir := range []string{"restored", "moved", "checkpoint", "checkpoint of one", "moved"} {
				session(t, dir, func(d *DB) error { return d.DeleteRange(nil, nil) })
				store(t, dir, dir, "alone")
				must(t, backUpReadOnly(t, dir, "saved"))
				needBackupOf(t, "saved", map[string]string{dir: "alone"})
			}

			// As when it moves to another disk.
			must(t, backUpReadOnly(t, "copied", "second"))
			must(t, os.CopyFS("copied again", os.DirFS("copied")))
			store(t, "copied again", "k", "second")
			must(t, backUpReadOnly(t, "copied again", "second"))
		})
	}
}

func TestBackupWithoutAnIDIsJudgedByItsWrites(t *testing.T) {
	t.Chdir(t.TempDir())
	births["earlier"](t, "a")
	store(t, "a", "k", "1", "l", "1")
	must(t, os.CopyFS("older", os.DirFS("a")))
	store(t, "a", "m", "1")
	var saves int
	earlierBackup := func() string {
		saves++
		dir := fmt.Sprint("saved", saves)
		must(t, errors.Join(backUpReadOnly(t, "a", dir), os.Remove(filepath.Join(dir, files.ID))))
		return dir
	}
	store(t, "empty")
	store(t, "short", "k", "2")
	store(t, "long", "k", "1", "l", "2", "m", "1", "n", "1")
	store(t, "churned", "x", "1", "x", "2", "x", "3", "x", "4")
	for _, dir := range []string{"empty", "short", "long", "churned"} {
		needErr(t, dir, backUpReadOnly(t, dir, earlierBackup()), fs.ErrExist)
	}
	must(t, backUpReadOnly(t, "older", earlierBackup()))
	for _, pairs := range [][]string{nil, {"k", "2", "n", "1"}, {"k", "3", "l", "3", "m", "3", "n", "3"}} {
		saved := earlierBackup()
		store(t, "a", pairs...)
		must(t, backUpReadOnly(t, "a", saved))
	}
}

func TestDamagedBackupStillKnowsItsSource(t *testing.T) {
	base := newSpecimen(t)
	base.expectBackup()
	for _, path := range base.glob("saved", "*") {
		s := base.fork(t)
		s.write(path, []byte("damaged"))
		other := mustOpen(t, "other", s.opts)
		needErr(t, path, other.Backup("saved"), fs.ErrExist)
		must(t, other.Close())
		s.expectBackup()
	}
}
