package main

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func TestFilters(t *testing.T) {
	f := newFixture(t, "a/1", "x", "user:1:mail", "ada@a.org", "user:1:name", "Ada", "user:22:mail", "g@b.com", "\xFE\x01", "\xFF")
	f.want("1\n", "rpush", "q", "x")
	for line, want := range map[string]string{
		"scan --no_value --match=user:?:*":                      "user:1:mail\nuser:1:name\n",
		"scan --no_value --match=*mail --reverse --max_keys=1":  "user:22:mail\n",
		"scan --no_value --match=*1":                            "a/1\n",
		"scan --no_value --match=u* --regex=\\d\\d":             "user:22:mail\n",
		"scan --no_value --match=user:* --prefix=user:2":        "user:22:mail\n",
		"count --match=user:* --prefix=a":                       "0\n",
		"count --value_regex=@ --to=user:2":                     "1\n",
		"count --no_lists":                                      "5\n",
		"count":                                                 "7\n",
		"dump --value_regex=^A":                                 "user:1:name ==> Ada\nKeys in range: 1\n",
		`scan --escaped --match=\xFE? --value_regex=^\xFF$`:     `\xFE\x01 : \xFF` + "\n",
		`scan --hex --regex=^\xFE --no_lists --from=0x00 --to=`: "0xFE01 : 0xFF\n",
	} {
		f.want(want, strings.Fields(line)...)
	}
	f.fail("--match: a [ is never closed", "scan", "--match=[a")
	f.fail("--value_regex: error parsing", "count", "--value_regex=(")
}

func TestFixedPrefixBoundsTheScan(t *testing.T) {
	for line, want := range map[string]string{
		"--match=user:*:mail": "user:", "--regex=^user:[0-9] --prefix=u": "user:", "--match=u* --regex=^us": "us", "--regex=user": "", "--value_regex=^a": "",
	} {
		var got *selection
		app := &cli.App{Flags: selectFlags(), Action: func(c *cli.Context) (err error) {
			got, err = newSelection(c)
			return err
		}}
		noError(t, app.Run(strings.Fields("dashkv "+line)))
		if string(got.bounds.Prefix) != want {
			t.Errorf("%s: the prefix is %q", line, got.bounds.Prefix)
		}
	}
}

func TestEscaped(t *testing.T) {
	f := newFixture(t, "a\x00\\é\xFF", "two\nlines", "k ==> l", `\x41`)
	const key = `a\x00\\é\xFF`
	f.want(key+` : two\x0Alines`+"\n", "scan", "--escaped", `--prefix=a\x00`)
	f.want(`two\x0Alines`+"\n", "get", "--escaped", key)
	g := newFixture(t)
	g.pipe(f.run("dump", "--escaped"), "load", "--escaped", "--create_if_missing").check(t, 0)
	g.want("", "diff", f.dir)

	f.fail("add --escaped", "get", key)
	f.fail("add --escaped", "ttl", key)
	f.pipe("", "delete", key).check(t, 0, "add --escaped")
	f.pipe("", "scan", `--prefix=a\x00`).check(t, 0, "add --escaped")
	f.pipe("", "count", `--from=a\x00`, `--to=a\x01`).check(t, 0, "add --escaped")
	for _, args := range [][]string{{`--prefix=a\x00`}, {`--prefix=a\x00`, "--dry_run"}, {`a\x00`, `a\x01`}} {
		f.pipe("", append([]string{"deleterange"}, args...)...).check(t, 0, "add --escaped")
	}
	f.pipe("get "+key, "query").check(t, 1, "add --escaped")
	f.fail(`not found`+"\n", "get", "--escaped", `\x01`)
	f.fail(`bad escape \n`, "put", "--escaped", "k", `\n`)
	f.want("OK\n", "put", `\x41`, "literal")
	f.want("1\n", "deleterange", `--prefix=\x4`, "--dry_run")
	f.want("OK\n", "delete", `\x41`)
}

func TestDeleteRangeByFlags(t *testing.T) {
	for line, left := range map[string]string{
		"--prefix=b":           `a c \xFF\xFF`,
		"--prefix=b --from=b2": `a b1 c \xFF\xFF`,
		"--prefix=b --to=a":    `a b1 b\xFF c \xFF\xFF`,
		`--prefix=b\xFF`:       `a b1 c \xFF\xFF`,
		`--prefix=\xFF`:        `a b1 b\xFF c`,
		"--from=b2":            "a b1",
		"--to=c":               `c \xFF\xFF`,
		"--all":                "",
		"b c":                  `a c \xFF\xFF`,
	} {
		f := newFixture(t, "a", "", "b1", "", "b\xFF", "", "c", "", "\xFF\xFF", "")
		f.want("1\n", "rpush", "q", "x")
		args := strings.Fields("deleterange --escaped " + line)
		want := strings.Fields(left)
		if r := f.pipe("", append(args, "--dry_run")...); r.stdout != string(rune('5'-len(want)))+"\n" {
			t.Errorf("%s --dry_run: got %+v", line, r)
		}
		f.want("5\n", "count", "--no_lists")
		r := f.pipe("", args...)
		if got := strings.Fields(f.run("scan", "--no_value", "--no_lists", "--escaped")); r.stdout != "OK\n" || !slices.Equal(got, want) {
			t.Errorf("%s: got %+v, and %q are left", line, r, got)
		}
		f.want("x\n", "lrange", "q", "0", "-1")
	}
}

func TestDeleteRangeNeverOpensAnEndByAccident(t *testing.T) {
	f := newFixture(t, "a", "1")
	for _, line := range []string{"", "a", "--prefix=", "--from=", "--from=a --to=", "--hex --prefix=0x", "--all --to=b", "a b --prefix=a", "--from=b --to=a"} {
		f.fail("", strings.Fields("deleterange "+line)...)
	}
	f.fail("TO comes before FROM", "deleterange", "a", "")
	f.want("a : 1\n", "scan")
}

func TestDiff(t *testing.T) {
	f := newFixture(t, "", "gone", "b", "same", "c", "old", "t", "1")
	g := newFixture(t, "b", "same", "c", "new", "z", "added")
	g.pipe("", "put", "t", "1", "--expire=2200-01-01T00:00:00Z").check(t, 0, "format 2")
	for flag, want := range map[string]string{
		"--from=":           "<  : gone\n< c : old\n> c : new\n< t : 1\n> t : 1 (expires 2200-01-01T00:00:00.000Z)\n> z : added\n",
		"--value_regex=new": "< c : old\n> c : new\n",
		"--from=u":          "> z : added\n",
	} {
		if r := f.pipe("", "diff", g.dir, flag); r != (result{stdout: want, status: 1}) {
			t.Errorf("%s: got %+v", flag, r)
		}
	}
	f.want("", "diff", g.dir, "--match=b*")
	f.want("", "diff", f.dir)
	for _, args := range [][]string{{}, {""}, {t.TempDir()}, {g.dir, "--nonsense"}, {g.dir, "--from"}, {g.dir, "--regex=("}} {
		f.pipe("", append([]string{"diff"}, args...)...).check(t, 2, "dashkv: ")
	}
}

func TestDiffDoesNotTakeDamageForADifference(t *testing.T) {
	f := newFixture(t, "a", "1")
	g := newFixture(t, "a", "1")
	g.want("", "compact")
	table, err := os.ReadFile(g.file("*.ldb"))
	noError(t, err)
	table[3] ^= 1
	noError(t, os.WriteFile(g.file("*.ldb"), table, 0o600))
	if r := f.pipe("", "diff", g.dir); r.status != 2 || r.stdout != "" {
		t.Errorf("got %+v", r)
	}
}

func TestListsByName(t *testing.T) {
	f := newFixture(t, "a", "1")
	f.want("", "lists")
	f.want("2\n", "rpush", "jobs", "x", "y")
	f.want("1\n", "rpush", "a", "x")
	f.want("a\njobs\n", "lists")
	f.fail("it is a list", "get", "jobs")
	f.pipe("", "delete", "jobs").check(t, 0, "it is a list", "ldelete")
	f.want("2\n", "llen", "jobs")
	f.want("OK\n", "ldelete", "jobs")
	f.want("OK\n", "ldelete", "a")
	f.want("a : 1\n", "scan")
}

type brokenWriter struct{}

func (brokenWriter) Write([]byte) (int, error) { return 0, errors.New("no space left") }

func TestPopKeepsWhatItCannotPrint(t *testing.T) {
	f := newFixture(t)
	f.want("3\n", "rpush", "q", "a", "b", "c", "--create_if_missing")
	for _, pop := range []string{"lpop", "rpop"} {
		var stderr bytes.Buffer
		status := run(t.Context(), f.line([]string{pop, "q", "2"}), nil, brokenWriter{}, &stderr)
		result{stderr: stderr.String(), status: status}.check(t, 1, "no space left", "nothing was removed")
	}
	f.want("c\nb\n", "rpop", "q", "2")
	f.want("a\n", "lpop", "q", "9223372036854775807")
}

func TestDashH(t *testing.T) {
	f := newFixture(t, "-h", "1")
	for _, name := range []string{"scan", "compact", "query", "lists"} {
		f.match("USAGE", name, "-h")
	}
	if help := mustRun(t, "help", "delete"); !strings.Contains(help, "--help") || strings.Contains(help, " -h") {
		t.Errorf("the help offers -h:\n%s", help)
	}
	f.want("OK\n", "delete", "-h")
	f.want("0\n", "count")
}

func TestTildeIsHome(t *testing.T) {
	home := t.TempDir()
	work := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	t.Chdir(work)
	mustRun(t, "--db=~/x", "put", "a", "1", "--create_if_missing")
	mustRun(t, "--db=~/x", "backup", "--backup_dir=~/saved")
	mustRun(t, "--db=~/x", "checkpoint", "--checkpoint_dir", "~/y")
	mustRun(t, "--db="+filepath.Join(home, "x"), "diff", "~/y")
	if exists("~") || !exists(filepath.Join(home, "saved")) {
		t.Error("~ was taken for a directory's name")
	}
	mustRun(t, "--db=./~/x", "put", "a", "literal", "--create_if_missing")
	if r := dashkv(t, "", "--db=~/x", "get", "a"); r.stdout != "literal\n" || !strings.Contains(r.stderr, "not the home directory") {
		t.Errorf("a database that lies in ./~: got %+v", r)
	}
}
