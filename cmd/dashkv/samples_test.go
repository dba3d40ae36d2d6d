package main

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// TestPublicSamples reads databases and tables that other programs wrote.
// DASHKV_SAMPLES names their folder, whose INDEX.tsv gives each one's digest.
func TestPublicSamples(t *testing.T) {
	root := os.Getenv("DASHKV_SAMPLES")
	if root == "" {
		t.Skip("set DASHKV_SAMPLES to the folder of public LevelDB samples")
	}
	index, err := os.ReadFile(filepath.Join(root, "INDEX.tsv"))
	noError(t, err)
	rows := strings.Split(strings.TrimSpace(string(index)), "\n")[1:]
	if len(rows) == 0 {
		t.Fatal("INDEX.tsv lists no sample")
	}
	for _, row := range rows {
		cells := strings.Split(row, "\t")
		name, kind, keys, digest := cells[0], cells[1], cells[2], cells[3]
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			noError(t, os.CopyFS(f.dir, os.DirFS(filepath.Join(root, name))))
			before := f.contents()
			args := f.line([]string{"scan", "--hex"})
			if kind == "table" {
				args = []string{"dump_table", "--hex", "--raw_keys", f.file("*.ldb")}
			} else if strings.Contains(name, "indexeddb") {
				f.want(keys+"\n", "count")
				args = append(args, "--ignore_comparator")
			}
			out := mustRun(t, args...)
			if got := fmt.Sprintf("%x", sha256.Sum256([]byte(out))); got != digest {
				t.Errorf("got %d pairs with digest %s, want %s with %s", strings.Count(out, "\n"), got, keys, digest)
			}
			if kind == "dir" {
				f.run("manifest_dump", "--verbose")
				f.match(`Internal keys in range: \d+\n$`, "idump", "--count_only", "--ignore_comparator")
				f.want(f.run("idump", "--count_only", "--ignore_comparator"), "idump", "--count_only")
				f.want("OK\n", "checkconsistency")
				f.want("OK\n", "checkconsistency", "--ignore_comparator")
			}
			if !maps.Equal(f.contents(), before) {
				t.Error("reading changed the directory")
			}
		})
	}
}
