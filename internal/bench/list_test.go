package bench

import "testing"

// Space does not depend on the machine, so its targets can be tested. Half
// the usual pushes makes them a little harder to meet.
func TestListSpace(t *testing.T) {
	c := Defaults()
	c.Benchmarks, c.Num = []string{"listspace"}, 500_000
	var r Result
	if err := Run(t.Context(), c, func(got Result) error { r = got; return nil }); err != nil {
		t.Fatal(err)
	}
	if got := r.Note("mean overhead"); got < 1 || got > 4 {
		t.Errorf("want 1 to 4 bytes of overhead:\n%v", r)
	}
	if got := r.Note("compressed at most"); got <= 0 || got >= 10 {
		t.Errorf("want under 10%% when compressed:\n%v", r)
	}
}
