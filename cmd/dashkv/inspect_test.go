package main

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/dashkv/dashkv/db"
)

func flipByte(t *testing.T, path string, offset int) {
	t.Helper()
	data, err := os.ReadFile(path)
	noError(t, err)
	data[offset] ^= 1
	noError(t, os.WriteFile(path, data, 0o600))
}

// layered leaves a, b and c in a table, and newer entries in an open database's log.
func layered(t *testing.T, o *db.Options) fixture {
	f := newFixture(t)
	d, err := db.Open(f.dir, o)
	noError(t, err)
	t.Cleanup(func() { noError(t, d.Close()) })
	for _, key := range []string{"a", "b", "c"} {
		noError(t, d.Put([]byte(key), []byte("old")))
	}
	noError(t, d.Flush())
	noError(t, d.Put([]byte("b"), []byte("new")))
	noError(t, d.Delete([]byte("a")))
	return f
}

func TestInspection(t *testing.T) {
	f := layered(t, nil)
	const a, b, c = "'a' seq:1, type:put => old\n", "'b' seq:2, type:put => old\n", "'c' seq:3, type:put => old\n"
	const newB, noA = "'b' seq:4, type:put => new\n", "'a' seq:5, type:delete\n"
	f.want(noA+a+newB+b+c+"Internal keys in range: 5\n", "idump")
	f.want(newB+b+"Internal keys in range: 2\n", "idump", "--from=b", "--to=c")
	f.want("Internal keys in range: 3\n", "idump", "--max_keys=3", "--count_only")
	f.want(a+b+c, "dump_table", f.file("*.ldb"))
	f.match(`^0x610101000000000000 : 0x6F6C64\n`, "dump_table", "--raw_keys", "--hex", f.file("*.ldb"))
	f.match(`(?m)^4,1,19,\d+\n  `+newB+`5,1,15,\d+\n  `+noA+`\z`, "dump_wal", "--print_value", "--walfile", f.file("*.log"))
	const table = `table \d+: level \d, \d+ bytes, 'a' seq:1, type:put \.\. 'c' seq:3, type:put\n`
	f.match(`^MANIFEST-\d+\nformat: 1\ncomparator: "leveldb.BytewiseComparator"\n(.*\n){3}`+table+"$", "manifest_dump")
	f.match(`(?s)^edit at offset 0\n.*  add `+table, "manifest_dump", "--verbose", "--path", f.file("MANIFEST-*"))
	f.fail("footer", "dump_table", f.file("*.log"))
}

func TestUnknownComparator(t *testing.T) {
	f := layered(t, &db.Options{Comparer: &db.Comparer{Name: "backwards", Compare: func(a, b []byte) int { return bytes.Compare(b, a) }}})
	for _, cmd := range []string{"scan", "idump"} {
		f.pipe("", cmd).check(t, 1, "backwards", "--ignore_comparator")
	}
	f.want("b : new\nc : old\n", "scan", "--ignore_comparator")
	f.want("Internal keys in range: 3\n", "idump", "--ignore_comparator", "--from=b", "--count_only")
}

func TestDamagedLogIsReported(t *testing.T) {
	f := newFixture(t)
	live := layered(t, nil)
	noError(t, os.Mkdir(f.dir, 0o755))
	for _, pattern := range []string{"CURRENT", "MANIFEST-*", "*.ldb", "*.log"} { // Windows lets nobody read a held LOCK
		data, err := os.ReadFile(live.file(pattern))
		noError(t, err)
		noError(t, os.WriteFile(filepath.Join(f.dir, filepath.Base(live.file(pattern))), data, 0o644))
	}
	log := f.file("*.log")
	flipByte(t, log, 0)
	f.fail("offset 0", "dump_wal", "--walfile", log)
	for _, cmd := range []string{"scan", "idump"} {
		f.pipe("", cmd).check(t, 0, "dashkv: warning:", filepath.Base(log))
	}
}

// LevelDB leaves zeros between records when it reuses a preallocated log.
func TestInspectionReadsPastPadding(t *testing.T) {
	f := newFixture(t, "a", "1")
	padded := make([]byte, 32<<10)
	first, err := os.ReadFile(f.file("*.log"))
	noError(t, err)
	copy(padded, first)
	f.want("OK\n", "put", "b", "2")
	log := f.file("*.log")
	second, err := os.ReadFile(log)
	noError(t, err)
	noError(t, os.WriteFile(log, append(padded, second...), 0o600))
	f.want("a : 1\nb : 2\n", "scan")
	f.match("'b' seq:2", "dump_wal", "--walfile", log)
	f.match("'b' seq:2", "idump")
}

func TestInspectionNamesAnotherEngine(t *testing.T) {
	f := newFixture(t, "a", "1")
	noError(t, os.WriteFile(filepath.Join(f.dir, "IDENTITY"), nil, 0o600))
	for _, cmd := range []string{"scan", "idump", "manifest_dump"} {
		f.fail("RocksDB", cmd)
	}
}
