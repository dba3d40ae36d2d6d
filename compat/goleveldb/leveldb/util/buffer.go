package util

import (
	"bytes"
	"fmt"
	"sync"
)

// MinRead is the least room that Buffer.ReadFrom offers to a Read.
const MinRead = bytes.MinRead

// Buffer is a bytes.Buffer that can also hand out room to fill in.
type Buffer struct{ bytes.Buffer }

// NewBuffer returns a Buffer that starts with buf, and takes it over.
func NewBuffer(buf []byte) *Buffer { return &Buffer{*bytes.NewBuffer(buf)} }

// Alloc appends n zero bytes, and returns them to be filled in.
func (b *Buffer) Alloc(n int) []byte {
	b.Grow(n)
	room := b.AvailableBuffer()[:n]
	clear(room)
	b.Write(room)
	return room
}

// BufferPool recycles byte slices. A nil pool allocates each time.
type BufferPool struct {
	baseline int
	free     sync.Pool // of *[]byte
}

// NewBufferPool returns a pool for slices of about baseline bytes.
func NewBufferPool(baseline int) *BufferPool { return &BufferPool{baseline: baseline} }

// Get returns a slice of length n, with any contents.
func (p *BufferPool) Get(n int) []byte {
	if p == nil {
		return make([]byte, n)
	}
	if b, ok := p.free.Get().(*[]byte); ok && cap(*b) >= n {
		return (*b)[:n]
	}
	return make([]byte, n, max(n, p.baseline))
}

// Put offers b to a later Get.
func (p *BufferPool) Put(b []byte) {
	if p != nil {
		p.free.Put(&b)
	}
}

// Close does nothing, since the garbage collector empties the pool.
func (p *BufferPool) Close() {}

// String describes the pool.
func (p *BufferPool) String() string {
	if p == nil {
		return "<nil>"
	}
	return fmt.Sprintf("BufferPool{%d}", p.baseline)
}
