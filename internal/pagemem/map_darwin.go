package pagemem

import "golang.org/x/sys/unix"

const (
	adviseHuge    = unix.MADV_NORMAL
	adviseSmall   = unix.MADV_NORMAL
	adviseRelease = unix.MADV_FREE
)
