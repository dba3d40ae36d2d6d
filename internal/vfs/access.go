package vfs

import (
	"errors"
	"io/fs"
)

// Audience says who may read a database, so that a copy can be made no more readable
// than the original. The zero value is everyone.
type Audience struct {
	denied fs.FileMode // the permissions that a copy's directory must not give
	group  uint32      // the only group that may get the remaining group permissions
}

// AudienceOf returns who may read the file name in dir.
func AudienceOf(fsys FS, dir, name string) (Audience, error) {
	if o, ok := fsys.(osFS); ok {
		return o.audienceOf(dir, name)
	}
	return Audience{}, nil
}

// Restrict takes permissions away from the directory that fsys holds, and from the files
// made in it later, so that nobody outside a can read them. An existing directory that is
// already closed to other users keeps its permissions, since somebody chose them.
func Restrict(fsys FS, a Audience, isNew bool) error {
	if o, ok := fsys.(osFS); ok {
		return o.restrict(a, isNew)
	}
	return nil
}

// Share makes a hard link to a file of source in the directory that target holds. It
// fails if a copy would get a different owner than the file has.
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
