// Package yield lets background work give up its processor now and then, so that
// a Put does not have to wait for the end of a whole time slice.
package yield

import (
	"runtime"
	"sync/atomic"
	"time"
)

// Timer is a timer that fires on time while background work keeps the processors
// busy. The runtime ties each of its own timers to one processor, and fires it late
// while a call such as fsync holds that processor. A Timer is also checked by each
// of its Yielders.
//
// The zero Timer is ready to use. It has at most one pending Call at a time.
type Timer struct{ pending atomic.Pointer[Call] }

// Call is a function that a Timer is to call.
type Call struct {
	owner   *Timer
	due     time.Time
	f       func()
	runtime *time.Timer // whoever stops it has the right to call f
}

// AfterFunc calls f once, after d, unless the Call is stopped first. The caller
// must Stop it even if f has been called.
func (t *Timer) AfterFunc(d time.Duration, f func()) *Call {
	c := &Call{owner: t, due: time.Now().Add(d), f: f, runtime: time.AfterFunc(d, f)}
	t.pending.Store(c)
	return c
}

// Stop cancels the call. It returns false if that was too late.
func (c *Call) Stop() bool {
	c.owner.pending.CompareAndSwap(c, nil)
	return c.runtime.Stop()
}

// Sleep is like time.Sleep, but uses t.
func (t *Timer) Sleep(d time.Duration) {
	fired := make(chan struct{})
	call := t.AfterFunc(d, func() { close(fired) })
	defer call.Stop()
	<-fired
}

// Yielder yields on behalf of one background goroutine.
type Yielder struct {
	timer *Timer
	next  time.Time // before this, it yields only if it has fired the timer
}

// NewYielder returns a Yielder that fires t when it is due.
func (t *Timer) NewYielder() *Yielder { return &Yielder{timer: t} }

// Yield fires the timer if it is due, and lets other goroutines run. After each
// yield the caller keeps its processor for as long as that yield took, unless the
// timer comes due. Otherwise goroutines that never yield would starve it.
func (y *Yielder) Yield() {
	start := time.Now()
	if c := y.timer.pending.Load(); c != nil && !start.Before(c.due) && c.Stop() {
		c.f()
	} else if start.Before(y.next) {
		return
	}
	runtime.Gosched()
	now := time.Now()
	y.next = now.Add(now.Sub(start))
}
