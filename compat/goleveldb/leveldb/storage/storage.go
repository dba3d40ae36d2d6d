// Package storage names where a database lives: in a directory, or in memory.
//
// dashkv reaches its files by itself. So leveldb.Open takes only a Storage that
// this package made, and refuses any other, also one that wraps such a Storage.
package storage

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"
)

// These are never wrapped, so == finds them.
var (
	ErrInvalidFile = errors.New("leveldb/storage: invalid file for argument")
	ErrLocked      = errors.New("leveldb/storage: already locked")
	ErrClosed      = errors.New("leveldb/storage: closed")
)

// ErrCorrupted reports a damaged file.
type ErrCorrupted struct {
	Fd  FileDesc
	Err error
}

func (e *ErrCorrupted) Error() string {
	if e.Fd.Zero() {
		return e.Err.Error()
	}
	return fmt.Sprintf("%v [file=%v]", e.Err, e.Fd)
}

// FileType is a kind of file, or a set of kinds.
type FileType int

// The kinds of file.
const (
	TypeManifest FileType = 1 << iota
	TypeJournal
	TypeTable
	TypeTemp

	TypeAll = TypeTemp<<1 - 1
)

var fileTypes = map[FileType]struct{ name, pattern string }{
	TypeManifest: {"manifest", "MANIFEST-%06d"},
	TypeJournal:  {"journal", "%06d.log"},
	TypeTable:    {"table", "%06d.ldb"},
	TypeTemp:     {"temp", "%06d.tmp"},
}

func (t FileType) String() string {
	if kind, ok := fileTypes[t]; ok {
		return kind.name
	}
	return fmt.Sprintf("<unknown:%d>", int(t))
}

// FileDesc identifies a numbered file.
type FileDesc struct {
	Type FileType
	Num  int64
}

// String returns the file's name.
func (fd FileDesc) String() string {
	if kind, ok := fileTypes[fd.Type]; ok {
		return fmt.Sprintf(kind.pattern, fd.Num)
	}
	return fmt.Sprintf("%#x-%d", fd.Type, fd.Num)
}

// Zero reports whether fd is the zero value.
func (fd FileDesc) Zero() bool { return fd == FileDesc{} }

// FileDescOk reports whether fd can name a file.
func FileDescOk(fd FileDesc) bool {
	_, known := fileTypes[fd.Type]
	return known && fd.Num >= 0
}

// Syncer makes what has been written durable.
type Syncer interface {
	Sync() error
}

// Reader is a file that is open for reading.
type Reader interface {
	io.ReadSeeker
	io.ReaderAt
	io.Closer
}

// Writer is a file that is open for writing.
type Writer interface {
	io.WriteCloser
	Syncer
}

// Locker is a lock that is held.
type Locker interface {
	Unlock()
}

// Storage is the files of one database. It is safe for concurrent use.
type Storage interface {
	// Lock fails with ErrLocked until the last Locker has been unlocked. An open
	// database holds one.
	Lock() (Locker, error)
	// Log adds a line to the LOG file, if there is one.
	Log(str string)
	// SetMeta atomically makes fd the current MANIFEST.
	SetMeta(fd FileDesc) error
	// GetMeta returns the current MANIFEST, or os.ErrNotExist.
	GetMeta() (FileDesc, error)
	// List returns the files of the kinds in ft.
	List(ft FileType) ([]FileDesc, error)
	Open(fd FileDesc) (Reader, error)
	// Create makes a file, or empties it.
	Create(fd FileDesc) (Writer, error)
	Remove(fd FileDesc) error
	Rename(oldfd, newfd FileDesc) error
	Close() error
}

// exclusive implements Storage.Lock.
type exclusive struct{ holder atomic.Pointer[hold] }

type hold struct{ of *exclusive }

func (e *exclusive) Lock() (Locker, error) {
	h := &hold{e}
	if !e.holder.CompareAndSwap(nil, h) {
		return nil, ErrLocked
	}
	return h, nil
}

func (h *hold) Unlock() { h.of.holder.CompareAndSwap(h, nil) }
