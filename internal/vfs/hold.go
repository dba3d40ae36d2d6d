package vfs

import (
	"errors"
	"io"
	"path/filepath"
)

// ErrRemoved reports that the files of a held directory were removed or replaced.
var ErrRemoved = errors.New("the open database's files have been removed or replaced, so nothing more can be stored in it")

// Hold returns a view of fsys that is tied to the directory dir, not to its name. Paths
// inside dir keep leading to that directory even if it is renamed. Once the closer is
// closed, they fail with the error closed. Other paths mean what they do in fsys.
//
// After a Lock in the directory, changes and syncs fail with ErrRemoved if the
// locked file is gone, since the directory may then have another writer.
// Files that root creates there get the directory's owner.
//
// Only Unix needs this. Windows does not move or remove a directory with an open
// lock file. There, and for any FS but OS, the view is fsys itself.
func Hold(fsys FS, dir string, closed error) (FS, io.Closer, error) {
	if _, ok := fsys.(osFS); ok {
		return hold(filepath.Clean(dir), closed)
	}
	return fsys, nothingHeld{}, nil
}

type nothingHeld struct{}

func (nothingHeld) Close() error { return nil }
