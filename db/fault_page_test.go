//go:build linux

package db

import (
	"bytes"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
)

// A page in the middle of a compressed block cannot be read, as over a bad
// sector. The reads start at many depths, so that some stack grows in the panic.
func TestUnreadablePageInABlock(t *testing.T) {
	enginetest.QEMU.Skip(t, "its reads are so slow that they pass for the disk's, and no table gets mapped")
	dir, key := t.TempDir(), []byte("k")
	d := mustOpen(t, dir, Options{CacheSize: None})
	value := append(noise(1, 200<<10), bytes.Repeat([]byte{'a'}, 200<<10)...)
	must(t, d.Put(key, value))
	must(t, d.Compact(nil, nil))
	var mappings []byte
	// A table is mapped once many reads of it have not waited for the disk.
	for try := 0; try < 50 && !regexp.MustCompile(regexp.QuoteMeta(dir)+`.*\.ldb\n`).Match(mappings); try++ {
		for range 100 {
			needValue(t, d, key, value)
		}
		var err error
		mappings, err = os.ReadFile("/proc/self/maps")
		must(t, err)
	}
	protected := false
	for line := range strings.Lines(string(mappings)) {
		if from, _, _ := strings.Cut(line, "-"); strings.Contains(line, dir) && strings.HasSuffix(line, ".ldb\n") {
			start, err := strconv.ParseUint(from, 16, 64)
			must(t, err)
			if _, _, errno := syscall.Syscall(syscall.SYS_MPROTECT, uintptr(start)+64<<10, 64<<10, syscall.PROT_NONE); errno != 0 {
				t.Fatal(errno)
			}
			protected = true
		}
	}
	var getAt func(depth int) error
	getAt = func(depth int) error {
		if depth > 0 {
			return getAt(depth - 1)
		}
		_, err := d.Get(key)
		return err
	}
	for depth := 0; protected && depth < 600; depth++ {
		// After a slow read the next few go by system call, and so meet no fault.
		var err error
		for try := 0; err == nil && try < 1000; try++ {
			done := make(chan error)
			go func() { done <- getAt(depth) }()
			err = <-done
		}
		needErr(t, "Get", err, ErrCorrupt)
	}
	must(t, d.Close())
	if !protected {
		if strconv.IntSize == 64 {
			t.Fatal("the table is not mapped")
		}
		t.Skip("tables are mapped only on 64-bit processors")
	}
}
