// Package yield lets background work give way to a writer, so that a Put does
// not wait out a whole time slice.
package yield

import (
	"runtime"
	"sync/atomic"
	"time"
)

// Alarm is a timer that any of its workers can set off. The runtime ties its own
// to one processor, and runs it late while a call such as fsync holds that.
//
// The zero Alarm is ready. One goroutine at a time may have it set.
type Alarm struct{ set atomic.Pointer[Setting] }

// Setting is one use of an Alarm.
type Setting struct {
	alarm *Alarm
	due   time.Time
	ring  func()
	timer *time.Timer
}

// Set calls ring once, after d, unless it is stopped first. The caller must
// Stop it in any case.
func (a *Alarm) Set(d time.Duration, ring func()) *Setting {
	s := &Setting{a, time.Now().Add(d), ring, time.AfterFunc(d, ring)}
	a.set.Store(s)
	return s
}

// Stop reports whether it kept the alarm from ringing.
func (s *Setting) Stop() bool {
	s.alarm.set.CompareAndSwap(s, nil)
	return s.timer.Stop()
}

// Sleep is time.Sleep by the alarm.
func (a *Alarm) Sleep(d time.Duration) {
	rung := make(chan struct{})
	defer a.Set(d, func() { close(rung) }).Stop()
	<-rung
}

// Worker paces one goroutine's yields.
type Worker struct {
	alarm *Alarm
	next  time.Time
}

// NewWorker returns a worker that looks after a.
func (a *Alarm) NewWorker() *Worker { return &Worker{alarm: a} }

// Yield rings the alarm if it is due, and lets others run. But for the alarm, it
// then does not again for as long as that took, or goroutines that never yield
// would starve this one.
func (w *Worker) Yield() {
	start := time.Now()
	if s := w.alarm.set.Load(); s != nil && !start.Before(s.due) && s.Stop() {
		s.ring()
	} else if start.Before(w.next) {
		return
	}
	runtime.Gosched()
	now := time.Now()
	w.next = now.Add(now.Sub(start))
}
