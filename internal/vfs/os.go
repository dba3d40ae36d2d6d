package vfs

import (
	"errors"
	"io/fs"
	"os"
	"slices"
)

// OS is the operating system's file system.
var OS FS = osFS{}

// The umask takes from these what the user does not want to give.
const (
	fileMode = 0o666
	dirMode  = 0o777
)

type osFS struct {
	dir *heldDir // nil unless it comes from Hold
}

func (o osFS) Create(name string) (Writer, error) {
	f, err := o.createNew(name)
	if errors.Is(err, fs.ErrExist) {
		err = o.Remove(name)
		if err == nil {
			f, err = o.createNew(name)
		}
	}
	if err != nil {
		return nil, err
	}
	return &osWriter{File: f, fs: o}, nil
}

func (o osFS) List(dir string) ([]string, error) {
	f, err := o.openDir(dir)
	if err != nil {
		return nil, err
	}
	names, err := f.Readdirnames(0)
	err = errors.Join(err, f.Close())
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	return names, nil
}

type osWriter struct {
	*os.File
	fs      osFS
	mapping []byte // from the last Map, or nil
}

func (w *osWriter) WriteAt(p []byte, off int64) (int, error) {
	n, err := w.File.WriteAt(p, off)
	return n, portable(err)
}

func (w *osWriter) Sync() error {
	if err := w.flush(); err != nil {
		return portable(err)
	}
	return pathError("sync", w.Name(), w.fs.checkLinked(w.Name()))
}

func (w *osWriter) Truncate(size int64) error {
	if err := w.unmap(); err != nil {
		return err
	}
	return portable(w.File.Truncate(size))
}

func (w *osWriter) Close() error { return errors.Join(w.unmap(), portable(w.File.Close())) }

// pathError names the operation and the file in err, unless it is nil.
func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return portable(&fs.PathError{Op: op, Path: name, Err: err})
}

// linkError is like pathError, for a call with two names.
func linkError(op, from, to string, err error) error {
	if err == nil {
		return nil
	}
	return portable(&os.LinkError{Op: op, Old: from, New: to, Err: err})
}
