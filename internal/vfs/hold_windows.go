package vfs

import (
	"fmt"
	"io"
	"io/fs"
	"syscall"
)

type heldDir struct{}

func hold(string, error) (FS, io.Closer, error) { return OS, nothingHeld{}, nil }

// A new file takes its access list from its directory, so there is nothing to set.

func (osFS) audienceOf(string, string) (Audience, error) { return Audience{}, nil }
func (osFS) restrict(Audience, bool) error               { return nil }
func (osFS) ownsLike(fs.FileInfo) bool                   { return true }

// CopyAccess does nothing on Windows, where a directory inherits its access list.
func CopyAccess(from, to string) error { return nil }

// Fingerprint returns a string that identifies a file which is never written, even after
// its directory is renamed. It is empty if info does not come from the operating system.
func Fingerprint(info fs.FileInfo) string {
	data, ok := info.Sys().(*syscall.Win32FileAttributeData)
	if !ok {
		return ""
	}
	return fmt.Sprintf("%x.%x", data.CreationTime.Nanoseconds(), data.LastWriteTime.Nanoseconds())
}
