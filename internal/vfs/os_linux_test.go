package vfs_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/vfs"
)

// TestMain lets the test binary act as another program that takes a lock in
// LevelDB's way or goleveldb's, says so, and holds it until its input ends.
func TestMain(m *testing.M) {
	kind := os.Getenv("VFS_TEST_LOCK")
	if kind == "" {
		os.Exit(m.Run())
	}
	fd := must(unix.Open(os.Args[1], unix.O_RDWR|unix.O_CREAT, 0o644))
	if kind == "flock" {
		fmt.Println(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) == nil)
	} else {
		fmt.Println(unix.FcntlFlock(uintptr(fd), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}) == nil)
	}
	must(io.Copy(io.Discard, os.Stdin))
}

func rival(t *testing.T, kind, name string) (locked bool, stop func()) {
	cmd := enginetest.Self(t.Context(), t, name)
	cmd.Env = append(os.Environ(), "VFS_TEST_LOCK="+kind, "GORACE=atexit_sleep_ms=0")
	in, out := must(cmd.StdinPipe()), must(cmd.StdoutPipe())
	check(cmd.Start())
	locked = must(bufio.NewReader(out).ReadString('\n')) == "true\n"
	return locked, func() { check(errors.Join(in.Close(), cmd.Wait())) }
}

func TestLockAgainstOtherProcesses(t *testing.T) {
	for _, kind := range []string{"flock", "fcntl"} {
		t.Run(kind, func(t *testing.T) {
			dir := t.TempDir()
			name, alias := filepath.Join(dir, "LOCK"), filepath.Join(dir, "alias")
			lock := must(vfs.OS.Lock(name))
			// Neither a second attempt nor a backup that reads the file drops it.
			check(os.Symlink(name, alias))
			wantErr(t, errOf(vfs.OS.Lock(alias)), vfs.ErrLocked)
			must(os.ReadFile(name))
			locked, stop := rival(t, kind, name)
			stop()
			if locked {
				t.Fatal("another process took a held lock")
			}
			check(lock.Close())

			locked, stop = rival(t, kind, name)
			_, err := vfs.OS.Lock(name)
			stop()
			if !locked {
				t.Fatal("another process could not take a released lock")
			}
			wantErr(t, err, vfs.ErrLocked)
			check(must(vfs.OS.Lock(name)).Close())
		})
	}
}

func TestTruncatedMappingIsAnError(t *testing.T) {
	enginetest.QEMU.Skip(t, "it gives no address with SIGBUS")
	name := filepath.Join(t.TempDir(), "f")
	w := must(vfs.OS.Create(name))
	must(w.WriteAt(make([]byte, vfs.MapAlign), 0))
	window := must(w.Map(0, vfs.MapAlign))
	r := must(vfs.OS.OpenMapped(name))
	check(os.Truncate(name, 0))

	wantErr(t, vfs.Guard(func() { window[100] = 1 }), vfs.ErrFault)
	want := vfs.ErrFault
	if bits.UintSize == 32 {
		want = io.EOF
	}
	wantErr(t, errOf(r.ReadAt(make([]byte, 10), 100)), want)
	check(errors.Join(r.Close(), w.Close()))
}

func TestMappedFilesHoldNoDescriptor(t *testing.T) {
	if bits.UintSize == 32 {
		t.Skip("files are not mapped for reading here")
	}
	name := filepath.Join(t.TempDir(), "f")
	check(vfs.WriteFile(vfs.OS, name, []byte("x")))
	before := len(must(vfs.OS.List("/proc/self/fd")))
	for range min(vfs.HoldLimit(), 2000) {
		r := must(vfs.OS.OpenMapped(name))
		defer func() { check(r.Close()) }()
	}
	if after := len(must(vfs.OS.List("/proc/self/fd"))); after > before || vfs.HoldLimit() < 2000 {
		t.Fatalf("descriptors went from %d to %d, with a HoldLimit of %d", before, after, vfs.HoldLimit())
	}
}
