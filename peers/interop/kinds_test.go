//go:build unix

package interop

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/dgraph-io/badger/v4"

	"github.com/dashkv/dashkv/db"
)

// takeOver checks that dashkv reads dir and can write to it, and that LevelDB then reads it.
func (m *model) takeOver(dir string, flags ...string) {
	m.t.Helper()
	r := open(m.t, dashkv, dir, flags...)
	m.check(r)
	m.write(r, "write", 300)
	r.do("compact")
	r.close()
	m.checkReadOnly(dir)
	m.checkIn(dir, flags, leveldb)
}

// A repair puts every table in level 0, where numbers then say nothing of age.
func TestRepairedByAPeer(t *testing.T) {
	for _, author := range engines {
		for _, repairer := range []engine{leveldb, goleveldb} {
			t.Run(fmt.Sprint(author, " repaired by ", repairer), func(t *testing.T) {
				m := newModel(t)
				dir := t.TempDir()
				r := open(t, author, dir, create, largeBuffer)
				m.write(r, "write", 500)
				r.do("compact")
				r.close()
				old, err := filepath.Glob(filepath.Join(dir, "*.ldb"))
				must(t, err)
				// As after a compaction that finished late, old data gets a high number.
				table, err := os.ReadFile(old[0])
				must(t, err)
				r = open(t, author, dir, largeBuffer)
				m.write(r, "write", 500)
				r.close()
				open(t, author, dir, largeBuffer).close()
				must(t, os.WriteFile(filepath.Join(dir, "000999.ldb"), table, 0o644))
				open(t, repairer, dir, repair, largeBuffer).close()
				m.takeOver(dir)
			})
		}
	}
}

// While snapshots keep a key's versions, LevelDB ends a table between them.
func TestOneKeyOverSeveralTables(t *testing.T) {
	m := newModel(t)
	dir := t.TempDir()
	r := open(t, leveldb, dir, create, plain, bloom, largeBuffer, abandon)
	m.write(r, "write", 300)
	r.do("compact")
	for i := range 40 {
		m.apply(r, "write", "150", fmt.Sprint("=", i, strings.Repeat(".", 100<<10)))
		r.do("snapshot")
	}
	r.do("compact")
	r.close()
	d, err := db.Open(dir, &db.Options{ReadOnly: true})
	must(t, err)
	tables, err := d.Tables()
	must(t, errors.Join(err, d.Close()))
	splits := 0
	for i := 1; i < len(tables); i++ {
		if tables[i].Level > 0 && tables[i-1].Level == tables[i].Level && bytes.Equal(tables[i-1].Largest, tables[i].Smallest) {
			splits++
		}
	}
	if splits < 2 {
		t.Fatalf("LevelDB split the key %d times", splits)
	}
	// Compacting a part must not bury the newest version under the others.
	for _, part := range [][2]string{{"0", "1"}, {"2", "3"}} {
		dir := copyOf(t, dir)
		r = open(t, dashkv, dir)
		r.do("compact", part[0], part[1])
		m.check(r)
		r.close()
		m.checkIn(dir, nil, leveldb)
	}
	m.takeOver(dir)
}

func TestKeysLargerThanDashkvWouldWrite(t *testing.T) {
	t.Parallel()
	m := newModel(t)
	dir := t.TempDir()
	huge := strings.Repeat("k", db.MaxKeySize+1)
	r := open(t, leveldb, dir, create, bloom)
	m.apply(r, "write", huge+"a", "=in a table")
	r.do("compact")
	m.apply(r, "write", huge+"b", "=in the log")
	r.close()
	d, err := db.Open(dir, nil)
	must(t, err)
	m.expect(dash{d}, []string{huge + "a", "=in a table", huge + "b", "=in the log"}, "scan")
	must(t, errors.Join(d.Compact(nil, nil), d.Close()))
	r = open(t, leveldb, dir)
	m.expect(r, []string{"=in a table", "=in the log"}, "get", huge+"a", huge+"b")
}

func TestGoleveldbWithMoreThanSevenLevels(t *testing.T) {
	m := newModel(t)
	dir := t.TempDir()
	r := open(t, goleveldb, dir, create, deep)
	for round, deepest := 0, false; !deepest; round++ {
		if round == 500 {
			t.Fatal("goleveldb never reached level 8")
		}
		m.write(r, "write", 300)
		log, err := os.ReadFile(filepath.Join(dir, "LOG"))
		must(t, err)
		deepest = bytes.Contains(log, []byte(" -> L8"))
	}
	r.close()
	m.takeOver(dir)
}

func TestUnknownComparator(t *testing.T) {
	for _, e := range engines {
		t.Run(string(e), func(t *testing.T) {
			m := newModel(t)
			dir := t.TempDir() // the model stays in byte order
			r := open(t, e, dir, create, reversed, bloom)
			m.write(r, "write", 2000)
			r.do("compact")
			m.write(r, "write", 1000)
			r.close()
			before := fingerprint(t, dir)
			for _, o := range []*db.Options{nil, {ReadOnly: true}} {
				_, err := db.Open(dir, o)
				if !errors.Is(err, db.ErrComparer) || !strings.Contains(err.Error(), "interop.reversed") ||
					!strings.Contains(err.Error(), "IgnoreComparer") {
					t.Fatalf("got %v, want ErrComparer with the name and the way forward", err)
				}
			}
			d, err := db.Open(dir, &db.Options{IgnoreComparer: true})
			must(t, err)
			m.check(dash{d})
			if err := d.Put(nil, nil); !errors.Is(err, db.ErrReadOnly) {
				t.Errorf("Put: %v", err)
			}
			must(t, d.Close())
			if fingerprint(t, dir) != before {
				t.Error("the directory changed")
			}
		})
	}
}

func TestOtherEnginesAreNamedAndLeftAlone(t *testing.T) {
	for name, build := range map[string]func(t *testing.T, dir string){
		"RocksDB": func(t *testing.T, dir string) {
			if _, err := exec.LookPath("ldb"); err != nil {
				need(t, fmt.Errorf("%w: install rocksdb-tools: %w", errMissing, err))
			}
			for _, key := range []string{"in a table", "in the log"} {
				if out, err := exec.Command("ldb", "--db="+dir, "--create_if_missing", "put", key, "v").CombinedOutput(); err != nil {
					t.Fatalf("%v: %s", err, out)
				}
			}
		},
		"Pebble": func(t *testing.T, dir string) {
			d, err := pebble.Open(dir, &pebble.Options{})
			must(t, err)
			must(t, errors.Join(d.Set([]byte("a"), nil, nil), d.Flush(), d.Set([]byte("b"), nil, nil), d.Close()))
		},
		"Badger": func(t *testing.T, dir string) {
			d, err := badger.Open(badger.DefaultOptions(dir).WithLogger(nil).WithValueLogFileSize(1 << 20))
			must(t, err)
			must(t, errors.Join(d.Update(func(tx *badger.Txn) error { return tx.Set([]byte("a"), nil) }), d.Close()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			build(t, "db")
			before := fingerprint(t, "db")
			_, err := db.Repair("db", nil)
			errs := []error{err}
			for _, o := range []*db.Options{nil, {ReadOnly: true}, {IgnoreComparer: true}} {
				_, err := db.Open("db", o)
				errs = append(errs, err)
			}
			for _, err := range errs {
				// The test's name is in the path, and must not count.
				if !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), "a "+name+" database") {
					t.Errorf("got %v, want a refusal that names %s", err, name)
				}
			}
			if fingerprint(t, "db") != before {
				t.Error("the directory changed")
			}
		})
	}
}

func TestLevelDBFilterIsUsed(t *testing.T) {
	blocksRead := func(flags ...string) int64 {
		m := newModel(t)
		dir := t.TempDir()
		r := open(t, leveldb, dir, append(flags, create)...)
		m.write(r, "write", 3000)
		r.do("compact")
		r.close()
		m.checkReadOnly(dir) // no false negatives
		d, err := db.Open(dir, &db.Options{ReadOnly: true})
		must(t, err)
		defer func() { must(t, d.Close()) }()
		for i := range 1000 {
			if has, err := d.Has(fmt.Appendf(nil, "%d absent", i)); has || err != nil {
				t.Fatal(has, err)
			}
		}
		s := d.Stats().BlockCache
		return s.Hits + s.Misses
	}
	if with, without := blocksRead(bloom), blocksRead(); with > 100 || without < 900 {
		t.Errorf("1000 absent keys read %d blocks with the filter and %d without", with, without)
	}
}

// Every sample that LevelDB could read, it still can after dashkv has written to it.
func TestSamplesGoBackToLevelDB(t *testing.T) {
	root := os.Getenv("DASHKV_SAMPLES")
	if root == "" {
		t.Skip("DASHKV_SAMPLES is not set")
	}
	index, err := os.ReadFile(filepath.Join(root, "INDEX.tsv"))
	must(t, err)
	tried := 0
	for line := range strings.Lines(string(index)) {
		f := strings.Split(line, "\t")
		if len(f) < 5 || f[1] != "dir" || !strings.HasPrefix(f[4], "LevelDB") || strings.Contains(line, "idb_cmp1") {
			continue
		}
		tried++
		t.Run(f[0], func(t *testing.T) {
			m := newModel(t)
			r := open(t, leveldb, copyOf(t, filepath.Join(root, f[0])), largeBuffer)
			pairs, err := r.answer("scan")
			must(t, err)
			r.close()
			for i := 0; i < len(pairs); i += 2 {
				m.values[pairs[i]] = pairs[i+1]
			}
			m.takeOver(copyOf(t, filepath.Join(root, f[0])), largeBuffer)
		})
	}
	if tried == 0 {
		t.Fatal("INDEX.tsv lists no database that LevelDB reads")
	}
}
