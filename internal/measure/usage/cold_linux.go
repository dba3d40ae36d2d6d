package usage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// CanDrop returns an error if DropFiles would have no effect on dir.
func CanDrop(dir string) error {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	if kind := uint32(stat.Type); kind == unix.TMPFS_MAGIC || kind == unix.RAMFS_MAGIC {
		return fmt.Errorf("%s lies in memory, and so is never cold; use a directory on a disk", dir)
	}
	return nil
}

// SyncFiles writes the files directly in dir to the disk, so that they can be dropped.
func SyncFiles(dir string) error { return EachFile(dir, (*os.File).Sync) }

// DropFiles takes the files directly in dir out of the page cache. The kernel
// keeps pages that are not yet synced, or that another process has mapped.
func DropFiles(dir string) error {
	if err := releaseMapped(dir); err != nil {
		return err
	}
	return EachFile(dir, func(f *os.File) error {
		return os.NewSyscallError("fadvise", unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
	})
}

// releaseMapped lets go of the pages of this process's read-only mappings of
// files in dir. The mappings stay valid, and fault their pages in again. Nothing
// may unmap them meanwhile, or the advice could fall on other memory.
func releaseMapped(dir string) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	dir, err = filepath.EvalSymlinks(dir)
	if err != nil {
		return err
	}
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(maps)) {
		_, path, isFile := strings.Cut(line, " /")
		if !isFile || filepath.Dir("/"+path) != dir {
			continue
		}
		var start, end uintptr
		var mode string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &mode); err != nil {
			return fmt.Errorf("reading /proc/self/maps: %w", err)
		}
		if !strings.HasPrefix(mode, "r--") {
			continue
		}
		if _, _, errno := unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED); errno != 0 {
			return os.NewSyscallError("madvise", errno)
		}
	}
	return nil
}

// EachFile calls do with each file directly in dir, except a database's lock. It
// skips one that disappears meanwhile.
func EachFile(dir string, do func(*os.File) error) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		// Closing a descriptor of the lock file would release this process's fcntl lock on it.
		if !e.Type().IsRegular() || e.Name() == "LOCK" {
			continue
		}
		f, err := os.Open(filepath.Join(dir, e.Name()))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		if err := errors.Join(do(f), f.Close()); err != nil {
			return err
		}
	}
	return nil
}

// DiskReads returns the bytes that this process has read from disks so far, with
// what the kernel read ahead for it.
func DiskReads() int64 {
	var u unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &u) // fails only on bad arguments
	return int64(u.Inblock) * 512            //nolint:unconvert // int32 on 386
}
