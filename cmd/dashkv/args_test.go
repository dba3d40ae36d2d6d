package main

import (
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

func TestFlagsGoAnywhere(t *testing.T) {
	f := newFixture(t, "a", "1", "b", "2")
	for _, args := range [][]string{
		{"--db=" + f.dir, "--hex", "--from=0x62", "scan"},
		{"scan", "--from=0x62", "--hex=1", "--db=" + f.dir},
		{"--from", "0x62", "--db", f.dir, "scan", "--hex=true", "--cache_size", "1MB"},
	} {
		if got := mustRun(t, args...); got != "0x62 : 0x32\n" {
			t.Errorf("%q: got %q", args, got)
		}
	}
}

func TestAnyWordIsAKey(t *testing.T) {
	f := newFixture(t, "a", "1")
	for _, word := range []string{"-5", "help", "h", "", "-h", "-v", "-", "get", "a=b"} {
		f.want("OK\n", "put", word, word)
		f.want(word+"\n", "get", word)
	}
	for _, word := range []string{"--hex", "--", "--help", "--version"} {
		f.want("OK\n", "put", "--", word, word)
		f.want(word+"\n", "get", "--", word)
	}
}

func TestBadLinesCreateNothing(t *testing.T) {
	f := newFixture(t)
	for line, want := range map[string]string{
		"":                                     "no command given",
		"gte a":                                `unknown command "gte"`,
		"reduce_levels":                        "reduce_levels is an ldb command",
		"get a --column_family=x":              "--column_family is an ldb flag",
		"get a --ttl":                          "--expire",
		"get a --from=b":                       "get has no flag --from",
		"scan --from":                          "--from needs a value",
		"scan a":                               "usage: dashkv scan",
		"scan --max_keys=x":                    "max_keys",
		"scan --format=xml":                    "text, jsonl, csv or tsv",
		"scan --hex --to=b":                    "--to: bad hex",
		"get":                                  "usage: dashkv get KEY",
		"get a":                                "no database in",
		"compact":                              "no database in",
		"query":                                "no database in",
		"checkpoint":                           "--checkpoint_dir",
		"put a 1":                              "add --create_if_missing",
		"deleterange b a":                      "TO comes before FROM",
		"batchput a 1 b --create_if_missing":   "each key needs a value",
		"put --hex 0x6 0x --create_if_missing": "two digits",
		"load . --create_if_missing":           "is a directory",
		"load absent.txt --create_if_missing":  "absent.txt",
		"put a 1 --create_if_missing --value_file=-":         "not both",
		"put a 1 --create_if_missing --expire=0":             "not a positive span",
		"put a 1 --create_if_missing --cache_size=lots":      "64MB",
		"put a 1 --create_if_missing --cache_size=9999999PB": "not a size",
		"put a 1 --create_if_missing --open_files=-1":        "at least 0",
		"put a 1 --create_if_missing --block_size=0":         "at least 1",
		"put a 1 --create_if_missing --compression_type=lz4": "no, snappy or zstd",
		"put a 1 --create_if_missing --ignore_comparator":    "read-only",
	} {
		f.fail(want, strings.Fields(line)...)
		if exists(f.dir) {
			t.Fatalf("%q created the directory", line)
		}
	}
	mustFail(t, "--db=DIR", "scan")
}

func TestTuningFlags(t *testing.T) {
	for line, want := range map[string]db.Options{
		"": {},
		"--open_files=0 --cache_size=0 --bloom_bits=0":   {OpenFiles: db.None, CacheSize: db.None, BloomBits: db.None},
		"--cache_size=1GiB --write_buffer_size=64MB":     {CacheSize: 1 << 30, WriteBufferSize: 64 << 20},
		"--block_size=1.5k --bloom_bits=14":              {BlockSize: 1536, BloomBits: 14},
		"--compression_type=no --open_files=7":           {Compression: db.NoCompression, OpenFiles: 7},
		"--compression_type=zstd --ignore_comparator=1 ": {Compression: db.Zstd, IgnoreComparer: true},
	} {
		var got *db.Options
		app := newApp()
		app.Action = func(c *cli.Context) (err error) {
			got, err = tuning(c)
			return err
		}
		noError(t, app.Run(strings.Fields("dashkv "+line)))
		if got.OpenFiles != want.OpenFiles || got.CacheSize != want.CacheSize || got.BloomBits != want.BloomBits ||
			got.WriteBufferSize != want.WriteBufferSize || got.BlockSize != want.BlockSize ||
			got.Compression != want.Compression || got.IgnoreComparer != want.IgnoreComparer {
			t.Errorf("%q: got %+v", line, got)
		}
	}
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	overview := mustRun(t)
	for _, cmd := range commands() {
		if !strings.Contains(overview, cmd.Name) {
			t.Errorf("the overview lacks %s", cmd.Name)
		}
		for _, args := range [][]string{{"help", cmd.Name}, {cmd.Name, "key", "--help"}, {cmd.Name, "-h"}} {
			if _, examples, _ := strings.Cut(mustRun(t, args...), "Example:"); !strings.Contains(examples, " "+cmd.Name) {
				t.Errorf("%q shows no example", args)
			}
		}
	}
}

func TestVersion(t *testing.T) {
	version = "v1.2.3"
	defer func() { version = "" }()
	if got := mustRun(t, "--version"); got != "dashkv version v1.2.3\n" {
		t.Errorf("got %q", got)
	}
}

func TestNumbersAreDecimal(t *testing.T) {
	f := newFixture(t, "a", "1")
	f.want("a : 1\n", "scan", "--max_keys=09", "--open_files=09", "--bloom_bits=09")
	mustRun(t, "bench", "--num=09", "--reads=09", "--threads=08", "--seed=09")
	f.fail("--max_keys=many: give a whole number", "scan", "--max_keys=many")
}
