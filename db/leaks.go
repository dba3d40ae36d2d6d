package db

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// resource is what an iterator, snapshot or transaction holds. It must not
// point back at that handle, or the handle could never be collected.
type resource interface {
	// abandon releases it, after its handle has been collected without a Close.
	abandon()
}

// leakGuard abandons a resource when the garbage collector finds the guard
// unreachable. Only the handle points at the guard, so a method must keep its
// handle alive for as long as it uses the resource.
//
// Guards are pooled: adding and stopping a cleanup costs more than a short seek.
type leakGuard struct{ slot *guardSlot }

type guardSlot struct{ held resource }

var leakGuards = sync.Pool{New: func() any {
	g := &leakGuard{new(guardSlot)}
	runtime.AddCleanup(g, func(s *guardSlot) {
		if s.held != nil {
			go s.held.abandon() // the Logger may block, which a cleanup must not
		}
	}, g.slot)
	return g
}}

func guardAgainstLeak(r resource) *leakGuard {
	g := leakGuards.Get().(*leakGuard)
	g.slot.held = r
	return g
}

// dismiss tells g that the resource has been closed. g must not be used again.
func (g *leakGuard) dismiss() {
	g.slot.held = nil
	leakGuards.Put(g)
}

func (d *DB) warnOfLeak(what string) {
	d.opts.Logger.Warn(what+" was dropped without Close, and held memory and files until it was garbage collected", "dir", d.dir)
}

// stripedCount is a counter for which readers on different cores share no cache line.
type stripedCount [stripes]struct {
	_ [64]byte
	atomic.Int32
}

func (c *stripedCount) total() (n int) {
	for s := range c {
		n += int(c[s].Load())
	}
	return n
}
