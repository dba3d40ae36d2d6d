//go:build unix

package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// Every call that takes a name is here, and goes through osFS.at.

func (o osFS) openFD(name string, flags int) (fd int, err error) {
	mode := uint32(fileMode)
	if _, held := o.dir.inside(name); held {
		mode = o.dir.fileMode
	}
	err = o.at(name, flags&unix.O_CREAT != 0, func(p atPath) (err error) {
		fd, err = unix.Openat(p.dir, p.name, flags|unix.O_CLOEXEC, mode)
		return err
	})
	return fd, pathError("open", name, err)
}

// openFile saves the system calls with which os.OpenFile offers every file to
// the network poller.
func (o osFS) openFile(name string, flags int) (*os.File, error) {
	fd, err := o.openFD(name, flags)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

func (o osFS) Open(name string) (Reader, error) {
	f, err := o.openFile(name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &osReader{File: f, size: info.Size()}, nil
}

func (o osFS) openDir(name string) (*os.File, error) {
	return o.openFile(name, unix.O_RDONLY|unix.O_DIRECTORY)
}

func (o osFS) createNew(name string) (*os.File, error) {
	f, err := o.openFile(name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
	if err != nil {
		return nil, err
	}
	if err := o.adopt(name, f); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Remove takes an empty directory too.
func (o osFS) Remove(name string) error {
	return pathError("remove", name, o.at(name, changing, func(p atPath) error {
		err := unix.Unlinkat(p.dir, p.name, 0)
		if !errors.Is(err, unix.EISDIR) && !errors.Is(err, unix.EPERM) { // Linux gives the first for a directory
			return err
		}
		if dirErr := unix.Unlinkat(p.dir, p.name, unix.AT_REMOVEDIR); !errors.Is(dirErr, unix.ENOTDIR) {
			return dirErr
		}
		return err
	}))
}

func (o osFS) Rename(from, to string) error {
	return linkError("rename", from, to, o.between(from, to, changing, func(from, to atPath) error {
		var st unix.Stat_t
		if unix.Fstatat(to.dir, to.name, &st, unix.AT_SYMLINK_NOFOLLOW) == nil && st.Mode&unix.S_IFMT == unix.S_IFDIR {
			return unix.EEXIST // the system would replace an empty one
		}
		return unix.Renameat(from.dir, from.name, to.dir, to.name)
	}))
}

func (o osFS) Link(from, to string) error {
	return linkError("link", from, to, o.between(from, to, changing, func(from, to atPath) error {
		return unix.Linkat(from.dir, from.name, to.dir, to.name, 0)
	}))
}

func (o osFS) Mkdir(dir string) error {
	err := o.at(dir, changing, func(p atPath) error { return unix.Mkdirat(p.dir, p.name, dirMode) })
	if _, held := o.dir.inside(dir); err != nil || !held || o.dir.owner == nil {
		return pathError("mkdir", dir, err)
	}
	f, err := o.openFile(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	return errors.Join(o.adopt(dir, f), f.Close())
}

func (o osFS) SyncDir(dir string) error {
	f, err := o.openDir(dir)
	if err != nil {
		return err
	}
	err = f.Sync()
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil // some network and FUSE file systems have no such operation
	}
	return errors.Join(err, f.Close())
}

func (o osFS) Stat(name string) (fs.FileInfo, error) {
	info, err := o.stat(name)
	if err != nil {
		return nil, err
	}
	return info, nil
}

func (o osFS) stat(name string) (*fileInfo, error) {
	info := &fileInfo{name: filepath.Base(name)}
	err := o.at(name, reading, func(p atPath) error { return unix.Fstatat(p.dir, p.name, &info.sys, 0) })
	return info, pathError("stat", name, err)
}

// fileInfo stands in for package os's, which only a path or an open file can give.
type fileInfo struct {
	name string
	sys  unix.Stat_t
}

func (i *fileInfo) Name() string       { return i.name }
func (i *fileInfo) Size() int64        { return i.sys.Size }
func (i *fileInfo) IsDir() bool        { return i.sys.Mode&unix.S_IFMT == unix.S_IFDIR }
func (i *fileInfo) ModTime() time.Time { return time.Unix(i.sys.Mtim.Unix()) }
func (i *fileInfo) Sys() any           { return &i.sys }

func (i *fileInfo) Mode() fs.FileMode {
	mode := fs.FileMode(i.sys.Mode) & fs.ModePerm
	if i.IsDir() {
		mode |= fs.ModeDir
	} else if i.sys.Mode&unix.S_IFMT != unix.S_IFREG {
		mode |= fs.ModeIrregular
	}
	if i.sys.Mode&unix.S_ISGID != 0 {
		mode |= fs.ModeSetgid
	}
	if i.sys.Mode&unix.S_ISVTX != 0 {
		mode |= fs.ModeSticky
	}
	return mode
}
