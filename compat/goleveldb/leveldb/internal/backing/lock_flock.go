//go:build unix && !aix && !solaris

package backing

import (
	"errors"
	"io"
	"os"
	"syscall"
)

// ErrLocked is the system's bare error for a lock that another holds.
var ErrLocked error = syscall.EAGAIN

type flock struct{ file *os.File }

func lockFile(path string, shared bool) (io.Closer, error) {
	mode, how := os.O_RDWR, syscall.LOCK_EX
	if shared {
		mode, how = os.O_RDONLY, syscall.LOCK_SH
	}
	file, err := os.OpenFile(path, mode|os.O_CREATE, 0o644)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), how|syscall.LOCK_NB); err != nil {
		_ = file.Close() // nothing was written, and callers compare err with ==
		return nil, err
	}
	return flock{file}, nil
}

// Close unlocks first, because a child between fork and exec shares the lock.
func (l flock) Close() error {
	return errors.Join(syscall.Flock(int(l.file.Fd()), syscall.LOCK_UN), l.file.Close())
}
