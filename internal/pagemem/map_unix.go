//go:build linux || darwin

package pagemem

import "golang.org/x/sys/unix"

// mapMemory returns nil if the system refuses.
func mapMemory(size int, huge bool) []byte {
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil
	}
	advice := adviseSmall
	if huge {
		advice = adviseHuge
	}
	_ = unix.Madvise(mem, advice) // advice: the memory works without it
	return mem
}

func releaseMemory(mem []byte) {
	_ = unix.Madvise(mem, adviseRelease) // advice: locked memory just stays resident
}
