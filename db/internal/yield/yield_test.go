package yield

import (
	"sync/atomic"
	"testing"
	"time"
)

func TestYieldRingsAnAlarmThatIsDue(t *testing.T) {
	var alarm Alarm
	w, rings := alarm.NewWorker(), 0
	a := alarm.Set(time.Hour, func() { rings++ })
	w.Yield()
	if rings != 0 {
		t.Fatal("it rang early")
	}
	a.due = time.Now() // its timer is late
	w.Yield()
	w.Yield()
	if rings != 1 || a.Stop() {
		t.Errorf("it rang %d times, or can still be stopped", rings)
	}
}

func TestAStoppedAlarmStaysSilent(t *testing.T) {
	var alarm Alarm
	a := alarm.Set(time.Hour, func() { t.Error("it rang") })
	a.due = time.Now()
	if !a.Stop() || alarm.set.Load() != nil {
		t.Error("it was not stopped, or is still remembered")
	}
	alarm.NewWorker().Yield()
}

// A second ring would close Sleep's channel twice, and none would hang.
func TestSleepsEndOnceAndNeverEarly(t *testing.T) {
	var alarm Alarm
	var stop atomic.Bool
	defer stop.Store(true)
	go func() {
		for w := alarm.NewWorker(); !stop.Load(); {
			w.Yield()
		}
	}()
	for d := time.Duration(0); d < 300*time.Microsecond; d += time.Microsecond {
		start := time.Now()
		alarm.Sleep(d)
		if time.Since(start) < d {
			t.Fatalf("a sleep of %v ended early", d)
		}
	}
}
