package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestBackupAndRestore(t *testing.T) {
	f := newFixture(t, "a", "1")
	restored := newFixture(t)
	dir := "--backup_dir=" + filepath.Join(t.TempDir(), "backup")
	f.run("backup", dir)
	f.want("OK\n", "put", "b", "2")
	f.want("open db OK\nopen backup engine OK\ncreate new backup OK\n", "backup", dir)
	restored.want("open restore engine OK\nrestore from backup OK\n", "restore", dir)
	restored.want("OK\n", "put", "c", "3")
	restored.fail(restored.dir, "restore", dir)
	restored.want("a : 1\nb : 2\nc : 3\n", "scan")

	other := newFixture(t, "z", "26")
	other.fail("--force", "backup", dir)
	restored.run("backup", dir)
	other.run("backup", "--force", dir)
	f.fail("another database", "backup", dir)
}

func TestCheckAndRepair(t *testing.T) {
	var pairs []string
	for i := range 1000 {
		pairs = append(pairs, fmt.Sprintf("key%04d", i), strings.Repeat("v", 100))
	}
	f := newFixture(t, pairs...)
	f.want("", "compact")
	f.want("OK\n", "checkconsistency")
	table := f.file("*.ldb")
	flipByte(t, table, 20)

	r := f.pipe("", "checkconsistency")
	r.check(t, 1, "dashkv repair")
	if !strings.Contains(r.stdout, filepath.Base(table)) {
		t.Errorf("the faults do not name the table: %q", r.stdout)
	}
	f.fail(filepath.Base(table), "dump")
	r = f.pipe("", "repair")
	if r.status != 0 || !strings.Contains(r.stdout, "Lost: ") || !strings.HasSuffix(r.stdout, "\nOK\n") {
		t.Errorf("repair gave %+v", r)
	}
	r.check(t, 0, "warning:", "older value")
	f.want("OK\n", "checkconsistency")
	f.match(`^9\d\d\n$`, "count")

	noError(t, os.Remove(f.file("CURRENT")))
	f.fail("repair", "count")
	r = f.pipe("", "checkconsistency")
	if r.status != 1 || !strings.Contains(r.stdout, "CURRENT") {
		t.Errorf("checkconsistency without CURRENT gave %+v", r)
	}
	f.match("OK\n$", "repair")
	f.match(`^9\d\d\n$`, "count")

	absent := newFixture(t)
	absent.fail(absent.dir, "repair")
	if exists(absent.dir) {
		t.Error("repair created a directory")
	}
}

func TestCheckReportsWhatKeepsADatabaseShut(t *testing.T) {
	remove := func(t *testing.T, path string) { noError(t, os.Remove(path)) }
	for name, c := range map[string]struct {
		pattern string
		harm    func(t *testing.T, path string)
	}{
		"no table":       {"*.ldb", remove},
		"no MANIFEST":    {"MANIFEST-*", remove},
		"a bad MANIFEST": {"MANIFEST-*", func(t *testing.T, path string) { flipByte(t, path, 20) }},
		"a bad CURRENT":  {"CURRENT", func(t *testing.T, path string) { flipByte(t, path, 0) }},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, "a", "1")
			f.want("", "compact")
			path := f.file(c.pattern)
			c.harm(t, path)
			r := f.pipe("", "checkconsistency")
			r.check(t, 1, "1 fault", "the rest was not checked", "dashkv repair")
			if !strings.HasPrefix(r.stdout, path+" at offset ") {
				t.Errorf("the fault does not name %s: %q", path, r.stdout)
			}
		})
	}
}
