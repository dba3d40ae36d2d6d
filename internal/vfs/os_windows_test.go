package vfs

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
	"testing"

	"golang.org/x/sys/windows"
)

func TestFullDiskIsENOSPC(t *testing.T) {
	for _, code := range []error{windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL} {
		for _, err := range []error{pathError("write", "f", code), linkError("rename", "f", "g", code)} {
			if !errors.Is(err, syscall.ENOSPC) || !errors.Is(err, code) {
				t.Errorf("%v does not match both its own code and ENOSPC", err)
			}
		}
	}
	if err := pathError("open", "f", windows.ERROR_FILE_NOT_FOUND); errors.Is(err, syscall.ENOSPC) || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

// Wine lets a program reach the device that is always full.
func TestWriteToAFullDevice(t *testing.T) {
	f, err := openFile(`Z:\dev\full`, windows.GENERIC_WRITE, shareAll, windows.OPEN_EXISTING, 0)
	if errors.Is(err, os.ErrNotExist) {
		t.Skip("only Wine has a device that is always full")
	} else if err != nil {
		t.Fatal(err)
	}
	w := &osWriter{File: f}
	_, err = w.WriteAt([]byte("x"), 0)
	err = errors.Join(err, w.Close())
	if !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("got %v, want ENOSPC", err)
	}
}
