package main

import (
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestEveryRowRuns(t *testing.T) {
	var out strings.Builder
	r := race{dir: t.TempDir(), rounds: 1, time: time.Millisecond, rows: regexp.MustCompile("")}
	if err := r.run(&out); err != nil {
		t.Fatal(err)
	}
	rows := regexp.MustCompile(`(?m)^\| .+ \| [\d.]+ \| [\d.]+ \| [\d.]+x \|$`).FindAllString(out.String(), -1)
	if len(rows) != len(workloads(0)) {
		t.Errorf("the table has %d whole rows:\n%s", len(rows), &out)
	}
}
