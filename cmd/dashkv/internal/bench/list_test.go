package bench

import (
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
)

// Space does not depend on the machine, so its targets can be tested. Half
// the usual pushes makes them a little harder to meet.
func TestListSpace(t *testing.T) {
	const slow = "800,000 writes take too long there, and take the same space everywhere"
	enginetest.Wine.Skip(t, slow)
	enginetest.QEMU.Skip(t, slow)
	c := Defaults()
	c.Benchmarks = []string{"listspace"}
	c.Num = 500_000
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
