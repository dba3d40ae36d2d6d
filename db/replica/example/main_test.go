package main

import (
	"log"
	"strings"
	"testing"
)

func TestTheNewLeaderHasTheData(t *testing.T) {
	var out strings.Builder
	if err := run(log.New(&out, "", 0)); err != nil {
		t.Fatal(err)
	}
	if want := "  apple = red\n  banana = yellow\n  plum = purple\nread them from the new leader"; !strings.Contains(out.String(), want) {
		t.Errorf("it prints:\n%s", &out)
	}
}
