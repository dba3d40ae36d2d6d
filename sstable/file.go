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
	"github.com/dashkv/dashkv/internal/prefetch"
	"github.com/dashkv/dashkv/internal/vfs"
)

// file reads verified blocks. What it returns never points into a mapping.
type file struct {
	vfs.Reader
	name   string
	mapped []byte
	size   int64
}

func newFile(r vfs.Reader, name string) file { return file{r, name, r.Bytes(), r.Size()} }

func (f *file) corrupt(offset int64, problem string) error {
	return files.Corrupt(f.name, offset, problem)
}

func (f *file) readFull(p []byte, offset int64) error {
	n, err := f.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF) || errors.Is(err, vfs.ErrFault):
		return f.corrupt(offset, vfs.ErrFault.Error())
	}
	return fmt.Errorf("read %s at offset %d: %w", f.name, offset, err)
}

// scratchPool holds buffers for a block's stored bytes.
var scratchPool = sync.Pool{New: func() any { return new([]byte) }}

// block verifies the block at h, and decodes it into the memory that alloc returns.
func (f *file) block(h handle, alloc func(size int) []byte) (contents []byte, codec Codec, err error) {
	if h.size > maxBlockSize || h.offset > f.size-h.size-blockTrailerSize {
		return nil, 0, f.corrupt(h.offset, "block lies outside the file, or is over the size limit")
	}
	n, scratch := int(h.size), scratchPool.Get().(*[]byte)
	if n <= maxKeptBuffer {
		defer scratchPool.Put(scratch)
	}
	var stored []byte
	if f.mapped != nil {
		stored = f.mapped[h.offset:][:n+blockTrailerSize]
	} else {
		*scratch = slices.Grow((*scratch)[:0], n+blockTrailerSize)
		stored = (*scratch)[:n+blockTrailerSize]
		if err := f.readFull(stored, h.offset); err != nil {
			return nil, 0, err
		}
	}
	fault := vfs.Guard(func() {
		// A decoder must not touch the mapping: the runtime cannot unwind a fault in
		// its assembly.
		if f.mapped != nil && stored[n] != Plain.tag() {
			*scratch = append((*scratch)[:0], stored...)
			stored = *scratch
		}
		if crc.CRC(0).Add(stored[:n+1]).Stored() != binary.LittleEndian.Uint32(stored[n+1:]) {
			err = errors.New("block fails its checksum")
		} else if codec, err = codecOf(stored[n], stored[:n]); err == nil {
			contents, err = decompress(codec, stored[:n], alloc)
		}
	})
	if fault != nil {
		err = fault
	}
	if err != nil {
		return nil, 0, f.corrupt(h.offset, err.Error())
	}
	return contents, codec, nil
}

// prefetch starts loading a mapped block's first page from memory. All its
// cache lines then arrive together, and not one by one as they are read.
func (f *file) prefetch(h handle) {
	if h.offset < int64(len(f.mapped)) {
		stored := f.mapped[h.offset:]
		prefetch.Bytes(stored[:min(h.size+blockTrailerSize, int64(len(stored)), 4096)])
	}
}

// heapBlock is block for the blocks that are read once.
func (f *file) heapBlock(h handle) ([]byte, Codec, error) {
	return f.block(h, func(size int) []byte { return make([]byte, size) })
}

func (f *file) footer() (metaindex, index handle, err error) {
	offset := f.size - footerSize
	if offset < 0 {
		return metaindex, index, f.corrupt(0, "file is too short to be a table")
	}
	footer := make([]byte, footerSize)
	if err := f.readFull(footer, offset); err != nil {
		return metaindex, index, err
	}
	metaindex, rest, ok1 := cutHandle(footer)
	index, _, ok2 := cutHandle(rest)
	if !ok1 || !ok2 || binary.LittleEndian.Uint64(footer[footerSize-8:]) != magic {
		err = f.corrupt(offset, "file does not end in a LevelDB table's footer")
	}
	return metaindex, index, err
}

// metaindex returns the handles of the named blocks.
func (f *file) metaindex(h handle) (map[string]handle, error) {
	contents, _, err := f.heapBlock(h)
	if err != nil {
		return nil, err
	}
	named := map[string]handle{}
	var b blockIter
	b.init(contents, true)
	for e := b.from(0); e != nil; e = b.step() {
		switch string(e.Key) {
		case filterName, propertiesName, levelDBFilter:
			var ok bool
			if named[string(e.Key)], _, ok = cutHandle(e.Value); !ok {
				b.fail()
			}
		}
	}
	if b.bad {
		return nil, f.corrupt(h.offset, "metaindex is malformed")
	}
	return named, nil
}

func (f *file) properties(named map[string]handle) (*Properties, error) {
	h, ok := named[propertiesName]
	if !ok {
		return nil, nil
	}
	contents, _, err := f.heapBlock(h)
	if err != nil {
		return nil, err
	}
	if p, ok := parseProperties(contents); ok {
		return p, nil
	}
	return nil, f.corrupt(h.offset, "properties are malformed")
}

// ReadProperties reads a table's properties and not its index or filter. They
// are nil if another program wrote it.
func ReadProperties(r vfs.Reader, name string) (*Properties, error) {
	f := newFile(r, name)
	h, _, err := f.footer()
	if err != nil {
		return nil, err
	}
	named, err := f.metaindex(h)
	if err != nil {
		return nil, err
	}
	return f.properties(named)
}
