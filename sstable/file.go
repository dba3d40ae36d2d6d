package sstable

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/dashkv/dashkv/internal/crc"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
)

// file reads verified blocks. It works on copies: a decoder must not touch a
// mapping, because the runtime cannot unwind a fault in its assembly.
type file struct {
	vfs.Reader // part of Reader's API; this package reads through source
	source     *vfs.Source
	name       string
	size       int64
	// opening holds the file's end while Open reads what lies there.
	opening *window
}

func newFile(r vfs.Reader, name string, residency *vfs.Residency) file {
	f := file{Reader: r, source: new(vfs.Source), name: name, size: r.Size()}
	f.source.Init(r, residency)
	return f
}

func (f *file) corrupt(offset int64, problem string) error {
	return files.Corrupt(f.name, offset, problem)
}

// Reads up to this size are random ones. Longer ones belong to a series.
const maxFetch = 16 << 10

func (f *file) readFull(p []byte, offset int64) (err error) {
	var n int
	if len(p) <= maxFetch {
		n, err = f.source.Fetch(p, offset)
	} else {
		n, err = f.source.Stream(p, offset)
	}
	return f.readError(n == len(p), offset, err)
}

func (f *file) readError(complete bool, offset int64, err error) error {
	switch {
	case complete:
		return nil
	case errors.Is(err, io.EOF) || errors.Is(err, vfs.ErrFault):
		return f.corrupt(offset, vfs.ErrFault.Error())
	}
	return fmt.Errorf("read %s at offset %d: %w", f.name, offset, err)
}

// window is a copy of a stretch of one file.
type window struct {
	bytes  []byte
	offset int64
}

var windows = sync.Pool{New: func() any { return new(window) }}

func newWindow() *window { return windows.Get().(*window) }

func (w *window) free() {
	if cap(w.bytes) <= maxKeptBuffer {
		w.bytes = w.bytes[:0]
		windows.Put(w)
	}
}

func (w *window) holds(start, end int64) bool {
	return start >= w.offset && end <= w.offset+int64(len(w.bytes))
}

// resize makes w the stretch from start to end, and returns it to be filled.
func (w *window) resize(start, end int64) []byte {
	w.offset = start
	w.bytes = slices.Grow(w.bytes[:0], int(end-start))[:end-start]
	return w.bytes
}

// read returns the file's bytes from start to end, which are good until w is
// used again. If w lacks them, it takes in reach bytes if it can: from start
// onwards, or back from end if reach is negative.
func (f *file) read(w *window, start, end, reach int64) ([]byte, error) {
	if !w.holds(start, end) {
		from := max(0, min(start, end+reach))
		to := min(f.size, max(end, start+reach))
		// A failure in the extra bytes is not this read's.
		if to-from == end-start || f.readFull(w.resize(from, to), from) != nil {
			n, err := f.source.Fetch(w.resize(start, end), start)
			if err := f.readError(n == len(w.bytes), start, err); err != nil {
				w.bytes = w.bytes[:0]
				return nil, err
			}
		}
	}
	return w.bytes[start-w.offset : end-w.offset], nil
}

// stored verifies the block at h, and returns it undecoded. w and reach are as
// for read.
func (f *file) stored(w *window, h handle, reach int64) ([]byte, Codec, error) {
	if h.size > maxBlockSize || h.offset > f.size-h.size-blockTrailerSize {
		return nil, 0, f.corrupt(h.offset, "block lies outside the file, or is over the size limit")
	}
	block, err := f.read(w, h.offset, h.end(), reach)
	if err != nil {
		return nil, 0, err
	}
	n := int(h.size)
	if crc.CRC(0).Add(block[:n+1]).Stored() != binary.LittleEndian.Uint32(block[n+1:]) {
		return nil, 0, f.corrupt(h.offset, "block fails its checksum")
	}
	codec, err := codecOf(block[n], block[:n])
	if err != nil {
		return nil, 0, f.corrupt(h.offset, err.Error())
	}
	return block[:n:n], codec, nil
}

// decode puts the contents of the block at h in the memory that alloc returns.
func (f *file) decode(h handle, stored []byte, codec Codec, alloc func(size int) []byte) ([]byte, error) {
	contents, err := decompress(codec, stored, alloc)
	if err != nil {
		return nil, f.corrupt(h.offset, err.Error())
	}
	return contents, nil
}

// block verifies the block at h, and decodes it into the memory that alloc returns.
func (f *file) block(h handle, alloc func(size int) []byte) ([]byte, Codec, error) {
	w := f.opening
	if w == nil || !w.holds(h.offset, h.end()) {
		w = newWindow()
		defer w.free()
	}
	stored, codec, err := f.stored(w, h, 0)
	if err != nil {
		return nil, 0, err
	}
	contents, err := f.decode(h, stored, codec, alloc)
	return contents, codec, err
}

// heapBlock is block for the blocks that are read once.
func (f *file) heapBlock(h handle) ([]byte, Codec, error) {
	return f.block(h, func(size int) []byte { return make([]byte, size) })
}
