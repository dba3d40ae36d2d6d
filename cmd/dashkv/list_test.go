package main

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestListCommands(t *testing.T) {
	dir := "--db=" + filepath.Join(t.TempDir(), "db")
	for _, step := range []struct{ line, want string }{
		{"rpush q c d a --create_if_missing --node_size=2 --compress_depth=1", "3"},
		{"lpush q b a", "5"},
		{"lrange q 0 -1", "a|b|c|d|a"},
		{"linfo q", "ql_nodes:3 ql_avg_node:1.67 ql_listpack_max:2 ql_compressed:1 ql_compress_depth:1 ql_uncompressed_size:10 ql_stored_size:11"},
		{"lrange q 3 1", ""},
		{"lindex q -2", "d"},
		{"lindex q 9223372036854775807", ""},
		{"lset q 1 -5", "OK"},
		{"linsert q AFTER c help", "6"},
		{"linsert q before a 0", "7"},
		{"linsert q before nothing x", "-1"},
		{"linsert none before a x", "0"},
		{"lrem q -1 a", "1"},
		{"ltrim q 1 -1", "OK"},
		{"llen q", "5"},
		{"lpop q 0", ""},
		{"lpop q", "a"},
		{"rpop q 9", "d|help|c|-5"},
		{"rpop q", ""},
		{"llen q", "0"},
		{"rpush --hex 0x71 0x00FF 0x0A", "2"},
		{"lrange q 0 -1 --value_hex", "0x00FF|0x0A"},
	} {
		got := mustRun(t, append(strings.Fields(step.line), dir)...)
		if want := strings.ReplaceAll(step.want, "|", "\n") + "\n"; got != want {
			t.Fatalf("%s: got %q, want %q", step.line, got, want)
		}
	}
	mustFail(t, "index out of range", dir, "lset", "q", "2", "x")
	mustFail(t, "no such key", dir, "lset", "none", "0", "x")
	mustFail(t, "no such key", dir, "linfo", "none")
	if r := dashkv(t, "", dir, "rpush", "q", "x", "--node_size=5"); r.stdout != "3\n" || r.status != 0 || !strings.Contains(r.stderr, "keeps --node_size=-2") {
		t.Errorf("a push with other settings: %+v", r)
	}
}

func TestListBadArgumentsCreateNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "db")
	for line, want := range map[string]string{
		"lpush q --create_if_missing":                       "KEY ELEMENT...",
		"lpush q a --create_if_missing --node_size=-6":      "-1 to -5",
		"lpush q a --create_if_missing --compress_depth=-1": "0 for no compression",
		"lpush q zz --create_if_missing --value_hex":        "value",
		"lpush q a":            "--create_if_missing",
		"lpop q 1 2":           "KEY [COUNT]",
		"lpop q -1":            "must be positive",
		"lrange q 0 end":       `STOP "end": value is not an integer`,
		"linsert q beside a b": "BEFORE or AFTER",
		"llen q":               "no database",
	} {
		mustFail(t, want, append(strings.Fields(line), "--db="+dir)...)
	}
	if exists(dir) {
		t.Error("a refused command created the database")
	}
}
