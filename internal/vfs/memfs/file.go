package memfs

import (
	"io"
	"io/fs"
	"slices"
	"syscall"

	"github.com/dashkv/dashkv/internal/vfs"
)

// content is a file's bytes. Only data is ever changed in place, and only
// while it is not shared, so images and syncs rarely copy.
type content struct {
	data   []byte // what reads see, after readWindow
	shared bool   // data is also held elsewhere
	clean  []byte // data at the last Sync; pages that differ from it are dirty
	disk   []byte // what the disk holds: clean, unless a Sync has failed
	syncs  int    // how many Syncs have begun
	synced int    // which of them set clean

	written  int64  // the end of the bytes that have disk space
	window   []byte // the mapping, which its holder writes without any lock
	windowAt int64
}

// own makes data safe to change, and at least size bytes long.
func (c *content) own(size int64) {
	if c.shared {
		c.data = slices.Clone(c.data)
		c.shared = false
	}
	c.data = append(c.data, make([]byte, max(size-int64(len(c.data)), 0))...)
}

// readWindow copies what was written through the mapping into data.
func (c *content) readWindow() {
	if c.window != nil {
		c.own(0)
		copyRacing(c.data[c.windowAt:], c.window)
	}
}

// freeze returns the bytes that reads see now, never to be changed.
func (c *content) freeze() []byte {
	c.readWindow()
	c.shared = true
	return c.data
}

func (c *content) unmap() {
	c.readWindow()
	c.window = nil
}

// copyRacing reads a mapping while its holder may be writing, as a kernel
// does. The race detector would see a call of copy even from here.
//
//go:norace
func copyRacing(dst, src []byte) {
	const step = 64
	i := 0
	for ; i+step <= len(src); i += step {
		*(*[step]byte)(dst[i:]) = *(*[step]byte)(src[i:])
	}
	for ; i < len(src); i++ {
		dst[i] = src[i]
	}
}

// A handle is an open file or a held lock. It is open while in FS.handles.
type handle struct {
	fs     *FS
	name   string
	opener Kind
	node   *node
	size   int64  // when opened
	mapped []byte // a private copy, for OpenMapped
}

func (m *FS) open(op Op, find func() (*node, error)) (*handle, error) {
	h := &handle{fs: m, name: op.Name, opener: op.Kind}
	err := m.hooked(op, func(fault error) (err error) {
		if fault != nil && !isLate(fault) {
			return nil
		}
		h.node, err = find()
		if err == nil && fault == nil {
			h.size = int64(len(h.node.data))
			m.handles[h] = true
		}
		return err
	})
	return h, err
}

func (m *FS) openReader(name string, mapped bool) (vfs.Reader, error) {
	var data []byte
	h, err := m.open(Op{Kind: Open, Name: name}, func() (*node, error) {
		e, err := m.find(name)
		if err != nil {
			return nil, err
		}
		if e.isDir() {
			return nil, syscall.EISDIR
		}
		if mapped && !m.traits.NoMap && len(e.node.data) > 0 {
			data = slices.Clone(e.node.freeze())
		}
		return e.node, nil
	})
	if err != nil {
		return nil, err
	}
	h.mapped = data
	return reader{h}, nil
}

// do is like FS.do, but fails if the handle is closed.
func (h *handle) do(kind Kind, f func() error) error {
	return h.fs.do(Op{Kind: kind, Name: h.name}, func() error {
		if !h.fs.handles[h] {
			return fs.ErrClosed
		}
		return f()
	})
}

func (h *handle) Close() error {
	return h.fs.hooked(Op{Kind: Close, Name: h.name}, func(error) error {
		if !h.fs.handles[h] {
			return fs.ErrClosed
		}
		delete(h.fs.handles, h)
		clear(h.mapped)
		if h.opener == Create {
			h.node.unmap()
		}
		return nil
	})
}

type reader struct{ *handle }

func (r reader) Size() int64   { return r.size }
func (r reader) Bytes() []byte { return r.mapped }

func (r reader) ReadAt(p []byte, off int64) (n int, err error) {
	err = r.do(Read, func() error {
		if off < 0 {
			return syscall.EINVAL
		}
		r.node.readWindow()
		n = copy(p, r.node.data[min(off, int64(len(r.node.data))):])
		return nil
	})
	switch {
	case err != nil:
		return 0, err
	case n < len(p):
		return n, io.EOF
	}
	return n, nil
}

type writer struct{ *handle }

func (w writer) WriteAt(p []byte, off int64) (n int, err error) {
	err = w.fs.hooked(Op{Kind: Write, Name: w.name}, func(fault error) (err error) {
		c := &w.node.content
		switch {
		case !w.fs.handles[w.handle]:
			return fs.ErrClosed
		case off < 0:
			return syscall.EINVAL
		case isLate(fault):
			p = p[:len(p)/2]
		case fault != nil:
			return nil
		}
		if limit := w.fs.traits.Capacity; limit > 0 {
			room := max(int64(len(c.data))+max(limit-w.fs.used(), 0)-off, 0)
			if room < int64(len(p)) {
				p, err = p[:room], syscall.ENOSPC
			}
		}
		if len(p) == 0 {
			return err
		}
		end := off + int64(len(p))
		c.own(end)
		n = copy(c.data[off:], p)
		c.written = max(c.written, end)
		if from := max(off, c.windowAt); from < min(end, c.windowAt+int64(len(c.window))) {
			copy(c.window[from-c.windowAt:], p[from-off:])
		}
		return err
	})
	return n, err
}

// Sync covers only the bytes written before it was called, however long a
// hook holds it up.
func (w writer) Sync() error {
	c := &w.node.content
	w.fs.mu.Lock()
	c.syncs++
	turn := c.syncs
	data := c.freeze()
	w.fs.mu.Unlock()
	return w.fs.hooked(Op{Kind: Sync, Name: w.name}, func(fault error) error {
		switch {
		case !w.fs.handles[w.handle]:
			return fs.ErrClosed
		case turn < c.synced:
			return nil
		case fault == nil:
			c.disk = c.writeBack(data, keepAll, nil)
		case isLate(fault):
			c.disk = c.writeBack(data, pick(w.fs.rand, keepAll, keepPrefix, keepSome), w.fs.rand)
		}
		c.clean = data
		c.synced = turn
		return nil
	})
}

func (w writer) StartSync(off, n int64) {}

func (w writer) Truncate(size int64) error {
	return w.do(Truncate, func() error {
		if size < 0 {
			return syscall.EINVAL
		}
		c := &w.node.content
		c.unmap()
		c.own(size)
		c.data = c.data[:size]
		c.written = min(c.written, size)
		return nil
	})
}

func (w writer) CanMap() bool {
	w.fs.mu.Lock()
	defer w.fs.mu.Unlock()
	return !w.fs.traits.NoMap
}

// Map refuses what could fault on a real system. Writes to a mapping that has
// ended are lost.
func (w writer) Map(off int64, n int) (window []byte, err error) {
	err = w.do(Map, func() error {
		c := &w.node.content
		c.unmap()
		if off < 0 || off%vfs.MapAlign != 0 || n <= 0 || off+int64(n) > c.written {
			return syscall.EINVAL
		}
		window = slices.Clip(slices.Clone(c.data[off:][:n]))
		c.window = window
		c.windowAt = off
		return nil
	})
	if err != nil {
		return nil, err
	}
	return window, nil
}
