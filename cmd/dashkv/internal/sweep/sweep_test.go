package sweep

import (
	"encoding/csv"
	"errors"
	"fmt"
	"image/png"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/bench"
	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/measure/gen"
	"github.com/dashkv/dashkv/internal/measure/usage"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sweep returns the CSV file's records by "knob,value,workload".
func sweep(t *testing.T, c bench.Config) map[string][]string {
	t.Helper()
	out := t.TempDir()
	report := ""
	check(t, Run(t.Context(), c, out, func(line string) error {
		report += line + "\n"
		return nil
	}))
	for _, k := range knobs {
		if !strings.Contains(report, "gained past "+k.name) {
			t.Errorf("no advice on %s in:\n%s", k.name, report)
		}
		image, err := os.ReadFile(filepath.Join(out, "sweep-"+k.name+".png"))
		check(t, err)
		_, err = png.DecodeConfig(strings.NewReader(string(image)))
		check(t, err)
	}
	text, err := os.ReadFile(filepath.Join(out, "sweep.csv"))
	check(t, err)
	records, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	check(t, err)
	points := map[string][]string{}
	for _, r := range records[1:] {
		points[strings.Join(r[:3], ",")] = r
	}
	if len(points) != 13*3 {
		t.Fatalf("got %d points", len(points))
	}
	return points
}

func TestHitRatesFollowTheKnobs(t *testing.T) {
	c := bench.Defaults()
	c.Num = 2000
	c.Reads = 500
	c.Options.CacheSize = db.None // so that every read asks the table cache
	points := sweep(t, c)
	hits := func(point string) float64 {
		percent, _ := strconv.ParseFloat(points[point][4], 64) // empty if never asked: no hits
		return percent
	}
	for _, pair := range [][2]string{
		{"open_files,0,readrandom", "open_files,1000,readrandom"},
		{"cache_size,1024,readhot", "cache_size,1073741824,readhot"},
	} {
		if least, most := hits(pair[0]), hits(pair[1]); least > 10 || most < 90 {
			t.Errorf("%.0f%% hits at %s, and %.0f%% at %s", least, pair[0], most, pair[1])
		}
	}
}

// However few reads are timed, a cache that can hold everything must do so first.
func TestEveryPointIsWarm(t *testing.T) {
	c := bench.Defaults()
	c.Num = 10_000
	c.Reads = 100
	points := sweep(t, c)
	for _, w := range workloads {
		point := "cache_size,1073741824," + w.name
		if hits, err := strconv.ParseFloat(points[point][4], 64); err != nil || hits < 95 {
			t.Errorf("%v%% hits at %s, %v", hits, point, err)
		}
	}
}

func TestAColdSweepReadsTheDiskThroughout(t *testing.T) {
	if err := usage.CanDrop(os.TempDir()); err != nil {
		t.Skip(err)
	}
	c := bench.Defaults()
	c.Num = 2000
	c.Reads = 30
	c.Cold = true // about 100 KB of tables
	before := usage.DiskReads()
	sweep(t, c)
	// At least the uncached points go to the disk, in each of their rounds.
	if read := usage.DiskReads() - before; read < 3*rounds*4096*3 {
		t.Errorf("%d bytes came from the disk", read)
	}
}

func TestTheAdviceAgreesWithTheRows(t *testing.T) {
	r := gen.Rand(1)
	for range 200 {
		cv := curve{knob: knobs[0]}
		for range cv.values {
			p := point{micros: float64(80+r.Below(40)) / 100, hitPercent: 100}
			cv.points = append(cv.points, []point{p, p, p})
		}
		var advised int64
		_, err := fmt.Sscanf(cv.advice(), "Under 10%% is gained past open_files %d", &advised)
		check(t, err)
		latencies := cv.column(0, latency)
		at := slices.Index(cv.values, advised)
		if slices.Min(latencies[at:]) < 0.9*latencies[at] {
			t.Fatalf("%v: %s", latencies, cv.advice())
		}
	}
}

func TestTheAdviceDoubtsAGainFromAnUnusedCache(t *testing.T) {
	cv := curve{knob: knobs[0]}
	for i := range cv.values {
		p := point{micros: float64(10 - i), hitPercent: math.NaN()}
		cv.points = append(cv.points, []point{p, p, p})
	}
	if advice := cv.advice(); !strings.Contains(advice, "readrandom never asks this cache") {
		t.Errorf("got %q", advice)
	}
}

func TestAUsersDatabaseIsOnlyRead(t *testing.T) {
	c := bench.Defaults()
	c.Dir = t.TempDir()
	c.Reads = 50
	d, err := db.Open(c.Dir, nil)
	check(t, err)
	for i := range 300 {
		check(t, d.Put(fmt.Append(nil, "user/", i), []byte("value")))
	}
	check(t, errors.Join(d.Flush(), d.Put(nil, nil), d.Close()))
	contents := func() map[string]string {
		entries, err := os.ReadDir(c.Dir)
		check(t, err)
		all := map[string]string{}
		for _, e := range entries {
			data, err := os.ReadFile(filepath.Join(c.Dir, e.Name()))
			check(t, err)
			all[e.Name()] = string(data)
		}
		return all
	}
	before := contents()
	for name, r := range sweep(t, c) {
		if reads, found := r[7], r[8]; reads != found {
			t.Errorf("%s found %s of %s sampled keys", name, found, reads)
		}
	}
	if !maps.Equal(before, contents()) {
		t.Error("the sweep changed the directory")
	}
}

func TestSamplerKeepsEvenlySpacedKeys(t *testing.T) {
	s := sampler{budget: 3000}
	const n = 10_000
	for i := range n {
		s.offer(fmt.Appendf(nil, "%06d", i))
	}
	spacing := 1 << s.halvings
	if s.size > s.budget || s.size < s.budget/2 || len(s.kept) != (n+spacing-1)/spacing {
		t.Fatalf("kept %d keys of %d bytes, %d apart", len(s.kept), s.size, spacing)
	}
	for i, key := range s.kept {
		if string(key) != fmt.Sprintf("%06d", i*spacing) {
			t.Fatalf("key %d is %s", i, key)
		}
	}
}

func TestKnee(t *testing.T) {
	for want, latencies := range [][]float64{{5, 5.2, 4.8, 5}, {50, 5, 4.7, 5}, {9, 9, 3, 3}, {9, 9, 9, 7}} {
		if got := knee(latencies); got != want {
			t.Errorf("knee(%v) = %d, want %d", latencies, got, want)
		}
	}
}

func TestSaturated(t *testing.T) {
	for want, hits := range [][]float64{{100, 100, 100}, {10, 100, 100}, {math.NaN(), 50, 99}} {
		if got := saturated(hits); got != want {
			t.Errorf("saturated(%v) = %d, want %d", hits, got, want)
		}
	}
}

func TestCacheFigures(t *testing.T) {
	before := db.CacheStats{Hits: 10, Shards: []db.ShardStats{{Hits: 10}, {Misses: 7}}}
	after := db.CacheStats{Hits: 16, Shards: []db.ShardStats{{Load: 4, Hits: 16}, {Misses: 9}}}
	if hits, load, lookups := cacheFigures(before, after); hits != 75 || load != 2 || lookups != 1.5 {
		t.Errorf("got %v, %v, %v", hits, load, lookups)
	}
	if hits, _, _ := cacheFigures(after, after); !math.IsNaN(hits) {
		t.Errorf("an idle cache hit %v%%", hits)
	}
}
