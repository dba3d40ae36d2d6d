//go:build unix

package db

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/dashkv/dashkv/internal/files"
)

func fillNoise(d *DB, from, to int) (err error) {
	for i := from; i < to && err == nil; i++ {
		err = d.Put(nthKey(i), noise(i, 100))
	}
	return err
}

func needCount(t *testing.T, dir string, want int) {
	t.Helper()
	d := mustOpen(t, dir, Options{ReadOnly: true})
	needKeyCount(t, d, want)
	closeChecked(t, d)
}

func TestDatabaseFollowsItsDirectory(t *testing.T) {
	o := Options{WriteBufferSize: 16 << 10, OpenFiles: None}
	for name, c := range map[string]struct {
		move  func() error
		moved string
	}{
		"renamed":          {func() error { return os.Rename("live/db", "live/old") }, "live/old"},
		"parent renamed":   {func() error { return os.Rename("real", "old") }, "old/db"},
		"link turned away": {func() error { return errors.Join(os.Remove("live"), os.Symlink("next", "live")) }, "real/db"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			must(t, errors.Join(os.Mkdir("real", 0o755), os.Mkdir("next", 0o755), os.Symlink("real", "live")))
			first := mustOpen(t, "live/db", o)
			must(t, errors.Join(fillNoise(first, 0, 500), first.Flush(), c.move(), os.MkdirAll("real", 0o755)))
			second := mustOpen(t, "live/db", o)
			must(t, errors.Join(fillNoise(second, 5000, 6000), fillNoise(first, 500, 1500), first.Compact(nil, nil)))
			must(t, errors.Join(first.Write(nil, &WriteOptions{Sync: true}), first.Checkpoint("checkpoint"), first.Backup("saved")))
			must(t, errors.Join(first.Checkpoint("live/db/inside"), Restore("saved", "restored")))
			closeChecked(t, first)
			closeChecked(t, second)
			for dir, want := range map[string]int{"live/db": 1000, c.moved: 1500, "checkpoint": 1500, "restored": 1500, "live/db/inside": 1500} {
				needCount(t, dir, want)
			}
		})
	}
}

func TestDatabaseWhoseFilesAreGoneFails(t *testing.T) {
	o := Options{WriteBufferSize: 16 << 10}
	emptyOut := func(how func(path string) error) error {
		paths, err := filepath.Glob("db/*")
		for _, path := range paths {
			err = errors.Join(err, how(path))
		}
		return err
	}
	for name, remove := range map[string]func() error{
		"removed": func() error { return os.RemoveAll("db") },
		"emptied": func() error { return emptyOut(os.Remove) },
		"moved file by file": func() error {
			return emptyOut(func(path string) error { return os.Rename(path, filepath.Base(path)) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			first := mustOpen(t, "db", o)
			synced := &WriteOptions{Sync: true}
			var b Batch
			b.Put([]byte("k"), nil)
			must(t, errors.Join(first.Write(&b, synced), remove()))
			needMention(t, first.Write(&b, synced), "removed")
			second := mustOpen(t, "db", o)
			must(t, fillNoise(second, 5000, 6000))
			needMention(t, first.Write(&b, synced), "removed")
			needMention(t, fillNoise(first, 0, 2000), "removed")
			needValue(t, first, []byte("k"), nil)
			needMention(t, first.Close(), "removed")
			closeChecked(t, second)
			needCount(t, "db", 1000)
		})
	}
}

func TestSyncedWriteToARemovedLogFailsAndRecovers(t *testing.T) {
	dir := t.TempDir()
	d := mustOpen(t, dir, Options{Sync: true})
	must(t, d.Put([]byte("a"), nil))
	logs, err := filepath.Glob(filepath.Join(dir, "*.log"))
	must(t, errors.Join(err, os.Remove(logs[0])))
	needMention(t, d.Put([]byte("a"), nil), "removed")
	must(t, d.Put([]byte("b"), nil))
	closeChecked(t, d)
	needCount(t, dir, 2)
}

func setUmask(t *testing.T, mask int) {
	was := syscall.Umask(mask)
	t.Cleanup(func() { syscall.Umask(was) })
}

// eachFile visits dir and all that is in it.
func eachFile(t *testing.T, dir string, visit func(path string, info fs.FileInfo)) {
	t.Helper()
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			visit(path, info)
		}
		return err
	}))
}

func needMode(t *testing.T, path string, want fs.FileMode) {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	if info.Mode().Perm() != want {
		t.Errorf("%s has mode %o, want %o", path, info.Mode().Perm(), want)
	}
}

// copyAllWays makes a checkpoint, a backup and a restored database of "db".
func copyAllWays(t *testing.T) {
	t.Helper()
	session(t, "db", func(d *DB) error {
		return errors.Join(d.Put([]byte("logged"), nil), d.Checkpoint("checkpoint"), d.Backup("saved"), Restore("saved", "restored"))
	})
}

var copies = []string{"checkpoint", "saved", "restored"}

func TestUmaskDecidesPermissions(t *testing.T) {
	for _, mask := range []fs.FileMode{0o002, 0o022, 0o007, 0o077} {
		t.Chdir(t.TempDir())
		setUmask(t, int(mask))
		store(t, "db", "k", "v")
		copyAllWays(t)
		_, err := Repair("db", nil)
		must(t, err)
		for _, dir := range append(copies, "db") {
			eachFile(t, dir, func(path string, info fs.FileInfo) {
				want := 0o666 &^ mask
				if info.IsDir() {
					want = 0o777 &^ mask
				}
				needMode(t, path, want)
			})
		}
	}
}

func TestCopiesAreAsPrivateAsTheDatabase(t *testing.T) {
	setUmask(t, 0o022)
	for name, c := range map[string]struct{ dir, current, target, want fs.FileMode }{
		"private directory":          {0o700, 0o644, 0, 0o700},
		"private files":              {0o755, 0o600, 0, 0o700},
		"open to its group":          {0o750, 0o644, 0, 0o750},
		"target open to the world":   {0o700, 0o644, 0o755, 0o700},
		"target opened to its group": {0o700, 0o644, 0o750, 0o750},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			store(t, "db", "k", "v")
			if c.target != 0 {
				for _, dir := range copies {
					must(t, os.Mkdir(dir, c.target))
				}
			}
			must(t, errors.Join(os.Chmod("db", c.dir), os.Chmod(filepath.Join("db", files.Current), c.current)))
			d := mustOpen(t, "db", Options{ReadOnly: true})
			must(t, errors.Join(d.Checkpoint("checkpoint"), d.Backup("saved"), Restore("saved", "restored"), d.Close()))
			for _, dir := range copies {
				needMode(t, dir, c.want)
			}
			needMode(t, "saved/dashkv-backup", c.want&0o644)
			needMode(t, "restored/CURRENT", c.want&0o644)
		})
	}
}

func TestRootKeepsADirectorysOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give a file away")
	}
	const user, group = 1234, 5678
	t.Chdir(t.TempDir())
	store(t, "db", "k", "v")
	for _, dir := range append(copies, "written") {
		must(t, errors.Join(os.Mkdir(dir, 0o750), os.Chown(dir, user, group)))
	}
	copyAllWays(t)
	store(t, "written", "k", "v")
	_, err := Repair("written", nil)
	must(t, err)
	needOwner := func(dir string, user, group int) {
		eachFile(t, dir, func(path string, info fs.FileInfo) {
			if st := info.Sys().(*syscall.Stat_t); int(st.Uid) != user || int(st.Gid) != group {
				t.Errorf("%s belongs to %d:%d, want %d:%d", path, st.Uid, st.Gid, user, group)
			}
		})
	}
	for _, dir := range append(copies, "written") {
		needOwner(dir, user, group)
	}
	needOwner("db", 0, os.Getegid())
}
