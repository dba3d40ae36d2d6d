package pagemem

import "golang.org/x/sys/unix"

const (
	adviseHuge  = unix.MADV_NORMAL
	adviseSmall = unix.MADV_NORMAL
	// After a plain MADV_FREE the pages still count as the process's.
	adviseRelease = unix.MADV_FREE_REUSABLE
)

// reuseMemory undoes releaseMemory, so that the pages count again.
func reuseMemory(mem []byte) {
	_ = unix.Madvise(mem, unix.MADV_FREE_REUSE) // advice: the memory works without it
}
