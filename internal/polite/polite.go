// Package polite lets background work give way to writers, so that a Put does
// not wait out a whole time slice.
package polite

import (
	"runtime"
	"sync/atomic"
	"time"
)

// Worker paces one goroutine's yields. The zero Worker is ready.
type Worker struct{ next time.Time }

// Yield lets others run. It then does not again for as long as that took, or
// goroutines that never yield would starve this one.
func (w *Worker) Yield() {
	start := time.Now()
	if a := latest.Load(); a != nil && !start.Before(a.due) && a.Stop() {
		a.ring()
	} else if start.Before(w.next) {
		return
	}
	runtime.Gosched()
	now := time.Now()
	w.next = now.Add(now.Sub(start))
}

// Alarm is a timer that any Yield can set off. The runtime ties its own to one
// processor, and runs it late while that is held by a system call such as fsync.
type Alarm struct {
	due   time.Time
	ring  func()
	timer *time.Timer
}

// latest is the one alarm that Yield looks at. Any other has only its timer.
var latest atomic.Pointer[Alarm]

// AfterFunc calls ring once, after d, unless the alarm is stopped first. The
// caller must Stop it in any case.
func AfterFunc(d time.Duration, ring func()) *Alarm {
	a := &Alarm{time.Now().Add(d), ring, time.AfterFunc(d, ring)}
	latest.Store(a)
	return a
}

// Stop reports whether it kept the alarm from ringing.
func (a *Alarm) Stop() bool {
	latest.CompareAndSwap(a, nil)
	return a.timer.Stop()
}

// Sleep is time.Sleep by an Alarm.
func Sleep(d time.Duration) {
	rung := make(chan struct{})
	defer AfterFunc(d, func() { close(rung) }).Stop()
	<-rung
}
