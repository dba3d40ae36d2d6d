package db

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

func (s *specimen) backUp(dir string) error {
	d := s.openReadOnly("db")
	return errors.Join(d.Backup(dir), d.Close())
}

// restored returns the pairs in the backup.
func (s *specimen) restored() map[string]string {
	s.t.Helper()
	must(s.t, restoreBackup(s.fs, "saved", "copy"))
	defer func() { must(s.t, errors.Join(removeDir(s.fs, "copy"), s.fs.SyncDir("."))) }()
	return s.contents("copy")
}

func (s *specimen) expectBackup() {
	s.t.Helper()
	must(s.t, s.backUp("saved"))
	if got := s.restored(); !maps.Equal(got, s.want) {
		s.t.Fatalf("the backup has %d pairs, and they are not the %d that were written", len(got), len(s.want))
	}
}

func TestBackupCopiesOnlyWhatIsNew(t *testing.T) {
	s := newSpecimen(t)
	s.expectBackup()
	first := s.glob("saved", "*.dashkv")
	d := s.open()
	s.put(d, 2000, 2010, 1, "new")
	must(t, d.Close())
	var copied []string
	s.fs.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		if op.Kind == memfs.Link || op.Kind == memfs.Rename && slices.Contains(first, op.Name) {
			t.Errorf("%v: a backup must neither link nor copy again", op)
		} else if op.Kind == memfs.Rename && strings.HasSuffix(op.Name, ".dashkv") {
			copied = append(copied, op.Name)
		}
	}})
	s.expectBackup()
	if len(copied) == 0 || len(copied) > 4 { // the two logs' tables, the MANIFEST and CURRENT
		t.Errorf("copied %v", copied)
	}
	d = s.open()
	must(t, d.DeleteRange(nil, nil))
	must(t, d.Compact(nil, nil))
	must(t, d.Close())
	clear(s.want)
	s.expectBackup()
	if left := s.glob("saved", "*"); len(left) != 6 { // also DASHKV, DASHKV-ID, the catalogue and the lock
		t.Errorf("the backup of an empty database holds %v", left)
	}
}

func TestBackupTellsEqualFileNumbersApart(t *testing.T) {
	s := emptySpecimen(t)
	var names [][]string
	for _, tag := range []string{"one", "two"} {
		must(t, removeDir(s.fs, "db"))
		d := s.open()
		s.put(d, 0, 10, 1, tag)
		must(t, d.Flush())
		must(t, d.Close())
		names = append(names, s.glob("db", "*.ldb"))
		d = s.openReadOnly("db")
		must(t, errors.Join(d.ReplaceBackup("saved"), d.Close()))
		if !maps.Equal(s.restored(), s.want) {
			t.Fatalf("the backup of database %s has other pairs", tag)
		}
	}
	if !slices.Equal(names[0], names[1]) {
		t.Fatalf("the test needs equal names: %v", names)
	}
}

func TestRestoreVerifiesAndBackupMends(t *testing.T) {
	base := newSpecimen(t)
	base.expectBackup()
	for i, path := range append(base.glob("saved", "*.dashkv"), filepath.Join("saved", "dashkv-backup")) {
		s := base.fork(t)
		if i%3 == 1 && strings.HasSuffix(path, ".dashkv") {
			s.write(path, nil)
		} else {
			s.flip(path, 3)
		}
		err := restoreBackup(s.fs, "saved", "copy")
		if !errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), path) || len(s.glob(".", "copy*")) > 0 {
			t.Fatalf("%s is damaged, and Restore gives %v and leaves %v", path, err, s.glob(".", "copy*"))
		}
		s.expectBackup()
	}
}

func TestBackupRefusesADamagedTable(t *testing.T) {
	s := newSpecimen(t)
	s.expectBackup()
	s.flip(s.tablePath(6, 0), 100)
	if err := s.backUp("saved"); !errors.Is(err, ErrCorrupt) || !maps.Equal(s.restored(), s.want) {
		t.Errorf("Backup = %v, and must leave the good backup be", err)
	}
}

func TestBackupAndRestoreOverwriteNothing(t *testing.T) {
	s := newSpecimen(t)
	s.expectBackup()
	for i, name := range []string{"notes.txt", "dashkv-backup"} {
		dir := fmt.Sprint("other", i)
		must(t, s.fs.Mkdir(dir))
		s.write(filepath.Join(dir, name), []byte("precious"))
	}
	for _, dir := range []string{"db", "other0", "other1"} {
		before := s.files(dir)
		for _, err := range []error{s.backUp(dir), restoreBackup(s.fs, "saved", dir)} {
			if !errors.Is(err, fs.ErrExist) || !maps.Equal(before, s.files(dir)) {
				t.Errorf("into %s: %v", dir, err)
			}
		}
	}
	s.write("saved/notes.txt", []byte("precious"))
	s.expectBackup()
	if s.files("saved")["notes.txt"] != "precious" {
		t.Error("a file beside the backup is gone")
	}
	if err := restoreBackup(s.fs, "db", "copy"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("Restore from a directory that is no backup: %v", err)
	}
	lock, err := s.fs.Lock("saved/dashkv-backup.lock")
	must(t, err)
	if err := s.backUp("saved"); !errors.Is(err, ErrLocked) {
		t.Errorf("a second backup at once: %v", err)
	}
	must(t, lock.Close())
}

func TestBackupKeepsOrderAndFormat(t *testing.T) {
	s := emptySpecimen(t)
	s.opts.Comparer = reversed
	d := s.open()
	s.put(d, 0, 500, 1, "x")
	must(t, d.Upgrade())
	must(t, d.Backup("saved"))
	must(t, d.Close())
	must(t, restoreBackup(s.fs, "saved", "copy"))
	s.expect("copy")
	d = s.openReadOnly("copy")
	if d.Stats().Format != 2 {
		t.Error("the copy is in format 1")
	}
	must(t, d.Close())
	s.opts.Comparer = nil
	s.opts.IgnoreComparer = true
	if err := s.backUp("saved"); !errors.Is(err, ErrComparer) {
		t.Errorf("a backup in another order: %v", err)
	}
	d = s.openReadOnly("db")
	needErr(t, "a checkpoint in another order", d.Checkpoint("resorted"), ErrComparer)
	must(t, d.Close())
}

func TestBackupCanBeInterruptedAnywhere(t *testing.T) {
	base := emptySpecimen(t)
	var previous map[string]string
	for _, tag := range []string{"old", "new"} {
		d := base.open()
		base.put(d, 0, 30, 1, tag)
		must(t, d.Compact(nil, nil))
		base.put(d, 30, 40, 1, tag)
		must(t, d.Close())
		interruptEach(t, base, func(s *specimen) error { return s.backUp("saved") }, func(s *specimen) {
			if previous != nil {
				if got := s.restored(); !maps.Equal(got, previous) && !maps.Equal(got, s.want) {
					t.Fatal("the backup is neither the old one nor the new")
				}
			}
			s.expectBackup()
		})
		base.expectBackup()
		previous = maps.Clone(base.want)
		for seed := range uint64(10) {
			if !maps.Equal(base.on(base.fs.Crash(seed)).restored(), previous) {
				t.Fatal("a finished backup is not durable")
			}
		}
	}
	interruptEach(t, base, func(s *specimen) error { return restoreBackup(s.fs, "saved", "copy") }, func(s *specimen) {
		if _, err := s.fs.Stat("copy"); err == nil {
			s.expect("copy")
		}
	})
}
