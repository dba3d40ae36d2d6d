package usage

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestDroppedFilesComeFromTheDiskEvenIfMapped(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a b")
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	must(os.Mkdir(dir, 0o777))
	if err := CanDrop(dir); err != nil {
		t.Skip(err)
	}
	path := filepath.Join(dir, "table")
	want := bytes.Repeat([]byte("12345678"), 1<<17)
	must(os.WriteFile(path, want, 0o666))
	f, err := os.Open(path)
	must(err)
	mapped, err := unix.Mmap(int(f.Fd()), 0, len(want), unix.PROT_READ, unix.MAP_SHARED)
	must(errors.Join(err, f.Close(), SyncFiles(dir)))
	for range 2 { // the second time, the pages are in the mapping
		must(DropFiles(dir))
		before := DiskReads()
		if !bytes.Equal(mapped, want) {
			t.Fatal("the mapping changed")
		}
		if read := DiskReads() - before; read < int64(len(want))/2 {
			t.Errorf("%d of %d bytes came from the disk", read, len(want))
		}
	}
	must(unix.Munmap(mapped))
}
