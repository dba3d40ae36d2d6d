package sstable

import "github.com/dashkv/dashkv/internal/pagemem"

const cacheLine = 64

// holding is memory that is given back all at once.
type holding struct {
	pages   *pagemem.Region // nil for the heap
	id      pagemem.ID
	budget  *pagemem.Budget
	runs    []pagemem.Run
	charged int64
}

func (r *Reader) newHolding() holding {
	return holding{pages: r.opts.Pages, id: pagemem.ID{File: r.opts.Num}, budget: r.opts.Budget}
}

// onHeap reports whether alloc takes size bytes from the heap. Most of a page
// would be wasted on a small allocation.
func (h *holding) onHeap(size int) bool { return h.pages == nil || size <= pagemem.PageSize/2 }

func (h *holding) alloc(size int) []byte {
	if h.onHeap(size) {
		return h.allocOnHeap(size)
	}
	run, _ := h.pages.Alloc(pagemem.Index, h.id, size)
	h.runs = append(h.runs, run)
	h.charge(run.Pages() * pagemem.PageSize)
	return run.Bytes()[:size]
}

// allocOnHeap returns memory that stays intact for whoever still reads it after
// free. The heap starts a whole number of cache lines at the start of one.
func (h *holding) allocOnHeap(size int) []byte {
	h.charge(size)
	return make([]byte, size, (size+cacheLine-1)/cacheLine*cacheLine)
}

// allocAligned is alloc for memory that should start where a cache line does.
func (h *holding) allocAligned(size int) []byte {
	if h.onHeap(size) {
		return h.allocOnHeap(size)
	}
	const skip = cacheLine - pagemem.HeaderSize
	return h.alloc(skip + size)[skip:]
}

// charge counts heap memory that lives as long as h.
func (h *holding) charge(size int) {
	h.charged += int64(size)
	h.budget.Charge(int64(size))
}

func (h *holding) free() {
	for _, run := range h.runs {
		h.pages.Free(run)
	}
	h.budget.Charge(-h.charged)
	h.runs, h.charged = nil, 0
}
