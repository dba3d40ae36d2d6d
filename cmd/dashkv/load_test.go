package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/db"
)

func writeInput(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	noError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// watchTemp gives the command an empty temporary directory, which it must leave so.
func watchTemp(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	t.Setenv("TMP", dir)
	t.Cleanup(func() {
		if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("temporary files remain: %v, %v", left, err)
		}
	})
}

func TestLoadPicksTheFormat(t *testing.T) {
	for name, content := range map[string]string{
		"a.csv":    "key,value\na,1\n",
		"a.TSV":    "a\t1\n",
		"a.json":   `[{"key":"a","value":"1"}]`,
		"a.ndjson": `{"key":"a","value":"1"}`,
		"dump.csv": "a ==> 1\nKeys in range: 1\n",
	} {
		f := newFixture(t)
		f.want("", "load", "--create_if_missing", writeInput(t, name, content))
		f.want("a : 1\n", "scan")
	}
}

func TestUnclearTableCreatesNothing(t *testing.T) {
	f := newFixture(t)
	path := writeInput(t, "users.csv", "id,name,city\n1,Ada,London\n")
	for flag, want := range map[string]string{
		"--compact": "--key_field", "--key_field=no": `only "id", "name", "city"`, "--delimiter=ab": "one ASCII character", "--format=xml": "not supported",
	} {
		f.fail(want, "load", "--create_if_missing", path, flag)
	}
	if exists(f.dir) {
		t.Error("a refused load created the database")
	}
}

func TestTablesLoadBack(t *testing.T) {
	f := newFixture(t, "", "", "=cmd()", "'=x", "a,b", "two\r\nlines", "\xFF", " \x00", "big", strings.Repeat("01234\"6789\n", 200_000))
	f.want("OK\n", "upgrade")
	f.want("OK\n", "put", "t", "-5", "--expire=2200-01-01T00:00:00Z")
	for _, flags := range [][]string{{"--format=csv"}, {"--format=tsv"}, {"--format=csv", "--key_hex"}} {
		g := newFixture(t)
		g.pipe(f.run(append(flags, "dump", "--deadlines")...), "load", flags[0], "--create_if_missing", "--strict").check(t, 0, "format 2")
		g.want("", "diff", f.dir)
	}
	f.want("key,value\n'=cmd(),''=x\n", "scan", "--format=csv", "--prefix==")
	f.want("key\n", "scan", "--format=tsv", "--prefix=none", "--no_value")
	f.pipe("", "dump", "--format=csv").check(t, 0, "deadline of 1 expiring key")
}

func TestLoadDoubtsAnUnfinishedDump(t *testing.T) {
	for input, c := range map[string]struct{ message, strictly string }{
		"":                            {"no pairs", ""},
		"a ==> 1\nb ==> val":          {"cut off", "a : 1\n"},
		"a ==> 1\n":                   {"cut off", "a : 1\n"},
		"a ==> 1\nKeys in range: 2\n": {"Keys in range: 2", "a : 1\n"},
	} {
		newFixture(t).pipe(input, "load", "--create_if_missing").check(t, 0, "warning", c.message)
		f := newFixture(t)
		f.pipe(input, "load", "--create_if_missing", "--strict").check(t, 1, c.message, "--strict")
		f.want(c.strictly, "scan")
	}
}

func TestLoadReportsRepeatedKeys(t *testing.T) {
	f := newFixture(t, "b", "was here before")
	watchTemp(t)
	f.pipe("a,1\nb,2\na,3\n", "load", "--format=csv").check(t, 0, `line 3 repeats the key "a" of line 1`)
	f.want("a : 3\nb : 2\n", "scan")
	f.pipe("a,4\na,5\n", "load", "--format=csv", "--strict").check(t, 1, "line 2 repeats")
	f.want("4\n", "get", "a")

	const keySize, count = 1000, 2 * keyMemory / 1000 // more than fit in memory
	var many strings.Builder
	for i := range count {
		fmt.Fprintf(&many, "%0*d,1\n", keySize, i*7919%count)
	}
	fmt.Fprintf(&many, "%0*d,2\n%0*d,2\n", keySize, 0, keySize, (count-1)*7919%count)
	f.pipe(many.String(), "load", "--format=csv").check(t, 0, fmt.Sprintf("line %d repeats", count+1), "of line 1,", "in all, 2 records")
}

func TestLoadOverAList(t *testing.T) {
	source := newFixture(t, "a", "1")
	target := newFixture(t, "b", "2")
	watchTemp(t)
	source.want("5\n", "rpush", "q", "1", "2", "3", "4", "5", "--node_size=2")
	whole := source.run("dump", "--format=jsonl")
	const old = "t\nu\nv\nw\nx\ny\nz\n"
	target.want("7\n", append([]string{"rpush", "q"}, strings.Fields(old)...)...)
	target.want("1\n", "rpush", "q2", "other")

	lines := strings.SplitAfter(whole, "\n")
	noHeader := strings.Join(lines[:len(lines)-2], "")
	noNode := strings.Join(lines[2:], "")
	for _, part := range []string{noHeader, noNode} {
		target.pipe(part, "load", "--format=jsonl").check(t, 1, `only part of the list "q"`)
		target.want(old, "lrange", "q", "0", "-1")
	}
	target.pipe(whole, "load", "--format=jsonl").check(t, 0, `replaced the list "q"`)
	target.want("1\n2\n3\n4\n5\n", "lrange", "q", "0", "-1")
	target.want("other\n", "lpop", "q2")
	target.want("", "diff", source.dir, "--from=c") // no key of the old list is left

	// A list that is new may come in parts.
	fresh := newFixture(t)
	fresh.pipe(noHeader, "load", "--format=jsonl", "--create_if_missing").check(t, 0, `only part of the list "q"`)
	fresh.pipe(lines[len(lines)-2], "load", "--format=jsonl").check(t, 0)
	fresh.want("", "diff", source.dir)

	target.pipe(noHeader, "load", "--format=jsonl").check(t, 1, "keeps its own list")
	target.want("OK\n", "ldelete", "q")
	target.pipe(noHeader, "load", "--format=jsonl").check(t, 0, "load the rest")
	target.pipe("", "ldelete", "q").check(t, 0, "no list")
	target.want("a\nb\n", "scan", "--no_value")
}

func TestLoadRefusesAnOversizedKey(t *testing.T) {
	f := newFixture(t, "a", "1")
	f.pipe("key,value\nb,2\n"+strings.Repeat("k", db.MaxKeySize+1)+",1\n", "load", "--format=csv").check(t, 1, "line 3: its key is larger", "1 pair went in")
}

func TestLoadSorted(t *testing.T) {
	source := newFixture(t, "", "empty key", "b", "2")
	f := newFixture(t, "b", "old")
	source.want("OK\n", "upgrade")
	source.want("OK\n", "put", "t", "3", "--expire=2200-01-01T00:00:00Z")
	source.want("2\n", "rpush", "q", "x", "y")
	f.want("3\n", "rpush", "q", "1", "2", "3")
	f.pipe(source.run("dump", "--format=jsonl"), "load", "--sorted", "--format=jsonl").check(t, 0, "replaced the list")
	f.want("", "diff", source.dir)
	f.want("OK\n", "checkconsistency")
}

func TestLoadSortedStoresAllOrNothing(t *testing.T) {
	var good strings.Builder
	for i := range 20_000 { // several batches
		fmt.Fprintf(&good, "key%05d ==> value\n", i)
	}
	f := newFixture(t, "a", "1")
	for tail, message := range map[string]string{
		"key0 ==> 1\n":     `line 20001: the key "key0" does not come after "key19999"`,
		"key19999 ==> 1\n": "each key once",
		"oops\n":           `line 20001: "oops"`,
		"":                 "cut off",
	} {
		f.pipe(good.String()+tail, "load", "--sorted", "--strict").check(t, 1, message, "(0 pairs went in")
		f.want("a : 1\n", "scan")
	}
	f.pipe(good.String()+"Keys in range: 20000\n", "load", "--sorted", "--strict").check(t, 0)
	f.want("20001\n", "count")
}
