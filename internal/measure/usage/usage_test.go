package usage

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"testing"
)

func TestWatchMemorySeesGrowth(t *testing.T) {
	debug.FreeOSMemory() // or a repeat would reuse the last run's pages
	if runtime.GOOS != "linux" {
		t.Skip("needs /proc")
	}
	const size = 32 << 20
	before := ReadMemory(os.Getpid())
	peak := WatchMemory(os.Getpid())
	held := bytes.Repeat([]byte{1}, size)
	after := peak()
	runtime.KeepAlive(held)
	if after.Anonymous-before.Anonymous < size*3/4 || after.PeakResident < size {
		t.Errorf("touching %d bytes took memory from %+v to %+v", size, before, after)
	}
}

func TestDiskSumsFiles(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"a", "b"} {
		if err := os.WriteFile(filepath.Join(dir, name), make([]byte, 100), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := Disk(dir); got != 200 || err != nil {
		t.Errorf("got %d, %v", got, err)
	}
}
