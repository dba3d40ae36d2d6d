//go:build linux

package main

import (
	"bytes"
	"errors"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	if os.Getenv(workerEnv) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// The race fails unless all engines agree, so this also holds dashkv, and the
// C++ worker's keys, against the Go peers.
func TestEverySuiteAtATinySize(t *testing.T) {
	dir, out := t.TempDir(), t.TempDir()
	var stdout strings.Builder
	args := []string{"--suites=all", "--engines=all", "--rounds=1", "--num=2000", "--dir=" + dir, "--out=" + out}
	err := run(t.Context(), args, &stdout, t.Output())
	if errors.Is(err, errMissing) && os.Getenv("CI") != "true" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	samples, err := os.ReadFile(filepath.Join(out, "race.csv"))
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range allSuites(1, 1) {
		for _, ses := range append(s.sessions, session{steps: s.steps, writes: true}) {
			for _, st := range ses.steps {
				for _, e := range s.able {
					sample := s.name + `,"` + st.Row + `",ns/op,` + e + ",1,"
					if st.Row != "" && ses.runs(e) && (!bytes.Contains(samples, []byte(sample)) || !strings.Contains(stdout.String(), st.Row)) {
						t.Errorf("no figure for %s", sample)
					}
				}
			}
		}
	}
	chart, err := os.ReadFile(filepath.Join(out, "race.png"))
	if _, bad := png.Decode(bytes.NewReader(chart)); err != nil || bad != nil {
		t.Error(err, bad)
	}
	if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestCrossCheck(t *testing.T) {
	for _, test := range []struct {
		other      tally
		racy, same bool
	}{
		{tally{5, 7}, false, true},
		{tally{4, 7}, false, false},
		{tally{5, 8}, false, false},
		{tally{5, 8}, true, true},
		{tally{4, 7}, true, false},
	} {
		results := map[string]result{"a": {outcomes: []outcome{{tally: tally{5, 7}}}}, "b": {outcomes: []outcome{{tally: test.other}}}}
		if err := crossCheck([]step{{Racy: test.racy}}, []string{"a", "b"}, results); (err == nil) != test.same {
			t.Errorf("%+v: %v", test, err)
		}
	}
}

func TestLeadIsAgainstTheBestMedian(t *testing.T) {
	r := row{samples: map[string][]float64{dashkvName: {90, 2, 1}, "leveldb": {1, 9, 9}, "pebble": {4, 6}}}
	if ratio, peer, ok := r.lead(); ratio != 2.5 || peer.name != "pebble" || !ok {
		t.Errorf("got %v against %s, %v", ratio, peer.name, ok)
	}
}

func TestKeysKeepTheirOrder(t *testing.T) {
	for shape, size := range map[shape]int{decimalKeys: 16, randomKeys: 32, prefixedKeys: 96} {
		m := newKeyMaker(setting{Shape: shape, Num: 500})
		var all []string
		for n := range int64(500) {
			all = append(all, string(m.key(n)), string(m.absent(n)))
		}
		if len(all[0]) != size || !slices.IsSorted(all) || len(slices.Compact(all)) != 1000 {
			t.Errorf("%s keys: %q...", shape, all[:4])
		}
	}
}

func TestChoosingRows(t *testing.T) {
	r, err := parse([]string{"--rows=readhot", "--engines=dashkv,leveldb,redis"}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	s := r.suites[0]
	if len(r.suites) != 1 || len(s.steps) != 2 || s.steps[0].Op != opFillRandom || s.steps[1].Op != opGetHot || len(s.engines) != 2 {
		t.Errorf("got %+v", r.suites)
	}
	for _, bad := range []string{"--rows=readcold", "--num=0", "--suites=populate --engines=pebble", "main"} {
		if _, err := parse(strings.Fields(bad), io.Discard); err == nil {
			t.Errorf("%s was accepted", bad)
		}
	}
}
