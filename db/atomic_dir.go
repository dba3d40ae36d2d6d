package db

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dashkv/dashkv/internal/vfs"
)

// buildDir creates dir atomically. fill writes and syncs the files in a temporary
// directory, which is then renamed to dir. Only audience can read the files.
func buildDir(fsys vfs.FS, dir string, audience vfs.Audience, fill func(target vfs.FS, temp string) error) error {
	if dir == "" {
		return errors.New("the target directory must be named")
	}
	dir = filepath.Clean(dir)
	names, err := fsys.List(dir)
	exists := !errors.Is(err, fs.ErrNotExist)
	if err == nil && fsys == vfs.OS { // fill what a link points to, and keep the link
		dir, err = filepath.EvalSymlinks(dir)
	}
	if exists && err != nil {
		return err
	}
	if len(names) > 0 {
		return fmt.Errorf("%s is not empty, so choose another directory: %w", dir, fs.ErrExist)
	}
	temp := dir + ".tmp-" + rand.Text()[:8]
	err = vfs.MkdirAll(fsys, temp)
	if err == nil && exists && fsys == vfs.OS {
		err = inheritAccess(temp, dir)
	}
	if err == nil {
		undoOnPanic(func() { err = fillDir(fsys, temp, audience, !exists, fill) }, func() {
			_ = removeDir(fsys, temp) // what is left is as after a crash
		})
	}
	if err == nil && exists {
		err = fsys.Remove(dir)
	}
	if err == nil {
		err = fsys.Rename(temp, dir)
	}
	if err != nil {
		return errors.Join(err, removeDir(fsys, temp))
	}
	return fsys.SyncDir(filepath.Dir(dir))
}

func fillDir(fsys vfs.FS, dir string, audience vfs.Audience, isNew bool, fill func(vfs.FS, string) error) (err error) {
	held, handle, err := vfs.Hold(fsys, dir, fs.ErrClosed)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, handle.Close()) }()
	if err := vfs.Restrict(held, audience, isNew); err != nil {
		return err
	}
	return fill(held, dir)
}

// inheritAccess gives temp the owner and permissions of dir, which it is to replace.
func inheritAccess(temp, dir string) error {
	old, err := os.Stat(dir)
	if err != nil {
		return err
	}
	if here, err := os.Stat("."); err == nil && os.SameFile(here, old) {
		return fmt.Errorf("%s is the working directory, which cannot be replaced; name a new directory inside it", dir)
	}
	return vfs.CopyAccess(dir, temp)
}

// removeDir removes a directory of files, if it exists.
func removeDir(fsys vfs.FS, dir string) error {
	names, err := fsys.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, name := range names {
		err = errors.Join(err, fsys.Remove(filepath.Join(dir, name)))
	}
	return errors.Join(err, fsys.Remove(dir))
}
