package ramfs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// file lives for as long as it has a name or is open.
type file struct {
	locked atomic.Bool // by FS.Lock

	mu   sync.RWMutex
	data []byte
}

func (f *file) size() int64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return int64(len(f.data))
}

// resize fills any new bytes with zeros. The caller holds mu.
func (f *file) resize(size int64) error {
	if size < 0 || size > math.MaxInt/2 {
		return syscall.EFBIG
	}
	old := len(f.data)
	if int(size) > cap(f.data) { // doubling copies less than append's own growth
		f.data = slices.Grow(f.data, max(int(size)-old, old))
	}
	f.data = f.data[:size]
	clear(f.data[min(old, len(f.data)):])
	return nil
}

type lock struct {
	file   *file
	closed atomic.Bool
}

func (l *lock) Close() error {
	if l.closed.Swap(true) {
		return fs.ErrClosed
	}
	l.file.locked.Store(false)
	return nil
}

type reader struct {
	file    *file
	size    int64
	mapping []byte
	closed  bool
}

func (f *file) newReader(mapped bool) *reader {
	f.mu.RLock()
	defer f.mu.RUnlock()
	r := &reader{file: f, size: int64(len(f.data))}
	if mapped && len(f.data) > 0 {
		r.mapping = slices.Clip(f.data)
	}
	return r
}

func (r *reader) Size() int64   { return r.size }
func (r *reader) Bytes() []byte { return r.mapping }

func (r *reader) Close() error {
	if r.closed {
		return fs.ErrClosed
	}
	r.closed = true
	return nil
}

func (r *reader) ReadAt(p []byte, off int64) (int, error) {
	if r.closed {
		return 0, fs.ErrClosed
	}
	if off < 0 {
		return 0, fs.ErrInvalid
	}
	f := r.file
	f.mu.RLock()
	defer f.mu.RUnlock()
	n := copy(p, f.data[min(off, int64(len(f.data))):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

type writer struct{ *file }

func (w writer) WriteAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, fs.ErrInvalid
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if end := off + int64(len(p)); end > int64(len(w.data)) {
		if err := w.resize(end); err != nil {
			return 0, err
		}
	}
	return copy(w.data[off:], p), nil
}

func (w writer) Truncate(size int64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.resize(size)
}

// Close gives back the room that the file had for growing.
func (w writer) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if cap(w.data)-len(w.data) > len(w.data)/8 {
		w.data = bytes.Clone(w.data)
	}
	return nil
}

func (writer) Sync() error                    { return nil }
func (writer) StartSync(_, _ int64)           {}
func (writer) CanMap() bool                   { return false }
func (writer) Map(int64, int) ([]byte, error) { return nil, errors.ErrUnsupported }

type info struct {
	name string
	mode fs.FileMode
	size int64
}

func (i info) Name() string       { return i.name }
func (i info) Size() int64        { return i.size }
func (i info) Mode() fs.FileMode  { return i.mode }
func (i info) IsDir() bool        { return i.mode.IsDir() }
func (i info) ModTime() time.Time { return time.Time{} }
func (i info) Sys() any           { return nil }
