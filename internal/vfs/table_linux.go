package vfs

import (
	"errors"

	"golang.org/x/sys/unix"
)

// readCached reads as much of p as lies in the page cache. known is false if the
// system cannot tell, or fails: a plain read then says why.
func readCached(fd int, p []byte, off int64) (n int, known bool) {
	n, err := unix.Preadv2(fd, [][]byte{p}, off, unix.RWF_NOWAIT)
	return max(n, 0), err == nil || errors.Is(err, unix.EAGAIN)
}

func startReading(fd int, off, n int64) {
	_ = unix.Fadvise(fd, off, n, unix.FADV_WILLNEED) // advice: the read itself reports any failure
}

// faultIn waits for mapped pages in a system call, where the runtime hands on
// the processor. Kernels before 5.14 refuse, and the pages fault when touched.
func faultIn(pages []byte) { advise(pages, unix.MADV_POPULATE_READ) }
