// Package backing is what packages storage and leveldb share: the place of a
// database, its lock and its LOG file.
package backing

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/dashkv/dashkv/db"
)

// ErrReadOnly refuses a change to a storage that was opened read-only.
var ErrReadOnly = errors.New("leveldb/storage: storage is read-only")

// Place is where a database lives.
type Place struct {
	Dir    string
	Memory *db.Memory // nil on disk
}

// Lender is a Storage that dashkv can use. A type that embeds a Storage does not
// get this method, so a user's wrapper is refused and never silently bypassed.
type Lender interface {
	// Lend lets a database use the place until it calls giveBack. A writable
	// engine locks the directory itself, so the storage drops its lock meanwhile.
	Lend(write bool) (place Place, giveBack func() error, err error)
}

// Lock locks dir as goleveldb does: for one writer, or for any number of readers.
// If another holds the lock, the error is ErrLocked.
func Lock(dir string, shared bool) (io.Closer, error) {
	if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	return lockFile(filepath.Join(dir, "LOCK"), shared)
}
