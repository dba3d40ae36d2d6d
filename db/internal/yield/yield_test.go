package yield

import (
	"sync/atomic"
	"testing"
	"time"
)

func TestYieldFiresATimerThatIsDue(t *testing.T) {
	var timer Timer
	y := timer.NewYielder()
	calls := 0
	call := timer.AfterFunc(time.Hour, func() { calls++ })
	y.Yield()
	if calls != 0 {
		t.Fatal("it fired early")
	}
	call.due = time.Now() // the runtime's timer is late
	y.Yield()
	y.Yield()
	if calls != 1 || call.Stop() {
		t.Errorf("it fired %d times, or can still be stopped", calls)
	}
}

func TestAStoppedTimerNeverFires(t *testing.T) {
	var timer Timer
	call := timer.AfterFunc(time.Hour, func() { t.Error("it fired") })
	call.due = time.Now()
	if !call.Stop() || timer.pending.Load() != nil {
		t.Error("it was not stopped, or is still remembered")
	}
	timer.NewYielder().Yield()
}

// A second call would close Sleep's channel twice, and none would hang.
func TestSleepsEndOnceAndNeverEarly(t *testing.T) {
	var timer Timer
	var stop atomic.Bool
	defer stop.Store(true)
	go func() {
		for y := timer.NewYielder(); !stop.Load(); {
			y.Yield()
		}
	}()
	for d := time.Duration(0); d < 300*time.Microsecond; d += time.Microsecond {
		start := time.Now()
		timer.Sleep(d)
		if time.Since(start) < d {
			t.Fatalf("a sleep of %v ended early", d)
		}
	}
}
