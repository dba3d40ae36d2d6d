package pagemem

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"sync"
)

const (
	segmentPages = 1024
	// A large region starts small, so that a small database stays small.
	firstSegmentPages = 64
)

// Region allocates runs, first fit. It is safe for concurrent use.
type Region struct {
	budget int // pages that its segments may add up to
	spare  int // free pages that it keeps before it hands a segment back

	mu     sync.Mutex
	segs   []*segment
	mapped int // pages in segs
	used   int // pages in runs
	err    error
}

type segment struct {
	mapping
	owner []int32 // per page: 1 + the first page of its run, or 0 if it is free
	free  int
	low   int // no page below this one is free
}

// NewBounded returns a region that never takes more than budget bytes.
func NewBounded(budget int64) *Region {
	pages := int(min(budget/PageSize, math.MaxInt32-1))
	return &Region{budget: pages, spare: pages}
}

// NewUnbounded returns a region in which Alloc always succeeds, for owners
// that keep their own budget. It keeps about spare bytes of freed memory.
func NewUnbounded(spare int64) *Region {
	return &Region{budget: math.MaxInt32, spare: int(spare/PageSize) + segmentPages}
}

// Budget returns the bytes that a bounded region may take.
func (g *Region) Budget() int64 { return int64(g.budget) * PageSize }

// MaxPages returns the longest run that a bounded region can hold.
func (g *Region) MaxPages() int {
	if g.budget > segmentPages {
		return min(g.budget-firstSegmentPages, segmentPages)
	}
	return g.budget
}

// Alloc returns a run for size bytes, or false if the budget has no room.
func (g *Region) Alloc(typ Type, id ID, size int) (Run, bool) {
	pages := PagesFor(size)
	g.mu.Lock()
	defer g.mu.Unlock()
	for i := 0; i < len(g.segs) || g.grow(pages); i++ {
		if run, ok := g.segs[i].take(pages); ok {
			g.used += pages
			run.Label(typ, id)
			return run, true
		}
	}
	return Run{}, false
}

func (g *Region) grow(need int) bool {
	// Huge pages spare TLB misses, but the first touch of one can take milliseconds,
	// and makes all of it resident. So they are for regions that have grown large,
	// or that were given a large budget and have begun to use it.
	pages, hugeFrom := segmentPages, 8*segmentPages
	if unbounded := g.budget == math.MaxInt32; unbounded || g.budget > segmentPages {
		if len(g.segs) == 0 {
			pages = firstSegmentPages
		}
		if !unbounded {
			hugeFrom = firstSegmentPages
		}
	}
	pages = min(max(pages, need), g.budget-g.mapped)
	if pages < need {
		return false
	}
	m := takeMapping(pages*PageSize, g.mapped >= hugeFrom && pages > segmentPages/2)
	g.segs = append(g.segs, &segment{mapping: m, owner: make([]int32, pages), free: pages})
	g.mapped += pages
	return true
}

func (s *segment) take(pages int) (Run, bool) {
	for s.low < len(s.owner) && s.owner[s.low] != 0 {
		s.low++
	}
	for i, gap, unseen := s.low, 0, s.free; gap+unseen >= pages; i++ {
		if s.owner[i] != 0 {
			gap = 0
			continue
		}
		unseen--
		gap++
		if gap == pages {
			first := i + 1 - pages
			for p := first; p <= i; p++ {
				s.owner[p] = int32(first) + 1
			}
			s.free -= pages
			return Run{s, int32(first), int32(pages)}, true
		}
	}
	return Run{}, false
}

// Free takes a run back, and checks its header for Close to report.
func (g *Region) Free(r Run) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.err == nil {
		g.err = r.check()
	}
	s := r.seg
	clear(s.owner[r.first : r.first+r.pages])
	s.free += r.Pages()
	s.low = min(s.low, int(r.first))
	g.used -= r.Pages()
	if s.free == len(s.owner) && (g.mapped-g.used-s.free >= g.spare || s.free > segmentPages) {
		g.segs = slices.DeleteFunc(g.segs, func(t *segment) bool { return t == s })
		g.mapped -= s.free
		s.recycle()
	}
}

// Neighbours appends the ids of the runs, r among them, that must go to leave
// a gap of the given length where r lies.
func (g *Region) Neighbours(dst []ID, r Run, pages int) []ID {
	g.mu.Lock()
	defer g.mu.Unlock()
	s := r.seg
	start := max(0, min(int(r.first), len(s.owner)-pages))
	for run := range s.runs(start, min(start+pages, len(s.owner))) {
		dst = append(dst, run.header().id)
	}
	return dst
}

// runs yields the runs that have a page from start up to end.
func (s *segment) runs(start, end int) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		for p := start; p < end; p++ {
			if s.owner[p] == 0 {
				continue
			}
			first := s.owner[p] - 1
			for p+1 < len(s.owner) && s.owner[p+1] == first+1 {
				p++
			}
			if !yield(Run{s, first, int32(p+1) - first}) {
				return
			}
		}
	}
}

// Used returns the bytes that runs take.
func (g *Region) Used() int64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	return int64(g.used) * PageSize
}

// Close hands back the region's memory. It reports the bugs of its users: an
// overwritten header, and leaked runs, which it leaves be.
func (g *Region) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.used > 0 {
		g.err = errors.Join(g.err, fmt.Errorf("page memory: %d pages leaked", g.used))
	}
	for _, s := range g.segs {
		if s.free == len(s.owner) {
			s.recycle()
		}
	}
	g.segs, g.mapped = nil, 0
	return g.err
}
