package sstable

import (
	"encoding/binary"

	"github.com/dashkv/dashkv/internal/vfs"
)

// tailSize guesses how much of the file's end Open needs. Most of that is the
// root of the index pages, which grows with the table.
func (f *file) tailSize() int64 { return min(1<<10+f.size/(6<<10), maxFetch) }

func (f *file) footer() (metaindex, index handle, err error) {
	offset := f.size - footerSize
	if offset < 0 {
		return metaindex, index, f.corrupt(0, "file is too short to be a table")
	}
	w := f.opening
	if w == nil {
		w = new(window)
	}
	// The small blocks that Open needs next lie just before it.
	footer, err := f.read(w, offset, f.size, -f.tailSize())
	if err != nil {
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
		case filterName, lineFilterName, rootName, propertiesName, levelDBFilter:
			var ok bool
			named[string(e.Key)], _, ok = cutHandle(e.Value)
			if !ok {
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
	f := newFile(r, name, nil)
	f.opening = newWindow()
	defer f.opening.free()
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
