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
	id   fs.FileInfo
}

func (osFS) Lock(name string) (io.Closer, error) {
	held.Lock()
	defer held.Unlock()
	// If Stat fails, the file is new or the open fails for the same reason.
	if id, err := os.Stat(name); err == nil {
		if slices.ContainsFunc(held.locks, func(l *fileLock) bool { return os.SameFile(l.id, id) }) {
			return nil, pathError("lock", name, ErrLocked)
		}
	}
	f, err := openFile(name, unix.O_RDWR|unix.O_CREAT)
	if err != nil {
		return nil, err
	}
	id, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	if err := retry(func() error { return setLocks(f.Fd(), true) }); err != nil {
		if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
			err = ErrLocked
		}
		return nil, errors.Join(pathError("lock", name, err), f.Close())
	}
	l := &fileLock{f, id}
	held.locks = append(held.locks, l)
	return l, nil
}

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
