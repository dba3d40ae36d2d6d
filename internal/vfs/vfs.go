// Package vfs is the engine's only way to the file system, so that tests can replace
// it with one that crashes and fails.
//
// Nothing is durable until it is synced: a file's bytes by Writer.Sync, and
// its name (after Create, Rename, Link, Remove or Mkdir) by FS.SyncDir.
package vfs

import (
	"errors"
	"io"
	"io/fs"
)

// ErrLocked reports that another holder, in any process, has the lock.
var ErrLocked = errors.New("locked by another holder")

// FS is a file system. Its errors name the file and wrap the system's error.
type FS interface {
	// Create makes an empty file. A file of that name is unlinked first, never
	// truncated, because a checkpoint may share it.
	Create(name string) (Writer, error)
	// Open opens a file that may still be growing.
	Open(name string) (Reader, error)
	// OpenMapped opens a file that never changes. Where it can, it maps the
	// file and holds no descriptor; elsewhere it acts as Open.
	OpenMapped(name string) (Reader, error)
	Remove(name string) error
	// Rename atomically replaces a file, or moves a directory to a free name.
	Rename(from, to string) error
	Link(from, to string) error
	Mkdir(dir string) error
	// List returns the names in dir, sorted.
	List(dir string) ([]string, error)
	Stat(name string) (fs.FileInfo, error)
	SyncDir(dir string) error
	// Lock creates the file if need be and locks it against LevelDB, goleveldb
	// and this process. It fails at once with ErrLocked if one of them has it.
	Lock(name string) (io.Closer, error)
}

// Reader is an open file. It is safe for concurrent use, except for Close.
type Reader interface {
	io.ReaderAt
	io.Closer
	// Size is the file's length when it was opened.
	Size() int64
	// Bytes is the whole file if it is mapped, else nil. Touch it only under
	// Guard, and not after Close.
	Bytes() []byte
}

// Writer is a file being written. Sync may run beside any call but Close.
type Writer interface {
	io.WriterAt
	io.Closer
	// Sync makes the bytes and the length durable, mapped writes included.
	Sync() error
	// StartSync asks for a written range to be sent to the disk without
	// waiting. It is a hint and promises nothing: Sync reports any failure.
	StartSync(off, n int64)
	Truncate(size int64) error
	// CanMap reports whether Map is safe here: overwriting written bytes needs
	// no new space, and mappings are coherent with reads, writes and Sync.
	CanMap() bool
	// Map returns n already written bytes at off as shared memory, to be
	// touched only under Guard. off is a multiple of MapAlign. A file has one
	// mapping at a time: Map, Truncate and Close end the last one.
	Map(off int64, n int) ([]byte, error)
}

// MapAlign is a multiple of every supported system's page size.
const MapAlign = 64 << 10
