package db

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

// TestSamples reads the databases and tables, written by real programs, that
// INDEX.tsv lists in the directory DASHKV_SAMPLES.
func TestSamples(t *testing.T) {
	root := os.Getenv("DASHKV_SAMPLES")
	if root == "" {
		t.Skip("DASHKV_SAMPLES is not set")
	}
	index, err := os.ReadFile(filepath.Join(root, "INDEX.tsv"))
	must(t, err)
	rows := strings.Split(strings.TrimSpace(string(index)), "\n")[1:]
	if len(rows) == 0 {
		t.Fatal("INDEX.tsv lists nothing")
	}
	for _, row := range rows {
		field := strings.Split(row, "\t")
		t.Run(field[0], func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "sample")
			must(t, os.CopyFS(dir, os.DirFS(filepath.Join(root, field[0]))))
			if want := field[2] + " " + field[3]; field[1] == "table" {
				checkSampleTable(t, filepath.Join(dir, filepath.Base(field[7])), want)
			} else {
				checkSampleDatabase(t, dir, want)
			}
		})
	}
}

// sampleDigest returns the number of pairs and their digest, as INDEX.tsv has them.
func sampleDigest(pairs func(add func(key, value []byte))) string {
	n, sum := 0, sha256.New()
	pairs(func(key, value []byte) {
		n++
		sum.Write(fmt.Appendf(nil, "0x%X : 0x%X\n", key, value))
	})
	return fmt.Sprintf("%d %x", n, sum.Sum(nil))
}

func checkSampleTable(t *testing.T, path, want string) {
	f, err := vfs.OS.Open(path)
	must(t, err)
	r, err := sstable.Open(f, path, sstable.ReaderOptions{RawKeys: true})
	must(t, err)
	var it sstable.Iterator
	it.Reset(r)
	got := sampleDigest(func(add func(key, value []byte)) {
		for e := it.First(); e != nil; e = it.Next() {
			add(e.Key, e.Value)
			if !r.MayContain(&sstable.Probe{Key: e.Key}) {
				t.Fatalf("the filter denies %q", e.Key)
			}
		}
	})
	must(t, errors.Join(it.Err(), r.Close()))
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func checkSampleDatabase(t *testing.T, dir, want string) {
	check := func(stage string, d *DB) {
		t.Helper()
		got := sampleDigest(func(add func(key, value []byte)) {
			for p, err := range d.All(nil) {
				must(t, err)
				value, err := d.Get(p.Key)
				add(p.Key, p.Value)
				if err != nil || string(value) != string(p.Value) {
					t.Fatalf("%s: Get of %q disagrees with the scan: %v", stage, p.Key, err)
				}
			}
		})
		expectNoFaults(t, d)
		must(t, d.Close())
		if got != want {
			t.Fatalf("%s: got %s, want %s", stage, got, want)
		}
	}
	before := directoryState(t, dir)
	d, err := Open(dir, &Options{ReadOnly: true, StrictRecovery: true})
	ordered := !errors.Is(err, ErrComparer)
	if !ordered {
		d, err = Open(dir, &Options{IgnoreComparer: true, StrictRecovery: true})
	}
	must(t, err)
	check("read-only", d)
	if directoryState(t, dir) != before {
		t.Fatal("reading changed the directory")
	}
	if !ordered {
		return
	}

	check("writable", mustOpen(t, dir, Options{StrictRecovery: true}))
	codecs := storedCodecs(t, dir)
	extra := []byte("dashkv was here")
	d = mustOpen(t, dir, Options{})
	must(t, errors.Join(d.Put(extra, make([]byte, 1000)), d.Compact(nil, nil), d.Close()))
	if got := storedCodecs(t, dir); got != codecs || strings.Contains(got, " ") {
		t.Fatalf("the blocks were %q after recovery, and are %q now", codecs, got)
	}
	d = mustOpen(t, dir, Options{})
	must(t, errors.Join(d.Delete(extra), d.Compact(nil, nil)))
	check("compacted", d)
}
