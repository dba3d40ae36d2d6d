//go:build unix && !linux

package vfs

import "golang.org/x/sys/unix"

// mappingLimit returns a modest number of mappings: macOS and the BSDs set no limit.
func mappingLimit() int { return 1 << 16 }

// setLocks takes or drops a flock. Here flock and fcntl locks are one kind, so
// it keeps LevelDB out too, and a second lock would collide with it.
func setLocks(fd uintptr, hold bool) error {
	if hold {
		return unix.Flock(int(fd), unix.LOCK_EX|unix.LOCK_NB)
	}
	return unix.Flock(int(fd), unix.LOCK_UN)
}
