//go:build unix && !linux

package vfs

// These systems cannot say what lies in the page cache, so reads are timed.

func readCached(fd int, p []byte, off int64) (n int, known bool) { return 0, false }
func startReading(fd int, off, n int64)                          {}
func faultIn(pages []byte)                                       {}
