//go:build !windows && (!unix || aix || solaris)

package backing

import (
	"errors"
	"fmt"
	"io"
)

// ErrLocked is the error for a lock that another holds.
var ErrLocked = errors.New("leveldb/storage: the directory is locked")

func lockFile(path string, _ bool) (io.Closer, error) {
	return nil, fmt.Errorf("leveldb/storage: this system has no flock for %s: %w", path, errors.ErrUnsupported)
}
