// Package usage measures the memory and disk that a benchmark takes.
package usage

import (
	"bytes"
	"fmt"
	"os"
	"time"
)

// Anonymous returns a process's resident memory that no file backs: heaps,
// caches and write buffers, but not mapped tables. It needs Linux's /proc, and
// is 0 where that is missing or once the process has ended.
func Anonymous(pid int) int64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0
	}
	_, field, _ := bytes.Cut(status, []byte("RssAnon:"))
	var kib int64
	if _, err := fmt.Sscan(string(field), &kib); err != nil {
		return 0
	}
	return kib << 10
}

// WatchAnonymous samples Anonymous until the returned function is called, which
// gives the largest sample.
func WatchAnonymous(pid int) (peak func() int64) {
	stop, result := make(chan struct{}), make(chan int64)
	go func() {
		tick := time.NewTicker(20 * time.Millisecond)
		defer tick.Stop()
		most := Anonymous(pid)
		for {
			select {
			case <-tick.C:
				most = max(most, Anonymous(pid))
			case <-stop:
				result <- max(most, Anonymous(pid))
				return
			}
		}
	}()
	return func() int64 {
		close(stop)
		return <-result
	}
}

// Disk returns the total length of the files directly in dir. A file that
// disappears meanwhile counts for nothing.
func Disk(dir string) (int64, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return 0, err
	}
	var total int64
	for _, e := range entries {
		info, err := e.Info()
		if err != nil && !os.IsNotExist(err) {
			return 0, err
		}
		if err == nil && info.Mode().IsRegular() {
			total += info.Size()
		}
	}
	return total, nil
}
