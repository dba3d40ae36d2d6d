package db

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/sstable"
)

// repair fails unless every file is still there afterwards, or set aside.
func (s *specimen) repair() RepairReport {
	s.t.Helper()
	before := s.files("db")
	r, err := Repair("db", &s.opts)
	must(s.t, err)
	s.expectKept(before)
	if open := s.fs.Handles(); len(open) > 0 || len(s.glob("db", "*.dbtmp")) > 0 {
		s.t.Errorf("Repair left %v open, and %v behind", open, s.glob("db", "*.dbtmp"))
	}
	return r
}

func (s *specimen) expectKept(before map[string]string) {
	s.t.Helper()
	before = maps.Clone(before)
	for _, dir := range append(s.glob("db", "lost-*"), "db") {
		now := s.files(dir)
		maps.DeleteFunc(before, func(name, data string) bool { kept, ok := now[name]; return ok && kept == data })
	}
	for name := range before {
		s.t.Fatalf("%s is gone or changed", name)
	}
}

func (s *specimen) loseManifest() { s.write(s.glob("db", "MANIFEST-*")[0], nil) }

func TestRepairRestoresExactlyTheLiveKeys(t *testing.T) {
	base := newSpecimen(t)
	manifestPath := base.glob("db", "MANIFEST-*")[0]
	for _, c := range []struct {
		name          string
		refused, loss bool
		damage        func(*specimen)
	}{
		{"nothing", false, false, func(*specimen) {}},
		{"no CURRENT", true, false, func(s *specimen) { s.write("db/CURRENT", nil) }},
		{"empty CURRENT", true, false, func(s *specimen) { s.write("db/CURRENT", []byte{}) }},
		{"no MANIFEST", true, true, (*specimen).loseManifest},
		{"empty MANIFEST", true, true, func(s *specimen) { s.write(manifestPath, []byte{}) }},
		{"first edit", true, true, func(s *specimen) { s.flip(manifestPath, 20) }},
		{"last edit", true, true, func(s *specimen) { s.flip(manifestPath, -20) }},
		{"footer", false, true, func(s *specimen) { s.flip(s.tablePath(6, 1), -1) }},
		{"index", false, true, func(s *specimen) { s.flip(s.tablePath(6, 0), -60) }},
		{"oldest of level 0", false, true, func(s *specimen) { s.flip(s.tablePath(0, 1), -1) }},
		{"cut table", false, true, func(s *specimen) { p := s.tablePath(6, 0); s.write(p, s.read(p)[:len(s.read(p))-200]) }},
		{"garbage table", false, false, func(s *specimen) { s.write("db/000999.ldb", []byte("junk")) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := base.fork(t)
			c.damage(s)
			if before := s.files("db"); c.refused {
				_, err := Open("db", &s.opts)
				if !errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), "repair") || !maps.Equal(before, s.files("db")) {
					t.Fatalf("Open must refuse, point to repair and touch nothing: %v", err)
				}
			}
			r := s.repair()
			if len(r.Lost) > 0 != c.loss || r.Logs != 1 || r.Tables < 4 || r.Entries < int64(len(s.want)) || r.SetAside != filepath.Join("db", "lost-1") {
				t.Errorf("report: %+v", r)
			}
			s.expect("db")
			if again := s.repair(); len(again.Lost) > 0 || again.Entries != r.Entries || again.SetAside == r.SetAside {
				t.Errorf("a second repair: %+v", again)
			}
			d := s.open()
			s.put(d, 0, 1500, 50, "after")
			must(t, d.Compact(nil, nil))
			closeChecked(t, d)
			s.expect("db")
		})
	}
}

// A MANIFEST that is cut short still reads well, and must not be believed.
func TestRepairAfterAnyDamageToTheManifest(t *testing.T) {
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	base := newSpecimen(t)
	path := base.glob("db", "MANIFEST-*")[0]
	for offset, size := rng.IntN(30), len(base.read(path)); offset < size; offset += 30 {
		cut, flipped := base.fork(t), base.fork(t)
		cut.write(path, cut.read(path)[:offset])
		flipped.flip(path, offset)
		for _, s := range []*specimen{cut, flipped} {
			s.repair()
			s.expect("db")
		}
	}
}

func TestRepairSaysWhenTheManifestHasLostEdits(t *testing.T) {
	s := newSpecimen(t)
	path := s.glob("db", "MANIFEST-*")[0]
	s.write(s.tablePath(0, 0), nil) // and no edit is left to tell of it
	s.write(path, s.read(path)[:len(s.read(path))-100])
	if r := s.repair(); len(r.Lost) != 1 || r.Lost[0].File != path {
		t.Errorf("report: %+v", r)
	}
}

func TestRepairLeavesObsoleteFilesOut(t *testing.T) {
	base := newSpecimen(t)
	old := base.files("db")
	d := base.open()
	base.remove(d, 0, 1500, 2)
	must(t, d.Compact(nil, nil))
	base.put(d, 0, 10, 1, "last")
	must(t, d.Flush())
	must(t, d.Close())
	for name, data := range old {
		if name != files.Current && !strings.HasPrefix(name, "MANIFEST") {
			base.write(filepath.Join("db", name), []byte(data))
		}
	}
	for name, damage := range map[string]func(*specimen){
		"no CURRENT":       func(s *specimen) { s.write("db/CURRENT", nil) },
		"damaged MANIFEST": func(s *specimen) { s.flip(s.glob("db", "MANIFEST-*")[0], -20) },
		"damaged table":    func(s *specimen) { s.flip(s.tablePath(6, 0), -1) },
	} {
		t.Run(name, func(t *testing.T) {
			s := base.fork(t)
			damage(s)
			s.repair()
			s.expect("db")
		})
	}
}

func TestRepairLosesOnlyWhatIsDamaged(t *testing.T) {
	base := newSpecimen(t)
	table := base.tablePath(6, 0)
	log := base.glob("db", "*.log")[0]
	for _, c := range []struct {
		name, path string
		most       int
		damage     func(*specimen)
	}{
		{"block", table, 10, func(s *specimen) { s.flip(table, 3000) }},
		{"block and footer", table, 20, func(s *specimen) { s.flip(table, 3000); s.flip(table, -1) }},
		{"half a table", table, 350, func(s *specimen) { s.write(table, s.read(table)[:9000]) }},
		{"table", table, 700, func(s *specimen) { s.write(table, nil) }},
		{"log record", log, 1, func(s *specimen) { s.flip(log, 200) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := base.fork(t)
			c.damage(s)
			r := s.repair()
			if len(r.Lost) == 0 || slices.ContainsFunc(r.Lost, func(f Fault) bool { return f.File != c.path }) {
				t.Errorf("Lost = %v, want only %s", r.Lost, c.path)
			}
			got, wrong := s.contents("db"), 0
			for key, value := range s.want {
				if got[key] != value {
					wrong++
				}
				delete(got, key)
			}
			if wrong == 0 || wrong > c.most || len(got) > 0 {
				t.Errorf("%d keys are lost, want 1 to %d; deleted keys that are back: %v", wrong, c.most, got)
			}
			if _, err := s.fs.Stat(base.tablePath(6, 1)); err != nil {
				t.Errorf("a sound table was rewritten: %v", err)
			}
		})
	}
}

// LevelDB leaves zeros between records when it reuses a preallocated log.
func TestRepairTakesPaddingForNoLoss(t *testing.T) {
	s := emptySpecimen(t)
	d := s.open()
	s.put(d, 0, 5, 1, "before")
	must(t, d.Close())
	later := s.fork(t)
	d = later.open()
	later.put(d, 5, 9, 1, "after")
	must(t, d.Close())
	log := s.glob("db", "*.log")[0]
	padded := make([]byte, 32<<10)
	copy(padded, s.read(log))
	s.write(log, append(padded, later.read(later.glob("db", "*.log")[0])...))
	if r := s.repair(); len(r.Lost) > 0 || !maps.Equal(s.contents("db"), later.want) {
		t.Errorf("report: %+v", r)
	}
}

// Whatever is damaged, the result is sound and holds only what was written. If
// it is not all that was written, the report says so.
func TestRepairAfterRandomDamage(t *testing.T) {
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	base := newSpecimen(t)
	for range 40 {
		s := base.fork(t)
		paths := append(base.glob("db", "*.ldb"), base.glob("db", "[CM]*")...)
		rng.Shuffle(len(paths), func(i, j int) { paths[i], paths[j] = paths[j], paths[i] })
		for _, path := range paths[:1+rng.IntN(3)] {
			data := s.read(path)
			at := rng.IntN(len(data))
			switch rng.IntN(4) {
			case 0:
				data = nil
			case 1:
				data = data[:at]
			case 2:
				clear(data[at:min(len(data), at+700)])
			default:
				data[at]++
			}
			s.write(path, data)
		}
		r, got := s.repair(), s.contents("db")
		if len(r.Lost) == 0 && !maps.Equal(got, s.want) {
			t.Fatalf("damage among %v lost keys, and the report is %+v", paths[:3], r)
		}
		for key, value := range got {
			var i uint64
			if _, err := fmt.Sscanf(key, "key%d", &i); err != nil || !strings.Contains(value, fmt.Sprintf("-%x-", i*0x9e3779b97f4a7c15)) {
				t.Fatalf("%q = %q was never written", key, value)
			}
		}
	}
}

func TestRepairKeepsTheFormat(t *testing.T) {
	for _, flush := range []bool{false, true} {
		s := emptySpecimen(t)
		d := s.open()
		deadline := time.Now().Add(time.Hour).Truncate(time.Millisecond)
		must(t, d.PutUntil([]byte("k"), []byte("v"), deadline))
		if flush {
			must(t, d.Flush())
		}
		must(t, d.Close())
		s.loseManifest()
		s.repair()
		d = s.open()
		if got, err := d.Deadline([]byte("k")); err != nil || !got.Equal(deadline) || d.Stats().Format != 2 {
			t.Errorf("deadline %v, %v, in format %d", got, err, d.Stats().Format)
		}
		closeChecked(t, d)
	}
}

func TestRepairKeepsTheOrder(t *testing.T) {
	base := emptySpecimen(t)
	base.opts.Comparer = reversed
	d := base.open()
	base.put(d, 0, 600, 1, "x")
	must(t, d.Flush())
	must(t, d.Close())
	for _, damage := range []func(*specimen){
		func(s *specimen) { s.flip(s.glob("db", "MANIFEST-*")[0], -20) },
		(*specimen).loseManifest,
	} {
		s := base.fork(t)
		damage(s)
		before := s.files("db")
		if _, err := Repair("db", &Options{fs: s.fs}); !errors.Is(err, ErrComparer) || !maps.Equal(before, s.files("db")) {
			t.Fatalf("a repair in byte order must refuse and touch nothing: %v", err)
		}
		s.repair()
		s.expect("db")
	}
}

func TestRepairKeepsAWorldsCodec(t *testing.T) {
	s := emptySpecimen(t)
	s.forgeTable(0, 5, sstable.Deflate, forgedPut("a", 1), forgedPut("c", 2))
	s.forgeTable(0, 6, sstable.Deflate, forgedPut("b", 3))
	s.repair()
	f, err := s.fs.Open(s.tablePath(6, 0))
	must(t, err)
	if p, err := sstable.ReadProperties(f, ""); err != nil || p.Codec != sstable.Deflate || p.Entries != 3 {
		t.Errorf("the merged table has %+v, %v", p, err)
	}
	must(t, f.Close())
}

func TestRepairRefuses(t *testing.T) {
	base := newSpecimen(t)
	for _, c := range []struct {
		name    string
		want    error
		prepare func(*specimen)
	}{
		{"RocksDB", errors.ErrUnsupported, func(s *specimen) { s.write("db/IDENTITY", []byte("x")) }},
		{"Pebble", errors.ErrUnsupported, func(s *specimen) { s.write("db/marker.format-version.000001.013", []byte{}) }},
		{"read-only", ErrReadOnly, func(s *specimen) { s.opts.IgnoreComparer = true }},
		{"locked", ErrLocked, func(s *specimen) { d := s.open(); s.t.Cleanup(func() { must(s.t, d.Close()) }) }},
		{"empty", fs.ErrNotExist, func(s *specimen) { must(s.t, removeDir(s.fs, "db")); must(s.t, s.fs.Mkdir("db")) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := base.fork(t)
			c.prepare(s)
			before := s.files("db")
			if _, err := Repair("db", &s.opts); !errors.Is(err, c.want) || !maps.Equal(before, s.files("db")) {
				t.Errorf("Repair = %v, want %v and no change", err, c.want)
			}
		})
	}
}

func TestRepairMergesManyTablesWithFewOpen(t *testing.T) {
	s := emptySpecimen(t)
	for i := range 100 { // all overlap, and their numbers run against their age
		own := forgedPut(fmt.Sprintf("m%03d", i), 1)
		seq := keys.SeqNum(2 + i)
		s.forgeTable(0, files.Num(200-i), sstable.Snappy, forgedPut("a", seq), own, forgedPut("z", seq))
		s.want[string(own.Key)] = "1"
		s.want["a"] = fmt.Sprint(seq)
		s.want["z"] = fmt.Sprint(seq)
	}
	most := 0
	s.fs.SetHooks(memfs.Hooks{After: func(memfs.Op) { most = max(most, len(s.fs.Handles())) }})
	s.repair()
	s.expect("db")
	if most > 20 {
		t.Errorf("%d files were open at once", most)
	}
}

// interruptEach runs work once for each of its file operations. It gives check
// what a power cut after that operation leaves, and what its failure does.
func interruptEach(t *testing.T, base *specimen, work func(*specimen) error, check func(*specimen)) {
	seed := testSeed(t)
	var images []*memfs.FS
	s, ops := base.fork(t), 0
	s.fs.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		if op.Mutates() {
			ops++
			images = append(images, s.fs.Crash(seed+uint64(ops)))
		}
	}})
	must(t, work(s))
	for _, image := range images {
		check(s.on(image))
	}
	for at := range ops {
		s, left := base.fork(t), at
		s.fs.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
			if op.Mutates() && op.Kind != memfs.Link { // a failed link is replaced by a copy
				left--
				if left == -1 {
					return syscall.ENOSPC
				}
			}
			return nil
		}})
		if err := work(s); left < 0 && !errors.Is(err, syscall.ENOSPC) || len(s.fs.Handles()) > 0 {
			t.Fatalf("operation %d failed, and the result is %v with %v open", at, err, s.fs.Handles())
		}
		s.fs.SetHooks(memfs.Hooks{})
		check(s)
	}
}

func TestRepairCanBeInterruptedAnywhere(t *testing.T) {
	base := emptySpecimen(t)
	d := base.open()
	for round := range 3 {
		must(t, d.Flush())
		base.put(d, round, 60, 2, fmt.Sprint(round))
		base.remove(d, round, 60, 5)
	}
	must(t, d.Close())
	base.flip(base.tablePath(0, 1), -1)
	for _, bare := range []bool{false, true} {
		if bare {
			base.loseManifest()
			base.fs.SetTraits(memfs.Traits{NoLink: true, Windows: true})
		}
		before := base.files("db")
		for name, data := range before { // so that no power cut changes them
			base.write(filepath.Join("db", name), []byte(data))
		}
		interruptEach(t, base, func(s *specimen) error { _, err := Repair("db", &s.opts); return err }, func(s *specimen) {
			s.repair()
			s.expect("db")
			s.expectKept(before)
		})
	}
}

// The files that a repair has set aside must not come back among the live ones.
func TestRepairIsDurable(t *testing.T) {
	s := emptySpecimen(t)
	d := s.open()
	s.put(d, 0, 60, 1, "flushed")
	must(t, d.Flush())
	must(t, d.Close())
	s.flip(s.tablePath(0, 0), -1)
	s.repair()
	want := slices.Sorted(maps.Keys(s.files("db")))
	for seed := range uint64(20) {
		got := slices.Sorted(maps.Keys(s.on(s.fs.Crash(seed)).files("db")))
		if !slices.Equal(got, want) {
			t.Fatalf("power cut %d left %q, want %q", seed, got, want)
		}
	}
}

func TestRepairThePublicSamples(t *testing.T) {
	eachPublicSample(t, func(t *testing.T, dir string) {
		read := func() map[string]string {
			d := mustOpen(t, dir, Options{IgnoreComparer: true})
			defer closeChecked(t, d)
			return scanAndGet(t, d)
		}
		want := read()
		must(t, os.Remove(filepath.Join(dir, files.Current)))
		r, err := Repair(dir, nil)
		if err != nil || len(r.Lost) > 0 || !maps.Equal(read(), want) {
			t.Fatalf("without CURRENT: %+v, %v", r, err)
		}
		if strings.Contains(t.Name(), "indexeddb") {
			return // the rest needs its order
		}
		names, err := vfs.OS.List(dir)
		must(t, err)
		must(t, os.Remove(files.Manifest.Path(dir, files.Numbered(names, files.Manifest)[0])))
		r, err = Repair(dir, nil)
		if err != nil || !maps.Equal(read(), want) {
			t.Fatalf("without a MANIFEST: %+v, %v", r, err)
		}
	})
}
