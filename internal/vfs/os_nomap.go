//go:build !linux

package vfs

import "errors"

// Outside Linux a Writer is never mapped, and its Sync is os.File's: that is
// F_FULLFSYNC on macOS and FlushFileBuffers on Windows, both of which empty
// the drive's own cache.

func (w *osWriter) flush() error           { return w.File.Sync() }
func (w *osWriter) StartSync(off, n int64) {}
func (w *osWriter) CanMap() bool           { return false }
func (w *osWriter) unmap() error           { return nil }

func (w *osWriter) Map(off int64, n int) ([]byte, error) {
	return nil, pathError("mmap", w.Name(), errors.ErrUnsupported)
}
