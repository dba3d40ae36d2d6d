package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path/filepath"
	"syscall"
)

// ReadFile returns the bytes that a file held when it was opened, or fewer if
// it has been cut since.
func ReadFile(fsys FS, name string) ([]byte, error) {
	r, err := fsys.Open(name)
	if err != nil {
		return nil, err
	}
	if r.Size() > math.MaxInt32 {
		return nil, errors.Join(pathError("read", name, syscall.EFBIG), r.Close())
	}
	data := make([]byte, r.Size())
	n, err := r.ReadAt(data, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	err = errors.Join(err, r.Close())
	if err != nil {
		return nil, err
	}
	return data[:n], nil
}

// WriteFile creates a file with data and syncs it. The caller syncs the
// directory, and removes what a failure leaves.
func WriteFile(fsys FS, name string, data []byte) error {
	return create(fsys, name, func(w Writer) error {
		_, err := w.WriteAt(data, 0)
		return err
	})
}

// Copy streams from.Size() bytes into a new file and syncs it. The caller
// syncs the directory, and removes what a failure leaves.
func Copy(fsys FS, from Reader, to string) error {
	return create(fsys, to, func(w Writer) error {
		size := from.Size()
		buf := make([]byte, min(size, 256<<10))
		for off := int64(0); off < size; off += int64(len(buf)) {
			buf = buf[:min(int64(len(buf)), size-off)]
			if n, err := from.ReadAt(buf, off); n < len(buf) {
				if errors.Is(err, io.EOF) {
					err = io.ErrUnexpectedEOF
				}
				return fmt.Errorf("copy to %s: %w", to, err)
			}
			if _, err := w.WriteAt(buf, off); err != nil {
				return err
			}
		}
		return nil
	})
}

func create(fsys FS, name string, fill func(Writer) error) error {
	w, err := fsys.Create(name)
	if err != nil {
		return err
	}
	err = fill(w)
	if err == nil {
		err = w.Sync()
	}
	return errors.Join(err, w.Close())
}

// MkdirAll makes dir and its missing parents, and makes each new name durable.
func MkdirAll(fsys FS, dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Join(dir, "..")
	info, err := fsys.Stat(dir)
	switch {
	case err == nil && !info.IsDir():
		return pathError("mkdir", dir, syscall.ENOTDIR)
	case err == nil:
		// If it is empty, an earlier call may have made it and crashed before the sync.
		// If it is not readable, no such call made it.
		names, err := fsys.List(dir)
		if err == nil && len(names) == 0 {
			err = fsys.SyncDir(parent)
		}
		if errors.Is(err, fs.ErrPermission) {
			return nil
		}
		return err
	case !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir):
		return err
	}
	if err := MkdirAll(fsys, filepath.Dir(dir)); err != nil {
		return err
	}
	if err := fsys.Mkdir(dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return fsys.SyncDir(parent)
}
