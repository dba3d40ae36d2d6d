package vfs

import (
	"errors"
	"io/fs"
	"os"
	"slices"
)

// OS is the operating system's file system.
var OS FS = osFS{}

const (
	fileMode = 0o644
	dirMode  = 0o755
)

type osFS struct{}

func (o osFS) Create(name string) (Writer, error) {
	f, err := createNew(name)
	if errors.Is(err, fs.ErrExist) {
		if err = o.Remove(name); err == nil {
			f, err = createNew(name)
		}
	}
	if err != nil {
		return nil, err
	}
	return &osWriter{File: f}, nil
}

func (osFS) Open(name string) (Reader, error) {
	f, err := openRead(name)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &osReader{f, info.Size()}, nil
}

func (osFS) List(dir string) ([]string, error) {
	f, err := openDir(dir)
	if err != nil {
		return nil, err
	}
	names, err := f.Readdirnames(0)
	if err = errors.Join(err, f.Close()); err != nil {
		return nil, err
	}
	slices.Sort(names)
	return names, nil
}

func (osFS) Link(from, to string) error            { return os.Link(from, to) }
func (osFS) Mkdir(dir string) error                { return os.Mkdir(dir, dirMode) }
func (osFS) Stat(name string) (fs.FileInfo, error) { return os.Stat(name) }

// osReader reads with a system call each time.
type osReader struct {
	*os.File
	size int64
}

func (r *osReader) Size() int64   { return r.size }
func (r *osReader) Bytes() []byte { return nil }

type osWriter struct {
	*os.File
	mapping []byte // from the last Map, or nil
}

func (w *osWriter) Truncate(size int64) error {
	if err := w.unmap(); err != nil {
		return err
	}
	return w.File.Truncate(size)
}

func (w *osWriter) Close() error { return errors.Join(w.unmap(), w.File.Close()) }

// pathError names the operation and the file in err, unless it is nil.
func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
