//go:build unix

package vfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// held lists this process's locks. A classic fcntl lock does not exclude its
// own process, and closing any descriptor of the file drops it. So a held file
// is recognised by identity, under whatever name, before it is opened again.
var held struct {
	sync.Mutex
	locks []*fileLock
}

type fileLock struct {
	file *os.File
	id   fileID
}

func (o osFS) Lock(name string) (io.Closer, error) {
	held.Lock()
	defer held.Unlock()
	// If stat fails, the file is new or the open fails for the same reason.
	if info, err := o.stat(name); err == nil {
		if slices.ContainsFunc(held.locks, func(l *fileLock) bool { return l.id == idOf(&info.sys) }) {
			return nil, pathError("lock", name, ErrLocked)
		}
	}
	f, err := o.openLock(name)
	if err != nil {
		return nil, err
	}
	var st unix.Stat_t
	err = retry(func() error { return setLocks(f.Fd(), true) })
	if isConflict(err) {
		err = ErrLocked
	} else if err == nil {
		err = retry(func() error { return unix.Fstat(int(f.Fd()), &st) })
	}
	if err != nil {
		return nil, errors.Join(pathError("lock", name, err), f.Close())
	}
	l := &fileLock{file: f, id: idOf(&st)}
	held.locks = append(held.locks, l)
	if inside, ok := o.dir.inside(name); ok {
		o.dir.lock.Store(&heldLock{name: inside, id: l.id})
	}
	return l, nil
}

// openLock changes the owner only of a file that it has made itself.
func (o osFS) openLock(name string) (*os.File, error) {
	f, err := o.createNew(name)
	if errors.Is(err, fs.ErrExist) {
		return o.openFile(name, unix.O_RDWR|unix.O_CREAT)
	}
	return f, err
}

// isConflict reports whether a lock was refused because of another.
func isConflict(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) }

func (l *fileLock) Close() error {
	held.Lock()
	defer held.Unlock()
	i := slices.Index(held.locks, l)
	if i < 0 {
		return pathError("unlock", l.file.Name(), fs.ErrClosed)
	}
	held.locks = slices.Delete(held.locks, i, i+1)
	// Closing is not enough: a child between fork and exec shares the lock.
	err := retry(func() error { return setLocks(l.file.Fd(), false) })
	return errors.Join(pathError("unlock", l.file.Name(), err), l.file.Close())
}
