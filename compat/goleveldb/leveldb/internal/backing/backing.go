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

// Lender is a Storage that dashkv can use. A type that embeds a Storage is not
// one, so no wrapper is ever bypassed in silence.
type Lender interface {
	// Lend gives a database the place, until giveBack. A writer locks the
	// directory itself, so the storage lets go of its own lock meanwhile.
	Lend(write bool) (place Place, giveBack func() error, err error)
}

// Lock locks dir as goleveldb does: for one writer, or for any number of readers.
// If others are in the way, the error is ErrHeld.
func Lock(dir string, shared bool) (io.Closer, error) {
	if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	return lockFile(filepath.Join(dir, "LOCK"), shared)
}
