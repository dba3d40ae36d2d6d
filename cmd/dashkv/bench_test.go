package main

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/bench"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/measure/usage"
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
	dir := filepath.Join(t.TempDir(), "db")
	profile := filepath.Join(t.TempDir(), "cpu.prof")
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
		"only 65536 different keys":    {"--key_size=2"},
		"--batch_size=0":               {"--batch_size=0"},
		"--duration":                   {"--duration=soon"},
		"disagree":                     {"--compression=0", "--compression_type=zstd"},
		"--sync does not apply":        {"sweep", "--sync"},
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

func TestBenchLeavesAUsersKeysAloneUnlessForced(t *testing.T) {
	const key = "0000000000000000"
	for _, w := range bench.Workloads() {
		if w.Name == "checkpoint" && enginetest.Wine.Runs() {
			continue // Wine removes no name of a file while another of its names is open
		}
		f := newFixture(t, key, "mine")
		before := f.contents()
		t.Setenv("TMPDIR", t.TempDir()) // for heapprofile
		t.Setenv("TMP", os.Getenv("TMPDIR"))
		line := []string{"bench", "--use_existing_db", "--num=1", "--benchmarks=readseq," + w.Name}
		if r := f.pipe("", line...); r.status == 0 {
			f.want(key+" : mine\n", "scan")
			continue
		} else if !strings.Contains(r.stderr, "--force") || r.stdout != "" || !maps.Equal(before, f.contents()) {
			t.Errorf("%s was not cleanly refused: %+v", w.Name, r)
		}
		f.run(append(line, "--force")...)
		// Forcing does not make the directory bench's own.
		f.fail("did not make", "bench", "--benchmarks=fillseq", "--force")
	}
}

func TestBenchWritesToItsOwnDatabaseUnforced(t *testing.T) {
	f := newFixture(t)
	f.run("bench", "--benchmarks=fillseq", "--num=10")
	f.run("bench", "--benchmarks=deleteseq", "--num=10", "--deletes=4", "--use_existing_db")
	f.want("6\n", "count")
}

func TestBenchWarnsOfAnEmptyDatabase(t *testing.T) {
	for _, list := range []string{"readrandom", "readseq", "readwhilewriting", "fillseq,deleteseq,seekrandom"} {
		dashkv(t, "", "bench", "--num=100", "--benchmarks="+list).check(t, 0, "warning:", "runs on an empty database")
	}
	mustRun(t, "bench", "--num=100", "--benchmarks=stats,overwrite,readmissing")
}

func TestBenchFlagsShapeTheData(t *testing.T) {
	f := newFixture(t)
	f.match(`Keys: +23 bytes`, "bench", "--benchmarks=fillseq", "--writes=2", "--key_size=20", "--key_prefix=3", "--batch_size=7", "--sync")
	f.want("aaa00000000000000000000\naaa00000000000000010000\n", "scan", "--no_value")
	f.run("bench", "--benchmarks=filluniquerandom", "--num=256", "--key_size=1", "--batch_size=100")
	f.want("256\n", "count")

	size := func(flag string) int {
		f.run("bench", "--benchmarks=fillseq,flush", "--num=500", flag)
		return len(f.contents()[filepath.Base(f.file("*.ldb"))])
	}
	if plain, compressed := size("--compression=0"), size("--compression=1"); plain < 500*100 || compressed > plain*3/4 {
		t.Errorf("%d bytes plain, and %d compressed", plain, compressed)
	}
}

func benchResults(t *testing.T, args ...string) []bench.Result {
	t.Helper()
	var doc struct{ Results []bench.Result }
	noError(t, json.Unmarshal([]byte(mustRun(t, append([]string{"bench", "--json"}, args...)...)), &doc))
	return doc.Results
}

func TestBenchDurationReplacesTheCountOfRandomWorkloads(t *testing.T) {
	results := benchResults(t, "--benchmarks=fillseq,readrandom,readseq", "--num=10", "--reads=1000000000000", "--duration=0.05")
	if fill, random, scan := results[0], results[1], results[2]; fill.Ops != 10 || scan.Ops != 10 || random.Ops == 0 {
		t.Errorf("got %+v", results)
	}
	start := time.Now()
	mustRun(t, "bench", "--benchmarks=overwrite", "--num=1", "--duration=300ms")
	if took := time.Since(start); took < 300*time.Millisecond {
		t.Errorf("it ended after %v", took)
	}
}

func TestBenchMixesAndCounts(t *testing.T) {
	mix := benchResults(t, "--benchmarks=fillseq,readrandomwriterandom", "--num=50", "--writes=300", "--readwritepercent=80")[1]
	if mix.Note("reads") != 240 || mix.Note("writes") != 60 || mix.Note("found") != 240 {
		t.Errorf("got %+v", mix)
	}
	comparisons := func(nexts string) float64 {
		return benchResults(t, "--benchmarks=fillseq,flush,overwrite,seekrandom", "--num=500", "--comparisons=1", "--seek_nexts="+nexts)[3].Note("comparisons")
	}
	if few, many := comparisons("0"), comparisons("50"); many < few+500*10 {
		t.Errorf("%v comparisons in seeks alone, and %v with Next", few, many)
	}
}

func TestBenchCold(t *testing.T) {
	args := []string{"--cold", "--benchmarks=fillseq,readseq,readseq", "--num=5000", "--compression_ratio=1"}
	if usage.CanDrop(os.TempDir()) != nil {
		mustFail(t, "--cold: ", append([]string{"bench"}, args...)...)
		return
	}
	for _, r := range benchResults(t, args...)[1:] {
		if r.Ops != 5000 || r.Note("read from the disk") < 0.3 {
			t.Errorf("got %+v", r)
		}
	}
}

func TestBenchRunsPastedLines(t *testing.T) {
	const levelDB = "fillseq,fillsync,fillrandom,overwrite,readrandom,readrandom,readseq,readreverse,compact," +
		"readrandom,readseq,readreverse,fill100K,crc32c,snappycomp,snappyuncomp,zstdcomp,zstduncomp,"
	for list, flags := range map[string]string{
		levelDB: "--num=200 --reads=-1 --threads=1 --value_size=100 --compression_ratio=0.5 --histogram=0 --comparisons=0 " +
			"--write_buffer_size=4194304 --max_file_size=-1 --block_size=4096 --cache_size=-1 --open_files=-1 --bloom_bits=-1 " +
			"--key_prefix=0 --use_existing_db=0 --reuse_logs=0 --compression=1 --zstd_compression_level=1",
		"filluniquerandom,fillbatch,multireadrandom,updaterandom,readrandomwriterandom,seekrandomwhilewriting,levelstats": "-num 200 -key_size=20 " +
			"-duration=0 -sync=false -batch_size=8 -seek_nexts=3 -writes=-1 -nohistogram -compression_type=none -cache_size=1 -cache_size -1",
	} {
		var ran []string
		for _, r := range benchResults(t, strings.Fields("-benchmarks="+list+" "+flags)...) {
			ran = append(ran, r.Name)
		}
		if got := strings.Join(ran, ","); got != strings.TrimSuffix(list, ",") {
			t.Errorf("ran %s of %s", got, list)
		}
	}
	dashkv(t, "", "bench", "--num=1", "--max_file_size=2097152", "--reuse_logs=1").check(t, 0, "--max_file_size has no", "--reuse_logs has no")
	if got := mustRun(t, "--cache_size=1", "bench", "-num=1", "-json", "-cache_size=-1"); !strings.Contains(got, `"cache_size": 4194304`) {
		t.Errorf("got %s", got)
	}
	newFixture(t, "-num=1", "a key elsewhere").want("a key elsewhere\n", "get", "-num=1")
}
