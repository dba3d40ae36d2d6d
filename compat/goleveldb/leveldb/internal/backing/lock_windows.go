package backing

import (
	"io"
	"os"
	"syscall"
)

// ErrLocked is the system's bare error for a lock that another holds.
var ErrLocked error = syscall.Errno(32) // ERROR_SHARING_VIOLATION

func lockFile(path string, shared bool) (io.Closer, error) {
	access, share := uint32(syscall.GENERIC_READ|syscall.GENERIC_WRITE), uint32(0)
	if shared {
		access, share = syscall.GENERIC_READ, syscall.FILE_SHARE_READ
	}
	name, err := syscall.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	handle, err := syscall.CreateFile(name, access, share, nil, syscall.OPEN_ALWAYS, syscall.FILE_ATTRIBUTE_NORMAL, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(handle), path), nil
}
