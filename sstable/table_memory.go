package sstable

import "github.com/dashkv/dashkv/internal/pagemem"

const cacheLine = 64

// tableMemory holds an open table's index and filter, and is freed all at once.
type tableMemory struct {
	pages   *pagemem.Region // nil for the heap
	id      pagemem.ID
	budget  *pagemem.Budget
	runs    []pagemem.Run
	charged int64
}

func (r *Reader) newTableMemory() tableMemory {
	return tableMemory{pages: r.opts.Pages, id: pagemem.ID{File: r.opts.Num}, budget: r.opts.Budget}
}

// onHeap reports whether alloc takes size bytes from the heap. Most of a page
// would be wasted on a small allocation.
func (m *tableMemory) onHeap(size int) bool { return m.pages == nil || size <= pagemem.PageSize/2 }

func (m *tableMemory) alloc(size int) []byte {
	if m.onHeap(size) {
		return m.allocOnHeap(size)
	}
	run, _ := m.pages.Alloc(pagemem.Index, m.id, size)
	m.runs = append(m.runs, run)
	m.charge(run.Pages() * pagemem.PageSize)
	return run.Bytes()[:size]
}

// allocOnHeap returns memory that stays intact for whoever still reads it after
// free. The heap starts a whole number of cache lines at the start of one.
func (m *tableMemory) allocOnHeap(size int) []byte {
	m.charge(size)
	return make([]byte, size, (size+cacheLine-1)/cacheLine*cacheLine)
}

// allocAligned is alloc for memory that should start where a cache line does.
func (m *tableMemory) allocAligned(size int) []byte {
	if m.onHeap(size) {
		return m.allocOnHeap(size)
	}
	const skip = cacheLine - pagemem.HeaderSize
	return m.alloc(skip + size)[skip:]
}

// charge counts heap memory that lives as long as m.
func (m *tableMemory) charge(size int) {
	m.charged += int64(size)
	m.budget.Charge(int64(size))
}

func (m *tableMemory) free() {
	for _, run := range m.runs {
		m.pages.Free(run)
	}
	m.budget.Charge(-m.charged)
	m.runs, m.charged = nil, 0
}
