package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dashkv/dashkv/db"
)

func TestPutGetDelete(t *testing.T) {
	f := newFixture(t, "a", "1", "b", "2", "c", "3", "d", "4")
	f.want("OK\n", "put", "--hex", "0x00ff", "0x610062")
	f.want("a\x00b\n", "get", "--key_hex", "0x00FF")
	f.want("0x31\n", "get", "a", "--value_hex")
	f.want("OK\n", "delete", "a")
	f.fail(`key "a" not found`, "get", "a")
	f.want("OK\n", "deleterange", "", "")
	f.want("OK\n", "deleterange", "b", "d")
	f.want("", "compact")
	f.want("0x00FF\n0x64\n", "scan", "--hex", "--no_value")
}

func TestValueFromFile(t *testing.T) {
	f := newFixture(t, "a", "1")
	value := "\xFF\xFE\x00 two\r\nlines\n"
	name := filepath.Join(t.TempDir(), "value")
	noError(t, os.WriteFile(name, []byte(value), 0o600))
	f.want("OK\n", "put", "file", "--value_file", name)
	f.pipe(value, "put", "pipe", "--value_file=-").check(t, 0)
	f.want(value, "get", "file", "--raw")
	f.want(value, "get", "pipe", "--raw")
}

func TestScanCountDump(t *testing.T) {
	f := newFixture(t, ".x", "", "a", "1", "b.1", "22", "b.2", "333", "c", "4")
	for line, want := range map[string]string{
		"scan --from=a --to=b.2":                       "a : 1\nb.1 : 22\n",
		"scan --from=c --to=a":                         "",
		"scan --to= --max_keys=-1 --no_value":          ".x\na\nb.1\nb.2\nc\n",
		"scan --max_keys=0":                            "",
		"scan --prefix=b --reverse":                    "b.2 : 333\nb.1 : 22\n",
		"scan --reverse --to=b.2 --max_keys=2":         "b.1 : 22\na : 1\n",
		"scan --key_hex --prefix=0x62 --from=0x622E32": "0x622E32 : 333\n",
		"scan --format=jsonl --from=c --no_value":      `{"key":"c"}` + "\n",
		"dump --format=jsonl --from=c --value_hex":     `{"key":"c","value_hex":"0x34"}` + "\n",
		"count":                        "5\n",
		"count --prefix=b.":            "2\n",
		"dump --from=a --max_keys=2":   "a ==> 1\nb.1 ==> 22\nKeys in range: 2\n",
		"dump --count_only --prefix=b": "Keys in range: 2\nKey bytes: 6\nValue bytes: 5\nValue size: min 2, average 2.5, max 3\n",
		"dump --count_delim --to=c":    " => count:1\tsize:2\na => count:1\tsize:2\nb => count:2\tsize:11\n",
	} {
		f.want(want, strings.Fields(line)...)
	}
}

func TestDumpThenLoad(t *testing.T) {
	f := newFixture(t, "", "empty key", "a ==> b", "\x00\xFF", "big", strings.Repeat("0123456789", 500_000), "two", "lines\nhere")
	want := f.run("scan", "--hex")
	for _, format := range []string{"--hex", "--format=jsonl"} {
		g := newFixture(t)
		g.pipe(f.run("dump", format), "load", format, "--create_if_missing", "--compact").check(t, 0)
		g.want(want, "scan", "--hex")
	}
	f.pipe("", "dump").check(t, 0, "2 pairs would not load back", `"a ==> b"`, "--hex")
}

func TestLoadStopsAtABadLine(t *testing.T) {
	var good strings.Builder
	for i := range 20_000 { // several batches
		fmt.Fprintf(&good, "key%d ==> value\r\n", i)
	}
	f := newFixture(t)
	f.pipe(good.String()+"\noops\nlater ==> 1\n", "load", "--create_if_missing").check(t, 1, `line 20002: "oops"`, "20000 pairs went in")
	f.want("20000\n", "count")
	f.pipe("a ==> 1\n"+strings.Repeat("k", db.MaxKeySize+1)+" ==> 1", "load").check(t, 1, "line 2: its key is larger", "1 pair went in")
	f.pipe("0x61 ==> 0x31\n", "load").check(t, 0, "load with --hex")
	f.pipe("a ==> 1\nb ==> caf\xE9\n", "load").check(t, 0, "line 2 is not UTF-8")
	f.want("caf\xE9\n", "get", "b")
}

func TestQueryScript(t *testing.T) {
	f := newFixture(t, "a", "1")
	r := f.pipe("\uFEFFget a\r\nput b 2\nget b\nput c\ndelete a\nget a\nput never run\n", "query")
	r.check(t, 1, "stopped at line 6")
	if want := "a ==> 1\nSuccessfully put b 2\nb ==> 2\nUnknown command put c\nSuccessfully deleted a\nNot found a\n"; r.stdout != want {
		t.Errorf("got %q", r.stdout)
	}
	f.want("b : 2\n", "scan")
}

func TestExpiry(t *testing.T) {
	f := newFixture(t, "plain", "1")
	f.pipe("", "put", "k", "v", "--expire=2h").check(t, 0, "switched to format 2")
	f.match(`^7(1..|200)\n$`, "ttl", "k")
	f.want("-1\n", "ttl", "plain")
	f.fail("not found", "ttl", "absent")
	f.fail("not found", "expire", "absent", "10")
	f.want("OK\n", "expire", "k", "2200-01-02T04:04:05.678+01:00")
	f.want("k : v (expires 2200-01-02T03:04:05.678Z)\nplain : 1\n", "scan", "--deadlines")
	f.pipe("", "dump").check(t, 0, "deadline of 1 expiring key")

	g := newFixture(t)
	g.pipe(f.run("dump", "--format=jsonl")+`{"key":"old","value":"","expires_at_ms":1}`, "load", "--format=jsonl", "--create_if_missing").
		check(t, 0, "1 pair whose deadline has passed")
	g.want(f.run("scan", "--deadlines"), "scan", "--deadlines")
	g.want("OK\n", "persist", "k")
	g.want("-1\n", "ttl", "k")
	g.want("OK\n", "put", "brief", "v", "--expire=1ms")
	time.Sleep(5 * time.Millisecond)
	g.fail("not found", "get", "brief")

	f.fail("--strip_deadlines", "downgrade")
	f.want("OK\n", "downgrade", "--strip_deadlines")
	f.want("format: 1\n", "get_property", "format")
	f.want("k : v\nplain : 1\n", "scan", "--deadlines")
	f.want("OK\n", "upgrade")
	f.want("format: 2\n", "get_property", "format")
}

func TestParseLifetime(t *testing.T) {
	for s, want := range map[string]time.Duration{
		"30": 30 * time.Second, "0.5": time.Second / 2, "1h30m": 90 * time.Minute, "7d": 168 * time.Hour,
		"1d12h": 36 * time.Hour, "1.5d": 36 * time.Hour, "2d1m30s": 48*time.Hour + 90*time.Second,
		"-1d12h": 0, "1d-1h": 0, "1d12": 0, "1d1d": 0, "106751d24h": 0, "2001-01-01": 0, "2200-02-30": 0,
		"0": 0, "-1d": 0, "": 0, "d": 0, "1h1d": 0, "NaN": 0, "999999d": 0, "2001-01-01T00:00:00Z": 0,
	} {
		if got, err := parseLifetime(s); got.span != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %v, %v, want %v", s, got.span, err, want)
		}
	}
}

func TestStatsAgreeWithTheFiles(t *testing.T) {
	f := newFixture(t, "a", "1", "z", "2")
	f.want("", "compact")
	table := f.file("*.ldb")
	info, err := os.Stat(table)
	noError(t, err)
	var s summary
	noError(t, json.Unmarshal([]byte(f.run("stats", "--json", "--cache_size=1MB")), &s))
	if s.Tables != 1 || s.TableBytes != info.Size() || len(s.Levels) != 7 || s.BlockCache.Capacity != 1<<20 || s.SpaceAmplification != 1 {
		t.Errorf("got %+v", s)
	}
	f.match(`Total +1 +`+formatSize(info.Size()), "stats")
	f.match(fmt.Sprintf(`%s : level \d, %d bytes, 'a' \.\. 'z'\n$`, filepath.Base(table), info.Size()), "list_live_files_metadata")
	f.want(fmt.Sprintf("rocksdb.total-sst-files-size: %d\n", info.Size()), "get_property", "rocksdb.total-sst-files-size")
	f.fail("num-files-at-level0", "get_property", "x")
	f.match(`^[1-9]\d*\n$`, "approxsize")
	f.want("0\n", "approxsize", "--from=zz", "--to=zzz")
}

func TestReadersWorkBesideAWriter(t *testing.T) {
	f := newFixture(t, "a", "1")
	saved := newFixture(t)
	d, err := db.Open(f.dir, nil)
	noError(t, err)
	defer func() { noError(t, d.Close()) }()
	noError(t, d.Put([]byte("b"), []byte("2")))
	f.want("a : 1\nb : 2\n", "scan")
	f.pipe("get b\n", "query").check(t, 0)
	f.pipe("get b\nput c 3\n", "query").check(t, 1, "line 2", "another writer")
	f.fail("another writer", "put", "c", "3")
	f.want("OK\n", "checkpoint", "--checkpoint_dir="+saved.dir)
	f.fail(saved.dir, "checkpoint", "--checkpoint_dir="+saved.dir)
	saved.want("a : 1\nb : 2\n", "scan")
}

func TestReadersChangeNothing(t *testing.T) {
	f := newFixture(t, "a", "1")
	f.want("", "compact")
	f.want("OK\n", "put", "b", "2")
	noError(t, os.Remove(f.file("LOCK")))
	before := f.contents()
	for _, line := range []string{"get a", "scan", "count", "dump", "query", "ttl a", "stats", "approxsize", "get_property stats",
		"list_live_files_metadata", "idump", "manifest_dump", "checkconsistency"} {
		f.run(strings.Fields(line)...)
		if !maps.Equal(f.contents(), before) {
			t.Fatalf("%s changed the directory", line)
		}
	}
}
