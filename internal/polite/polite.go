// Package polite lets background work give way to waiting goroutines, so that
// a Put that has been woken does not wait out a whole time slice.
package polite

import (
	"runtime"
	"time"
)

// Worker paces one goroutine's yields. The zero Worker is ready.
type Worker struct{ next time.Time }

// Yield lets others run. It then does not again for as long as that took, or
// goroutines that never yield would starve this one.
func (w *Worker) Yield() {
	if start := time.Now(); !start.Before(w.next) {
		runtime.Gosched()
		now := time.Now()
		w.next = now.Add(now.Sub(start))
	}
}
