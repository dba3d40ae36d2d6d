package stopwatch

import (
	"testing"
	"time"
)

func TestStepsAreFine(t *testing.T) {
	finest := time.Hour
	for range 100 {
		start := Now()
		step := time.Duration(0)
		for step == 0 {
			step = Since(start)
		}
		finest = min(finest, step)
	}
	if finest < 0 || finest > 50*time.Microsecond {
		t.Errorf("the finest step is %v", finest)
	}
}

func TestKeepsPaceWithTheUsualClock(t *testing.T) {
	const nap, coarse = 100 * time.Millisecond, 20 * time.Millisecond
	before := time.Now()
	start := Now()
	time.Sleep(nap)
	if got := Now().Sub(start); got < nap-coarse || got > time.Since(before)+coarse {
		t.Errorf("a sleep of %v took %v", nap, got)
	}
}
