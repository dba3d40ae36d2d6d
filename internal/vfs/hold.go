package vfs

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
)

// ErrRemoved reports that a held directory's files were taken from under it.
var ErrRemoved = errors.New("the open database's files have been removed or replaced, so nothing more can be stored in it")

// Hold returns a view of fsys in which the names inside dir lead to the directory
// that has that name now, wherever it moves. Once the closer is closed they give
// the error closed. Other names mean what they do in fsys.
//
// After a Lock in the directory, changes and syncs fail with ErrRemoved if the
// locked file is gone, since the directory may then have another writer.
// What root creates there gets the directory's owner.
//
// Only Unix needs this. Windows does not move or remove a directory with an open
// lock file, and there, as for any other FS, the view is fsys itself.
func Hold(fsys FS, dir string, closed error) (FS, io.Closer, error) {
	if _, ok := fsys.(osFS); ok {
		return hold(filepath.Clean(dir), closed)
	}
	return fsys, nothingHeld{}, nil
}

type nothingHeld struct{}

func (nothingHeld) Close() error { return nil }

// Audience is who may read a database. The zero value is everyone.
type Audience struct {
	denied fs.FileMode // the permissions that a copy's directory may not give
	group  uint32      // that the remaining group permissions are for
}

// AudienceOf returns who may read the file name in dir.
func AudienceOf(fsys FS, dir, name string) (Audience, error) {
	if o, ok := fsys.(osFS); ok {
		return o.audienceOf(dir, name)
	}
	return Audience{}, nil
}

// Restrict closes the directory that fsys holds, and the files made in it from
// now on, to those outside a. Unless the directory is new, permissions that already
// keep the world out are somebody's choice, and stay.
func Restrict(fsys FS, a Audience, isNew bool) error {
	if o, ok := fsys.(osFS); ok {
		return o.restrict(a, isNew)
	}
	return nil
}

// Share links a file of source into the directory that target holds. It fails if
// the file cannot have that directory's owner, as a copy would.
func Share(source FS, from string, target FS, to string) error {
	if o, ok := target.(osFS); ok {
		if _, onDisk := source.(osFS); !onDisk {
			return pathError("link", to, errors.ErrUnsupported)
		}
		info, err := source.Stat(from)
		if err != nil {
			return err
		}
		if !o.ownsLike(info) {
			return pathError("link", to, fs.ErrPermission)
		}
	}
	return source.Link(from, to)
}
