package vfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/windows"
)

const (
	readWrite = windows.GENERIC_READ | windows.GENERIC_WRITE
	// shareAll lets a writer remove files that a reader elsewhere has open.
	shareAll = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
)

func openHandle(name string, access, share, creation, flags uint32) (windows.Handle, error) {
	path, err := windows.UTF16PtrFromString(name)
	if err != nil {
		return windows.InvalidHandle, pathError("open", name, err)
	}
	h, err := windows.CreateFile(path, access, share, nil, creation, flags, 0)
	return h, pathError("open", name, err)
}

func openFile(name string, access, share, creation, flags uint32) (*os.File, error) {
	h, err := openHandle(name, access, share, creation, flags)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(h), name), nil
}

func (osFS) createNew(name string) (*os.File, error) {
	return openFile(name, readWrite, shareAll, windows.CREATE_NEW, windows.FILE_ATTRIBUTE_NORMAL)
}

func (osFS) openDir(name string) (*os.File, error) { return os.Open(name) }
func (osFS) Link(from, to string) error            { return portable(os.Link(from, to)) }
func (osFS) Mkdir(dir string) error                { return portable(os.Mkdir(dir, dirMode)) }
func (osFS) Stat(name string) (fs.FileInfo, error) { return os.Stat(name) }

// checkLinked fails if a file has been removed, which shareAll allows while it is open.
func (osFS) checkLinked(name string) error {
	if _, err := os.Lstat(name); errors.Is(err, fs.ErrNotExist) {
		return ErrRemoved
	}
	return nil
}

// portable makes a full disk match syscall.ENOSPC, as it does on other systems.
func portable(err error) error {
	if errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL) {
		return diskFull{err}
	}
	return err
}

type diskFull struct{ error }

func (e diskFull) Unwrap() []error { return []error{e.error, syscall.ENOSPC} }

// OpenMapped does not map, because a mapped file could not be removed.
func (o osFS) OpenMapped(name string) (Reader, error) { return o.Open(name) }

// HoldLimit is how many files from OS.OpenMapped a process can sensibly hold
// at once. Windows allows millions of handles.
func HoldLimit() int { return 1 << 15 }

// retryWhileInUse repeats call for about half a second while the file is in use:
// virus scanners, indexers and readers of CURRENT hold files for a moment.
func retryWhileInUse(call func() error) error {
	for wait := time.Millisecond; ; wait *= 2 {
		err := call()
		inUse := errors.Is(err, windows.ERROR_SHARING_VIOLATION) || errors.Is(err, windows.ERROR_ACCESS_DENIED)
		if !inUse || wait > 256*time.Millisecond {
			return err
		}
		time.Sleep(wait)
	}
}

func (osFS) Remove(name string) error {
	return retryWhileInUse(func() error { return os.Remove(name) })
}

func (osFS) Rename(from, to string) error {
	err := retryWhileInUse(func() error {
		src, err := windows.UTF16PtrFromString(from)
		if err != nil {
			return err
		}
		dst, err := windows.UTF16PtrFromString(to)
		if err != nil {
			return err
		}
		flags := uint32(windows.MOVEFILE_WRITE_THROUGH)
		if info, err := os.Lstat(from); err != nil || !info.IsDir() {
			flags |= windows.MOVEFILE_REPLACE_EXISTING
		}
		return windows.MoveFileEx(src, dst, flags)
	})
	return linkError("rename", from, to, err)
}

// SyncDir flushes the directory where Windows allows it. Elsewhere names are
// as durable as the file system's own journal makes them.
func (osFS) SyncDir(dir string) error {
	f, err := openFile(dir, windows.GENERIC_WRITE, shareAll, windows.OPEN_EXISTING, windows.FILE_FLAG_BACKUP_SEMANTICS)
	if err == nil {
		err = errors.Join(f.Sync(), f.Close())
	}
	if errors.Is(err, windows.ERROR_ACCESS_DENIED) || errors.Is(err, windows.ERROR_INVALID_FUNCTION) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return portable(err)
}

// Lock opens the file without sharing. LevelDB and goleveldb keep it open for
// as long as they hold the directory, so each side's open fails the other's.
func (osFS) Lock(name string) (io.Closer, error) {
	f, err := openFile(name, readWrite, 0, windows.OPEN_ALWAYS, windows.FILE_ATTRIBUTE_NORMAL)
	if errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return nil, pathError("lock", name, ErrLocked)
	}
	if err != nil {
		return nil, err
	}
	return f, nil
}
