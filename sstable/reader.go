package sstable

import (
	"bytes"
	"errors"
	"sync"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/vfs"
)

// ReaderOptions may be left zero.
type ReaderOptions struct {
	Order keys.Order
	// Blocks caches data blocks under the file number Num.
	Blocks *cache.Blocks
	Num    files.Num
	// Pages is an unbounded region for the index and filter. Without it they
	// go on the heap.
	Pages *pagemem.Region
	// RawKeys gives keys exactly as stored, with no trailer split off.
	RawKeys bool
	// Hint is pointed at the filter by MayContain.
	Hint *FilterHint
	// Report hears of what Damage returns, as it is found.
	Report func(error)
}

// Reader is an open table.
type Reader struct {
	filterOnce   sync.Once
	filter       filter // with k zero, it admits everything
	blockFilters blockFilters
	index        index
	file
	opts       ReaderOptions
	named      map[string]handle // the metaindex
	props      *Properties
	indexCodec Codec
	damage     error
	runs       []pagemem.Run
}

// Open reads a table's index and properties. It owns f from then on, also if it
// fails. name is for errors.
func Open(f vfs.Reader, name string, opts ReaderOptions) (*Reader, error) {
	r := &Reader{file: newFile(f, name), opts: opts}
	metaindex, index, err := r.footer()
	if err == nil {
		err = r.loadIndex(index)
	}
	if err == nil {
		if err = r.loadMeta(metaindex); errors.Is(err, files.ErrCorrupt) {
			r.doWithout(err)
			err = nil
		}
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// alloc returns index pages that last until Close.
func (r *Reader) alloc(h handle, size int) []byte {
	if r.opts.Pages == nil {
		return make([]byte, size)
	}
	run, _ := r.opts.Pages.Alloc(pagemem.Index, pagemem.ID{File: r.opts.Num, Offset: h.offset}, size)
	r.runs = append(r.runs, run)
	return run.Bytes()[:size]
}

// free gives back the first n allocations.
func (r *Reader) free(n int) {
	for _, run := range r.runs[:n] {
		r.opts.Pages.Free(run)
	}
	r.runs = r.runs[n:]
}

func (r *Reader) loadMeta(metaindex handle) (err error) {
	if r.named, err = r.metaindex(metaindex); err == nil {
		r.props, err = r.properties(r.named)
	}
	return err
}

// loadFilter waits for the first lookup, since a scan has no use for a filter.
func (r *Reader) loadFilter() {
	h, ours := r.named[filterName]
	found := ours
	if !ours {
		h, found = r.named[levelDBFilter]
	}
	if !found || r.damage != nil {
		return
	}
	contents, _, err := r.block(h, func(size int) []byte { return r.alloc(h, size) })
	if err != nil {
		r.doWithout(err)
	} else if !ours {
		r.blockFilters = contents
	} else if f, ok := parseFilter(contents); !ok {
		r.doWithout(r.corrupt(h.offset, "filter is malformed"))
	} else {
		r.filter = f
	}
}

// doWithout notes why the filter or the properties cannot be read.
func (r *Reader) doWithout(err error) {
	if r.damage = err; r.opts.Report != nil {
		r.opts.Report(err)
	}
}

// Damage returns why the filter or the properties cannot be read, if they cannot.
// The table's entries can be read without them.
func (r *Reader) Damage() error {
	r.filterOnce.Do(r.loadFilter)
	return r.damage
}

// Properties returns nil if another program wrote the table.
func (r *Reader) Properties() *Properties { return r.props }

// Codec returns how the table's writer compressed, as far as that shows.
func (r *Reader) Codec() (Codec, error) {
	if r.props != nil {
		return r.props.Codec, nil
	}
	codec, n := r.indexCodec, len(r.index.handles)
	for i := 0; i < n && codec == Plain; i += 1 + n/8 {
		var err error
		if _, codec, err = r.heapBlock(r.index.handles[i]); err != nil {
			return Plain, err
		}
	}
	return codec, nil
}

// MayContain returns false only if the table does not hold the key.
func (r *Reader) MayContain(p *Probe) bool {
	if r.filterOnce.Do(r.loadFilter); r.filter.k > 0 {
		// Another Reader of the table may have had the hint until now.
		if h := r.opts.Hint; h != nil && h.last.Load() == nil {
			h.last.Store(&r.filter)
		}
		return r.filter.mayContain(p.hashes())
	}
	if r.blockFilters == nil || len(r.index.handles) == 0 {
		return true
	}
	// A key that equals its block's index key may lie in the next block.
	i := r.index.tree.Search(p.Key)
	return r.blockFilters.mayContain(r.index.handles[i].offset, p.Key) || bytes.Equal(r.index.key(i), p.Key)
}

// OffsetOf returns about where key lies, or would lie, in the file.
func (r *Reader) OffsetOf(key []byte) int64 {
	if len(r.index.handles) == 0 {
		return 0
	}
	return r.index.handles[r.index.tree.Search(key)].offset
}

// Close frees the index pages and closes the file. No Iterator may remain.
func (r *Reader) Close() error {
	if r.opts.Hint != nil {
		r.opts.Hint.last.CompareAndSwap(&r.filter, nil)
	}
	r.free(len(r.runs))
	return r.Reader.Close()
}
