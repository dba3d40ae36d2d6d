package main

import (
	"strings"
	"testing"
)

// A run fails by itself if an engine does not hold the pairs afterwards.
func TestEveryContenderLoads(t *testing.T) {
	var out strings.Builder
	r := race{dir: t.TempDir(), num: 1001, valueSize: 100, rounds: 1}
	if err := r.run(&out); err != nil {
		t.Fatal(err)
	}
	if rows := strings.Count(out.String(), "x |\n"); rows != len(contenders) {
		t.Errorf("the table has %d rows:\n%s", rows, &out)
	}
}
