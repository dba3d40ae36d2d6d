//go:build unix

package vfs

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// heldDir is a directory that is reached through its descriptor.
type heldDir struct {
	path     string
	owner    *owner // to give new files to, or nil to leave them the process's
	fileMode uint32 // changes only before the view is shared
	lock     atomic.Pointer[heldLock]

	mu     sync.RWMutex // held for reading while fd is in use
	fd     int          // -1 once closed
	closed error
}

// heldLock is the lock file of a held directory.
type heldLock struct {
	name string
	id   fileID
}

type fileID struct{ device, inode uint64 }

func idOf(st *unix.Stat_t) fileID {
	return fileID{device: uint64(st.Dev), inode: uint64(st.Ino)} //nolint:unconvert // the types depend on the system
}

func hold(path string, closed error) (FS, io.Closer, error) {
	fd, err := osFS{}.openFD(path, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, nil, err
	}
	var st unix.Stat_t
	if err := retry(func() error { return unix.Fstat(fd, &st) }); err != nil {
		return nil, nil, pathError("stat", path, errors.Join(err, unix.Close(fd)))
	}
	d := &heldDir{path: path, fd: fd, closed: closed, fileMode: fileMode, owner: ownerToInherit(&st)}
	return osFS{d}, d, nil
}

func (d *heldDir) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	fd := d.fd
	if fd < 0 {
		return pathError("close", d.path, fs.ErrClosed)
	}
	d.fd = -1
	return pathError("close", d.path, unix.Close(fd))
}

// inside returns name relative to d, if it lies in d. d may be nil.
func (d *heldDir) inside(name string) (string, bool) {
	switch {
	case d == nil:
		return name, false
	case name == d.path:
		return ".", true
	case d.path == ".":
		return name, filepath.IsLocal(name)
	}
	rest, ok := strings.CutPrefix(name, strings.TrimSuffix(d.path, "/"))
	if ok && strings.HasPrefix(rest, "/") {
		return rest[1:], true
	}
	return name, false
}

// atPath is a path as openat and its relatives take it: a directory and a name within it.
type atPath struct {
	dir  int
	name string
}

// intent is whether a call changes a directory.
type intent bool

const (
	reading  intent = false
	changing intent = true
)

// at makes a system call on a name, in the held directory if it lies there.
func (o osFS) at(name string, why intent, call func(atPath) error) error {
	return o.between(name, name, why, func(p, _ atPath) error { return call(p) })
}

// between is like at, for a call with two names. why applies to the second.
func (o osFS) between(from, to string, why intent, call func(from, to atPath) error) error {
	d := o.dir
	source, sourceHeld := d.inside(from)
	target, targetHeld := d.inside(to)
	places := [2]atPath{{dir: unix.AT_FDCWD, name: source}, {dir: unix.AT_FDCWD, name: target}}
	if sourceHeld || targetHeld {
		d.mu.RLock()
		defer d.mu.RUnlock()
		if d.fd < 0 {
			return d.closed
		}
	}
	if sourceHeld {
		places[0].dir = d.fd
	}
	if targetHeld {
		places[1].dir = d.fd
	}
	if targetHeld && why == changing {
		if err := d.checkLock(); err != nil {
			return err
		}
	}
	return retry(func() error { return call(places[0], places[1]) })
}

// checkLock fails if the lock file is no longer in d. The caller holds mu.
func (d *heldDir) checkLock() error {
	lock := d.lock.Load()
	if lock == nil {
		return nil
	}
	var st unix.Stat_t
	err := retry(func() error { return unix.Fstatat(d.fd, lock.name, &st, 0) })
	if errors.Is(err, unix.ENOENT) || err == nil && idOf(&st) != lock.id {
		return ErrRemoved
	}
	return err
}

// checkLinked fails if a file of the held directory has been removed. The system would
// sync such a file without an error, though nobody can open it again.
func (o osFS) checkLinked(name string) error {
	if _, held := o.dir.inside(name); !held {
		return nil
	}
	err := o.at(name, changing, func(p atPath) error { return unix.Faccessat(p.dir, p.name, unix.F_OK, 0) })
	switch {
	case errors.Is(err, unix.ENOENT):
		return ErrRemoved
	case errors.Is(err, unix.EACCES): // the call judges by the real user, who may be another
		return nil
	}
	return err
}
