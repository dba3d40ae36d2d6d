package chart

import (
	"math"
	"slices"
	"testing"
)

func TestTicksCoverTheValuesInAFewSteps(t *testing.T) {
	for top := 0.003; top < 1e5; top *= 1.37 {
		if ticks := evenTicks(top); len(ticks) < 5 || len(ticks) > 11 || ticks[0] != 0 || ticks[len(ticks)-1] < top {
			t.Errorf("up to %v: %v", top, ticks)
		}
	}
	if got := evenTicks(100); !slices.Equal(got, []float64{0, 20, 40, 60, 80, 100}) {
		t.Errorf("percentages: %v", got)
	}
	if got := logTicks(0.6, 12); !slices.Equal(got, []float64{0.5, 1, 2, 5, 10, 20}) {
		t.Errorf("logarithmic: %v", got)
	}
	if got := evenTicks(math.Inf(-1)); len(got) < 2 {
		t.Errorf("with no values: %v", got)
	}
}
