package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/db"
)

func TestTyposGetASuggestion(t *testing.T) {
	f := newFixture(t, "a", "1")
	for line, want := range map[string]string{
		"gte a":                   "did you mean get?",
		"SCAN":                    "did you mean scan?",
		"delete-range a b":        "did you mean deleterange?",
		"checkcons":               "did you mean checkconsistency?",
		"set a 1":                 "did you mean put?",
		"xpush l a":               "did you mean lpush or rpush?",
		"scan --prefx=a":          "did you mean --prefix?",
		"scan --max-keys=1":       "did you mean --max_keys?",
		"scan --limit=1":          "did you mean --max_keys?",
		"get a --cachesize=1":     "did you mean --cache_size?",
		"put a 1 --create":        "did you mean --create_if_missing?",
		"--vesrion":               "did you mean --version?",
		"version":                 "did you mean --version?",
		"scan -prefix=a":          "a flag takes two dashes, as in --prefix",
		"get a -hex":              "a flag takes two dashes, as in --hex",
		"scan --reverse=maybe":    "--reverse=maybe: give true or false, or no value",
		"frobnicate":              `unknown command "frobnicate"; "dashkv help"`,
		"get a --prefx=a":         `get has no flag --prefx; "dashkv help get"`,
		"scan --utterly_unlike=1": `scan has no flag --utterly_unlike; "dashkv help scan"`,
	} {
		f.fail(want, strings.Fields(line)...)
	}
}

func TestSwitchToFormat2IsToldOnce(t *testing.T) {
	for _, line := range []string{"put b 2 --expire=1h", "batchput b 2 --expire=1h", "expire a 1h", "load --format=jsonl"} {
		f := newFixture(t, "a", "1")
		const input = `{"key":"b","value":"2","expires_at_ms":7258118400000}`
		f.pipe(input, strings.Fields(line)...).check(t, 0, f.dir+" has switched to format 2", "dashkv downgrade")
		f.pipe(input, strings.Fields(line)...).check(t, 0)
	}
	newFixture(t, "a", "1").want("OK\n", "upgrade")
}

func TestExpireTakesADate(t *testing.T) {
	f := newFixture(t, "a", "1")
	f.want("OK\n", "upgrade")
	f.want("OK\n", "put", "a", "1", "--expire=2200-01-02")
	f.want("a : 1 (expires 2200-01-02T00:00:00.000Z)\n", "scan", "--deadlines")
}

func TestVersionGivesTheCommit(t *testing.T) {
	version = "v1.2.3"
	commit = "0123456789abcdef0123456789abcdef01234567"
	defer func() { version, commit = "", "" }()
	if got := mustRun(t, "--version"); got != "dashkv version v1.2.3 (commit 0123456789ab)\n" {
		t.Errorf("got %q", got)
	}
}

func TestErrorsNameFlags(t *testing.T) {
	goWords := regexp.MustCompile(`Options|Comparer|ReadOnly|invalid option|call [A-Z]|\bdb\.[A-Z]`)
	fail := func(f fixture, want string, args ...string) {
		t.Helper()
		r := f.pipe("", args...)
		r.check(t, exitFailed, want)
		if goWords.MatchString(r.stderr) {
			t.Errorf("%q: %q speaks of Go", args, r.stderr)
		}
	}
	backwards := layered(t, &db.Options{Comparer: &db.Comparer{Name: "backwards", Compare: func(a, b []byte) int { return bytes.Compare(b, a) }}})
	fail(backwards, "--ignore_comparator", "scan")
	fail(backwards, "--ignore_comparator", "repair")
	fail(backwards, "--ignore_comparator", "bench", "--use_existing_db", "--benchmarks=readseq")
	fail(backwards, "leave out --ignore_comparator", "repair", "--ignore_comparator")
	fail(backwards, "leave out --ignore_comparator", "checkpoint", "--ignore_comparator", "--checkpoint_dir", newFixture(t).dir)
	fail(backwards, "stop that program", "put", "a", "1")

	orphan := newFixture(t)
	table, err := os.ReadFile(backwards.file("*.ldb"))
	noError(t, errors.Join(err, os.Mkdir(orphan.dir, 0o755), os.WriteFile(filepath.Join(orphan.dir, "000005.ldb"), table, 0o644)))
	fail(orphan, "if it is a stray; the command line repairs only", "repair")

	foreign := newFixture(t, "~local_player", "1")
	noError(t, os.Remove(foreign.file("DASHKV*")))
	fail(foreign, `run "dashkv upgrade"`, "put", "a", "1", "--expire=1h")
	fail(foreign, "--compression_type: ", "put", "a", "1", "--compression_type=zstd")
	fail(foreign, "--node_size=-9", "rpush", "l", "a", "--node_size=-9")
	fail(foreign, "--compress_depth=-1", "rpush", "l", "a", "--compress_depth=-1")
}

func TestAnotherDatabasesBackupIsExplained(t *testing.T) {
	target := "--backup_dir=" + newFixture(t).dir
	newFixture(t, "a", "1").run("backup", target)
	newFixture(t, "b", "2").fail("replace that backup with --force\n", "backup", target)
}

func TestEachFlagHasOneLimitWhichIsTheLibrarys(t *testing.T) {
	f := newFixture(t, "a", "1")
	for _, c := range []struct {
		flag, limit string
		most        int64
		over        db.Options
	}{
		{"--write_buffer_size", "4GiB", 4 << 30, db.Options{WriteBufferSize: 4<<30 + 1}},
		{"--block_size", "64MiB", 64 << 20, db.Options{BlockSize: 64<<20 + 1}},
		{"--bloom_bits", "64", 64, db.Options{BloomBits: 65}},
	} {
		f.want("1\n", "count", fmt.Sprint(c.flag, "=", c.most))
		for _, n := range []int64{c.most + 1, 20 * c.most} {
			f.fail(c.flag+" must be at most "+c.limit+"\n", "count", fmt.Sprint(c.flag, "=", n))
		}
		if d, err := db.Open(f.dir, &c.over); err == nil {
			t.Errorf("the library allows more than %s does", c.flag)
			noError(t, d.Close())
		}
	}
}

func TestDatabaseInAFolderInsideIsNamed(t *testing.T) {
	f := newFixture(t)
	create := func(path ...string) string {
		dir := filepath.Join(f.dir, filepath.Join(path...))
		mustRun(t, "--db", dir, "put", "a", "1", "--create_if_missing")
		return dir
	}
	storage := create("Default", "Local Storage", "leveldb")
	for _, line := range []string{"scan", "put a 1", "idump", "manifest_dump", "repair", "bench --use_existing_db --benchmarks=readseq"} {
		f.fail("there is one in "+storage+";", strings.Fields(line)...)
	}
	for _, name := range strings.Split("abcdefghijkl", "") {
		create(name)
	}
	indexed := create("Default", "IndexedDB", "https_example.com_0.indexeddb.leveldb")
	f.pipe("", "scan").check(t, exitFailed, "--db:\n  "+storage+"\n  "+indexed+"\n", "\n  and 4 more\n")
	if exists(filepath.Join(f.dir, "LOCK")) {
		t.Error("the outer folder was changed")
	}
}
