// Package usage measures the memory and disk that a benchmark takes.
package usage

import (
	"fmt"
	"os"
	"strings"
	"time"
)

// Memory is a process's resident memory in bytes. Measuring it needs Linux's
// /proc; it is zero where that is missing, and once the process has ended.
type Memory struct {
	Anonymous    int64 // backed by no file: heaps, caches and write buffers
	PeakResident int64 // the most so far, with mapped files
}

// ReadMemory returns a process's memory now.
func ReadMemory(pid int) Memory {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return Memory{}
	}
	field := func(name string) int64 {
		_, rest, _ := strings.Cut(string(status), name)
		var kib int64
		if _, err := fmt.Sscan(rest, &kib); err != nil {
			return 0
		}
		return kib << 10
	}
	return Memory{Anonymous: field("RssAnon:"), PeakResident: field("VmHWM:")}
}

// WatchMemory samples a process's memory until the returned function is
// called, which gives the largest figures seen.
func WatchMemory(pid int) (peak func() Memory) {
	stop, result := make(chan struct{}), make(chan Memory)
	go func() {
		tick := time.NewTicker(20 * time.Millisecond)
		defer tick.Stop()
		most := ReadMemory(pid)
		for stopped := false; !stopped; {
			select {
			case <-tick.C:
			case <-stop:
				stopped = true
			}
			m := ReadMemory(pid)
			most = Memory{Anonymous: max(most.Anonymous, m.Anonymous), PeakResident: max(most.PeakResident, m.PeakResident)}
		}
		result <- most
	}()
	return func() Memory {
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
