package pagemem

import "golang.org/x/sys/unix"

const (
	adviseHuge    = unix.MADV_HUGEPAGE
	adviseSmall   = unix.MADV_NOHUGEPAGE
	adviseRelease = unix.MADV_DONTNEED
)

func reuseMemory([]byte) {}
