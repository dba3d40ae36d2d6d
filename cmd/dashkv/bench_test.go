package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/bench"
)

func TestBenchPrintsDbBenchsLines(t *testing.T) {
	got := mustRun(t, "bench", "--num=1000", "--open_files=0")
	const line, found = ` *: +\d+\.\d{3} micros/op;`, ` \(\d+ of 1000 found\)\n`
	want := `(?s)Entries: +1000\n.*---\nfillrandom` + line + ` +[\d.]+ MB/s\nreadrandom` + line + found +
		`seekrandom` + line + found + `readhot` + line + found + `$`
	if !regexp.MustCompile(want).MatchString(got) {
		t.Errorf("got:\n%s", got)
	}
}

func TestBenchJSONOnAnExistingDatabase(t *testing.T) {
	dir, profile := filepath.Join(t.TempDir(), "db"), filepath.Join(t.TempDir(), "cpu.prof")
	mustRun(t, "bench", "--db="+dir, "--benchmarks=fillseq,", "--num=500", "--value_size=1KB", "--cpuprofile="+profile)
	if info, err := os.Stat(profile); err != nil || info.Size() == 0 {
		t.Errorf("no profile: %v", err)
	}
	if value := mustRun(t, "--db="+dir, "get", "0000000000000499"); len(value) != 1024+1 {
		t.Errorf("the last value is %d bytes with its newline", len(value))
	}
	var doc struct{ Results []bench.Result }
	noError(t, json.Unmarshal([]byte(mustRun(t, "--db", dir, "bench", "--use_existing_db=1", "--benchmarks=readrandom",
		"--num=500", "--reads=100", "--threads=3", "--histogram=1", "--json")), &doc))
	if r := doc.Results[0]; r.Ops != 300 || *r.Found != 300 || r.Latency == nil {
		t.Errorf("got %+v", r)
	}
}

func TestBenchSweepWritesItsFiles(t *testing.T) {
	out := filepath.Join(t.TempDir(), "plots")
	got := mustRun(t, "bench", "sweep", "--num=500", "--reads=10", "--cache_size=1MB", "--out="+out)
	if files, err := os.ReadDir(out); len(files) != 3 || !strings.Contains(got, "with cache_size 1MB") {
		t.Errorf("wrote %v, %v, and printed:\n%s", files, err, got)
	}
}

func TestBenchRefusesBadInput(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	for want, line := range map[string][]string{
		`unknown benchmark "readcold"`: {"--benchmarks=fillseq,readcold", "--db=" + missing},
		"--benchmarks=A,B":             {"fillseq"},
		"--num=0":                      {"--num=0"},
		"--threads=-1":                 {"--threads=-1"},
		"--compression_ratio=2":        {"--compression_ratio=2"},
		"--value_size":                 {"--value_size=1TB"},
		"needs --db":                   {"--use_existing_db"},
		"no database in":               {"--use_existing_db", "--db=" + missing},
		"check --db":                   {"sweep", "--db=" + missing, "--out=" + filepath.Join(missing, "plots")},
		"--threads does not apply":     {"sweep", "--threads=2"},
		"--num shapes":                 {"sweep", "--num=5", "--db=" + missing},
	} {
		mustFail(t, want, append([]string{"bench"}, line...)...)
	}
	if exists(missing) {
		t.Error("a failed command created its directory")
	}
}
