// Package errors holds the errors that programs test for.
package errors

import (
	"errors"

	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// These are never wrapped, so == finds them.
var (
	ErrNotFound    = New("leveldb: not found")
	ErrReleased    = util.ErrReleased
	ErrHasReleaser = util.ErrHasReleaser
)

// New is the standard library's errors.New.
func New(text string) error { return errors.New(text) }

// ErrCorrupted reports damaged data. Fd is zero if no file is to blame.
type ErrCorrupted struct {
	Fd  storage.FileDesc
	Err error
}

func (e *ErrCorrupted) Error() string { return (*storage.ErrCorrupted)(e).Error() }

// NewErrCorrupted returns an *ErrCorrupted.
func NewErrCorrupted(fd storage.FileDesc, err error) error { return &ErrCorrupted{Fd: fd, Err: err} }

// IsCorrupted reports whether err itself, and not an error that it wraps, reports damage.
func IsCorrupted(err error) bool {
	switch err.(type) { //nolint:errorlint // goleveldb does not unwrap
	case *ErrCorrupted, *storage.ErrCorrupted:
		return true
	default:
		return false
	}
}

// SetFd blames the file fd, if err is an *ErrCorrupted. It returns err.
func SetFd(err error, fd storage.FileDesc) error {
	if damage, ok := err.(*ErrCorrupted); ok { //nolint:errorlint // goleveldb does not unwrap
		damage.Fd = fd
	}
	return err
}

// ErrMissingFiles, inside an ErrCorrupted, lists tables that have gone.
type ErrMissingFiles struct {
	Fds []storage.FileDesc
}

func (e *ErrMissingFiles) Error() string { return "file missing" }
