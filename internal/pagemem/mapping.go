package pagemem

import (
	"math/bits"
	"sync"
)

// mapping is a segment's memory.
type mapping struct {
	mem  []byte
	huge bool
	heap bool // the system gave no mapping, and the garbage collector owns mem
}

type mappingClass struct {
	size int
	huge bool
}

// idle holds the mappings that no region uses. They take address space only.
var idle = struct {
	sync.Mutex
	byClass map[mappingClass][]mapping
}{byClass: map[mappingClass][]mapping{}}

func takeMapping(size int, huge bool) mapping {
	if onHeap {
		return mapping{mem: make([]byte, size), heap: true}
	}
	class := mappingClass{1 << bits.Len(uint(size-1)), huge}
	idle.Lock()
	defer idle.Unlock()
	if list := idle.byClass[class]; len(list) > 0 {
		idle.byClass[class] = list[:len(list)-1]
		reuseMemory(list[len(list)-1].mem)
		return list[len(list)-1]
	}
	if mem := mapMemory(class.size, huge); mem != nil {
		return mapping{mem: mem, huge: huge}
	}
	return mapping{mem: make([]byte, size), heap: true}
}

func (m mapping) recycle() {
	if m.heap {
		return
	}
	releaseMemory(m.mem)
	class := mappingClass{len(m.mem), m.huge}
	idle.Lock()
	defer idle.Unlock()
	idle.byClass[class] = append(idle.byClass[class], m)
}
