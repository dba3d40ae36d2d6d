package leveldb

import (
	stderrors "errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/internal/backing"
	"github.com/syndtr/goleveldb/leveldb/storage"
)

// These are never wrapped, so == finds them.
var (
	ErrNotFound         = errors.ErrNotFound
	ErrReadOnly         = errors.New("leveldb: read-only mode")
	ErrSnapshotReleased = errors.New("leveldb: snapshot released")
	ErrIterReleased     = errors.New("leveldb: iterator released")
	ErrClosed           = errors.New("leveldb: closed")
)

// ErrBatchCorrupted, inside an errors.ErrCorrupted, says why Batch.Load failed.
type ErrBatchCorrupted struct {
	Reason string
}

func (e *ErrBatchCorrupted) Error() string { return "leveldb: batch corrupted: " + e.Reason }

// ErrManifestCorrupted, inside an errors.ErrCorrupted, says how the MANIFEST is damaged.
type ErrManifestCorrupted struct {
	Field  string
	Reason string
}

func (e *ErrManifestCorrupted) Error() string {
	return fmt.Sprintf("leveldb: manifest corrupted (field '%s'): %s", e.Field, e.Reason)
}

// ErrInternalKeyCorrupted is never returned: a damaged key is a damaged table.
type ErrInternalKeyCorrupted struct {
	Ikey   []byte
	Reason string
}

func (e *ErrInternalKeyCorrupted) Error() string {
	return fmt.Sprintf("leveldb: internal key %q corrupted: %s", e.Ikey, e.Reason)
}

// translate gives an error of dashkv's the form that goleveldb's callers test for.
//
// Many of them answer corruption with RecoverFile. So only damage takes that
// form, and a wrong comparer, another engine's files or a later format do not.
func translate(err error) error {
	switch {
	case err == nil:
		return nil
	case stderrors.Is(err, db.ErrNotFound):
		return ErrNotFound
	case stderrors.Is(err, db.ErrClosed):
		return ErrClosed
	case stderrors.Is(err, db.ErrReadOnly):
		return ErrReadOnly
	case stderrors.Is(err, db.ErrLocked):
		return backing.ErrLocked
	case stderrors.Is(err, db.ErrCorrupt):
		return corrupted(err)
	}
	return err
}

// Package db describes damage only in the text of its error. These find the
// file's number and extension there, and tell whether the file is missing.
var (
	damagedFile  = regexp.MustCompile(`(\d+)(\.\w+)? is damaged`)
	missingTable = regexp.MustCompile(`lists it, but it is missing`)
)

func corrupted(err error) error {
	match := damagedFile.FindStringSubmatch(err.Error())
	if match == nil {
		return &errors.ErrCorrupted{Err: err}
	}
	num, _ := strconv.ParseInt(match[1], 10, 64) // the pattern admits only digits
	fd := storage.FileDesc{Type: storage.TypeTable, Num: num}
	switch extension := match[2]; {
	case extension == "":
		fd.Type = storage.TypeManifest
		err = &ErrManifestCorrupted{Field: "record", Reason: err.Error()}
	case extension == ".log":
		fd.Type = storage.TypeJournal
	case missingTable.MatchString(err.Error()):
		err = &errors.ErrMissingFiles{Fds: []storage.FileDesc{fd}}
	}
	return &errors.ErrCorrupted{Fd: fd, Err: err}
}
