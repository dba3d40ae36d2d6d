package sstable

import (
	"bytes"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/prefetch"
)

// filter is a table's filter, loaded. It is of one kind, or of none and admits
// every key.
type filter struct {
	lines   lineFilter
	bloom   bloomFilter
	byBlock blockFilters
	onHeap  bool // so it stays intact after its Reader has closed
}

// denies leaves out a filter by block, which needs the index.
func (f *filter) denies(p *Probe) bool {
	if f.lines != nil {
		h := p.hashForLines()
		return !f.lines.lineFor(h).mayContain(h)
	}
	return f.bloom.k > 0 && !f.bloom.mayContain(p.hashes())
}

// FilterHint reaches a table's filter without pinning the table.
type FilterHint struct{ last atomic.Pointer[filter] }

// Denies returns true only if the table does not hold the key. It returns false
// unless the filter is on the heap: a small one is, and one that LoadFilter read.
func (h *FilterHint) Denies(p *Probe) bool {
	f := h.last.Load()
	return f != nil && f.onHeap && f.denies(p)
}

// Prefetch starts loading the bits that MayContain will look at first. It reads
// none, so it does no harm if their pages have been freed.
func (h *FilterHint) Prefetch(p *Probe) {
	switch f := h.last.Load(); {
	case f == nil:
	case f.lines != nil:
		prefetch.Value(f.lines.lineFor(p.hashForLines()))
	case f.bloom.k > 0:
		f.bloom.prefetch(p.hashes())
	}
}

// MayContain returns false only if the table does not hold the key.
func (r *Reader) MayContain(p *Probe) bool {
	f := r.filter.Load()
	if f == nil {
		if r.lineCount > 0 && !r.worthLoading(&r.filterUses, r.lineCount*lineSize, 0) {
			if may, ok := r.askStoredLine(p.hashForLines()); ok {
				return may
			}
		}
		f = r.loadedFilter()
	}
	r.offer(f)
	if f.byBlock == nil {
		return !f.denies(p)
	}
	// A key that equals its block's index key may lie in the next block.
	x := r.index.Load()
	i := x.tree.Search(p.Key)
	return f.byBlock.mayContain(x.handles[i].offset, p.Key) || bytes.Equal(x.key(i), p.Key)
}

// offer points the hint at f. Another Reader of the table may have had it until now.
func (r *Reader) offer(f *filter) {
	if h := r.opts.Hint; h != nil && h.last.Load() == nil {
		h.last.Store(f)
	}
}

// askStoredLine reads one line from the file. If that fails, loading the whole
// filter is what finds and reports the reason.
func (r *Reader) askStoredLine(h lineHash) (may, ok bool) {
	i := h.line(r.lineCount)
	offset := r.linesAt + i*lineSize
	r.readMetaAhead(offset)
	w := newWindow()
	defer w.free()
	stored, err := r.read(w, offset, offset+lineSize, 0)
	if err != nil || !(*line)(stored).intact(i) {
		return true, false
	}
	return (*line)(stored).mayContain(h), true
}

// LoadFilter brings the filter into memory now, whatever the budget, and where
// the hint can answer from it. It is for a table that most lookups pass by.
func (r *Reader) LoadFilter() {
	if r.filter.Load() == nil {
		r.offer(r.loadFilter(true))
	}
}

func (r *Reader) loadedFilter() *filter { return r.loadFilter(false) }

// loadFilter returns the filter, which it reads unless it is loaded.
func (r *Reader) loadFilter(onHeap bool) *filter {
	r.loading.Lock()
	defer r.loading.Unlock()
	f := r.filter.Load()
	if f != nil {
		return f
	}
	f = &filter{onHeap: onHeap}
	if err := r.readFilter(f); err != nil {
		r.noteDamage(err)
		f = new(filter)
	}
	r.filter.Store(f)
	return f
}

func (r *Reader) readFilter(f *filter) error {
	alloc := func(size int) []byte {
		f.onHeap = f.onHeap || r.memory.onHeap(size)
		if f.onHeap {
			return r.memory.allocOnHeap(size)
		}
		return r.memory.allocAligned(size)
	}
	if r.lineCount > 0 {
		f.lines = alloc(int(r.lineCount * lineSize))
		return r.readLines(f.lines)
	}
	if h, ok := r.named[filterName]; ok {
		contents, _, err := r.block(h, alloc)
		if err != nil {
			return err
		}
		f.bloom, ok = parseBloomFilter(contents)
		if !ok {
			return r.corrupt(h.offset, "filter is malformed")
		}
		return nil
	}
	h, ok := r.named[levelDBFilter]
	if !ok || r.blocks == 0 || r.index.Load() == nil {
		return nil
	}
	contents, _, err := r.block(h, alloc)
	f.byBlock = contents
	return err
}

func (r *Reader) readLines(lines lineFilter) error {
	if err := r.readFull(lines, r.linesAt); err != nil {
		return err
	}
	for i := range lines.count() {
		if !lines.at(i).intact(i) {
			return r.corrupt(r.linesAt+i*lineSize, "filter fails its checksum")
		}
	}
	return nil
}

// findLines notes where a line filter lies, if the table has one.
func (r *Reader) findLines() error {
	h, ok := r.named[lineFilterName]
	if !ok {
		return nil
	}
	if h.size < lineSize || h.size > maxBlockSize || h.offset > r.size-h.size {
		return r.corrupt(h.offset, "filter is malformed")
	}
	r.linesAt = h.offset + h.size%lineSize
	r.lineCount = h.size / lineSize
	return nil
}
