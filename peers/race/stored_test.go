//go:build linux

package main

import (
	"errors"
	"io"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/measure/gen"
	"github.com/dashkv/dashkv/internal/measure/usage"
)

// raceOne runs the one suite that args name, after change has had its way with it.
func raceOne(t *testing.T, args string, change func(*suite)) *table {
	t.Helper()
	r, err := parse(append(strings.Fields(args), "--rounds=1", "--dir="+t.TempDir()), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	if change != nil {
		change(&r.suites[0])
	}
	results, err := r.runSuite(t.Context(), r.suites[0])
	if errors.Is(err, errMissing) && os.Getenv("CI") != "true" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	return results
}

func figure(t *table, name, engine string) (float64, bool) {
	for _, r := range t.rows {
		if r.name == name {
			return r.median(engine)
		}
	}
	return 0, false
}

func TestColdRowsReadTheDisk(t *testing.T) {
	if err := usage.CanDrop(t.TempDir()); err != nil {
		t.Skip(err)
	}
	results := raceOne(t, "--suites=cold --rows=coldscan --engines=dashkv,lmdb --num=5000 --limit=1h", nil)
	for _, e := range results.suite.engines {
		size, _ := figure(results, "disk used", e)
		if read, _ := figure(results, "read from the disk, coldscan", e); size < 4 || read < 0.8*size {
			t.Errorf("%s read %.1f MB to scan %.1f MB", e, read, size)
		}
	}
	if text := results.markdown(); !strings.Contains(text, "best LSM peer") {
		t.Errorf("no ratio against the LSM peers in:\n%s", text)
	}
}

func TestKeptDatabasesAreReused(t *testing.T) {
	args := "--suites=cached --engines=dashkv,bbolt --num=500 --keep=" + t.TempDir()
	for _, run := range []struct {
		flag  string
		loads bool
	}{{"", true}, {"", false}, {" --reload=dashkv", true}} {
		results := raceOne(t, args+run.flag, nil)
		if _, loaded := figure(results, loadRow, dashkvName); loaded != run.loads {
			t.Errorf("%+v: loaded is %v", run, loaded)
		}
	}
}

// With one client nothing depends on timing, so the digests must agree.
func TestYCSBIsTheSameInGoAndCpp(t *testing.T) {
	raceOne(t, "--suites=ycsb --engines=dashkv,leveldb --num=1000 --limit=1h", func(s *suite) {
		for i := range s.sessions[0].steps {
			st := &s.sessions[0].steps[i]
			st.Count, st.Threads, st.Racy = 500, 1, false
		}
	})
}

func TestALimitEndsARow(t *testing.T) {
	raceOne(t, "--suites=cached --engines=dashkv,lmdb --num=500 --reads=1000000000000 --limit=10ms", nil)
}

func TestCrossCheckOfARowCutShort(t *testing.T) {
	steps := []step{{Count: 100, Threads: 1, Limit: 1}}
	whole := outcome{Ops: 100, tally: tally{100, 9}, Head: tally{16, 7}}
	for head, same := range map[tally]bool{{16, 7}: true, {16, 8}: false} {
		cut := outcome{Cut: true, Ops: 50, tally: tally{50, 3}, Head: head}
		results := map[string]result{"a": {outcomes: []outcome{whole}}, "b": {outcomes: []outcome{cut}}}
		if err := crossCheck(steps, []string{"a", "b"}, results); (err == nil) != same {
			t.Errorf("%v: %v", head, err)
		}
	}
}

func TestZipfFollowsItsLaw(t *testing.T) {
	const n, draws = 100_000, 500_000
	z, r := newZipf(n), gen.Rand(1)
	counts := make([]float64, n)
	for range draws {
		counts[z.draw(&r)]++
	}
	var total, drawn, weight float64
	for rank := range n {
		total += math.Pow(float64(rank+1), -0.99)
	}
	for rank := range n {
		drawn += counts[rank] / draws
		weight += math.Pow(float64(rank+1), -0.99) / total
		if math.Abs(drawn-weight) > 0.005 {
			t.Fatalf("ranks up to %d have %.4f of the draws, and %.4f of the weight", rank, drawn, weight)
		}
	}
}

func TestChoosingRowsOfAStoredSuite(t *testing.T) {
	r, err := parse([]string{"--rows=readmissing-fewfiles"}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	if s := r.suites[0].sessions; len(s) != 1 || !s[0].fewFiles || len(s[0].steps) != 2 || s[0].steps[1].Op != opGetMissing {
		t.Errorf("got %+v", s)
	}
}
