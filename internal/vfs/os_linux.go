package vfs

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// flush uses fdatasync, which skips the journal when only times have changed.
func (w *osWriter) flush() error {
	return pathError("sync", w.Name(), retry(func() error { return unix.Fdatasync(int(w.Fd())) }))
}

func (w *osWriter) StartSync(off, n int64) {
	// Without a WAIT flag this leaves any write error for Sync to report.
	_ = unix.SyncFileRange(int(w.Fd()), off, n, unix.SYNC_FILE_RANGE_WRITE)
}

func (w *osWriter) CanMap() bool {
	var st unix.Statfs_t
	if unix.Fstatfs(int(w.Fd()), &st) != nil {
		return false
	}
	switch int64(st.Type) { //nolint:unconvert // the type depends on the architecture
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.TMPFS_MAGIC:
		return true
	case unix.OVERLAYFS_SUPER_MAGIC:
		// An overlay hides the type of its upper layer but passes on its other
		// figures: btrfs counts no inodes, and ZFS gives its record size. If
		// this guesses wrong, a full disk is ErrFault instead of ENOSPC.
		return st.Files != 0 && st.Bsize <= 4096
	}
	return false
}

func (w *osWriter) Map(off int64, n int) ([]byte, error) {
	if err := w.unmap(); err != nil {
		return nil, err
	}
	data, err := unix.Mmap(int(w.Fd()), off, n, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, pathError("mmap", w.Name(), err)
	}
	w.mapping = data
	return data, nil
}

func (w *osWriter) unmap() error {
	data := w.mapping
	if data == nil {
		return nil
	}
	w.mapping = nil
	return pathError("munmap", w.Name(), unix.Munmap(data))
}

var mappingLimit = sync.OnceValue(func() int {
	if text, err := os.ReadFile("/proc/sys/vm/max_map_count"); err == nil {
		if n, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
			return n
		}
	}
	return 65530 // the kernel's default
})

// setLocks takes or drops both kinds of lock: goleveldb uses flock, and LevelDB fcntl.
func setLocks(fd uintptr, hold bool) error {
	whole := func(hold bool) error {
		if hold {
			return unix.Flock(int(fd), unix.LOCK_EX|unix.LOCK_NB)
		}
		return unix.Flock(int(fd), unix.LOCK_UN)
	}
	ranged := func(hold bool) error {
		all := unix.Flock_t{Type: unix.F_UNLCK}
		if hold {
			all.Type = unix.F_WRLCK
		}
		// This kind of fcntl lock conflicts with LevelDB's, but survives when other
		// code in the process reads the file. Kernels before 3.15 lack it.
		err := unix.FcntlFlock(fd, unix.F_OFD_SETLK, &all)
		if errors.Is(err, unix.EINVAL) {
			err = unix.FcntlFlock(fd, unix.F_SETLK, &all)
		}
		return err
	}
	if hold {
		return takeBoth(whole, ranged)
	}
	return errors.Join(whole(false), ranged(false))
}

// takeBoth takes a flock and an fcntl lock, each by its own function. On a local
// disk neither lock sees the other. On an SMB mount they conflict, and one is enough.
func takeBoth(flock, fcntl func(hold bool) error) error {
	if err := flock(true); err != nil {
		return err
	}
	if err := fcntl(true); !isConflict(err) {
		return err
	}
	// If the conflict goes away with the flock, it was with the flock.
	if err := flock(false); err != nil {
		return err
	}
	if err := fcntl(true); err != nil {
		return err
	}
	if err := flock(true); !isConflict(err) {
		return err
	}
	return nil
}
