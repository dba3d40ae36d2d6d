package db

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/sstable"
)

// expectFault fails unless Check blames path, and nothing else, for problem.
func expectFault(t *testing.T, d *DB, path, problem string) Fault {
	t.Helper()
	found, err := d.Check()
	must(t, err)
	for _, f := range found {
		if f.File != path {
			t.Fatalf("Check blames %v, and only %s is damaged", f, path)
		}
	}
	if len(found) == 0 || !strings.Contains(found[0].Problem, problem) {
		t.Fatalf("Check gives %v, want %q in %s", found, problem, path)
	}
	return found[0]
}

func TestCheckFindsAnyFlippedByte(t *testing.T) {
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	base := newSpecimen(t)
	for _, path := range append(base.glob("db", "*.l??"), base.glob("db", "MANIFEST-*")...) {
		for range 10 {
			s := base.fork(t)
			offset := rng.IntN(len(s.read(path)) - 100) // a log's last record can be made to look torn
			s.flip(path, offset)
			d, err := Open("db", &Options{ReadOnly: true, fs: s.fs})
			if errors.Is(err, ErrCorrupt) && strings.Contains(path, "MANIFEST") {
				continue
			}
			must(t, err)
			if f := expectFault(t, d, path, ""); f.Offset > int64(offset) || f.Offset < int64(offset)-2048 {
				t.Errorf("byte %d flipped, and Check says %v", offset, f)
			}
			must(t, d.Close())
		}
	}
}

func TestCheckSeesDamageUnderAnOpenWriter(t *testing.T) {
	base := newSpecimen(t)
	for _, c := range []struct {
		pattern, problem string
		damage           func([]byte) []byte
	}{
		{"*.ldb", "checksum", func(p []byte) []byte { p[20]++; return p }},
		{"*.ldb", "missing", func([]byte) []byte { return nil }},
		{"*.ldb", "shorter", func(p []byte) []byte { return p[:100] }},
		{"*.log", "more follow", func(p []byte) []byte { p[40]++; return p }},
		{"*.log", "gone", func(p []byte) []byte { return p[:200] }},
		{"*.log", "missing", func([]byte) []byte { return nil }},
		{"MANIFEST-*", "checksum", func(p []byte) []byte { p[len(p)-1]++; return p }},
		{"MANIFEST-*", "lacks edits", func(p []byte) []byte { return p[:len(p)-1] }},
		{"CURRENT", "missing", func([]byte) []byte { return nil }},
	} {
		t.Run(c.pattern+" "+c.problem, func(t *testing.T) {
			s := base.fork(t)
			d := s.open()
			s.put(d, 0, 20, 1, "flushed")
			must(t, d.Flush())
			it := d.NewIterator(nil)
			it.First() // the caches must not hide the damage
			must(t, it.Close())
			s.put(d, 0, 20, 1, "logged")
			path := s.glob("db", c.pattern)[0]
			s.write(path, c.damage(s.read(path)))
			expectFault(t, d, path, c.problem)
			must(t, d.Close())
		})
	}
}

func TestCheckFindsBrokenInvariants(t *testing.T) {
	const codec = sstable.Snappy
	for problem, forge := range map[string]func(*specimen) []manifest.Placed{
		"hides the newer #9": func(s *specimen) []manifest.Placed {
			return []manifest.Placed{s.forgeTable(1, 5, codec, forgedPut("a", 3), forgedPut("k", 4)), s.forgeTable(2, 6, codec, forgedPut("k", 9))}
		},
		"newer than table 6": func(s *specimen) []manifest.Placed {
			return []manifest.Placed{s.forgeTable(0, 5, codec, forgedPut("a", 9)), s.forgeTable(0, 6, codec, forgedPut("b", 4))}
		},
		"the last on record is 10": func(s *specimen) []manifest.Placed {
			return []manifest.Placed{s.forgeTable(3, 5, codec, forgedPut("a", 11))}
		},
		"the MANIFEST says from": func(s *specimen) []manifest.Placed {
			table := s.forgeTable(3, 5, codec, forgedPut("a", 1), forgedPut("z", 2))
			table.Largest.Key = []byte("y")
			return []manifest.Placed{table}
		},
		"says format 1": func(s *specimen) []manifest.Placed {
			return []manifest.Placed{s.forgeTable(3, 5, codec, keys.Entry{Value: keys.AppendDeadline(nil, 1), Trailer: keys.MakeTrailer(1, keys.Expiring)})}
		},
	} {
		t.Run(problem, func(t *testing.T) {
			s := emptySpecimen(t)
			s.forgeManifest(10, forge(s)...)
			d := s.openReadOnly("db")
			expectFault(t, d, filepath.Join("db", "000005.ldb"), problem)
			must(t, d.Close())
			s.repair()
			for key, value := range s.contents("db") {
				if key == "k" && value != "9" {
					t.Errorf("after a repair, k has the older value %s", value)
				}
			}
		})
	}
}

func TestCheckReportsALogThatFollowsLostWrites(t *testing.T) {
	s := emptySpecimen(t)
	d := s.open()
	s.put(d, 0, 5, 1, "lost")
	before := s.fork(t)
	must(t, d.Flush())
	s.put(d, 5, 9, 1, "kept")
	must(t, d.Close())
	before.write(before.glob("db", "*.log")[0], nil)
	log := s.glob("db", "*.log")[0]
	before.write(log, s.read(log))
	d = before.openReadOnly("db")
	expectFault(t, d, log, "are lost")
	must(t, d.Close())
	if r := before.repair(); len(r.Lost) != 1 || !strings.Contains(r.Lost[0].Problem, "writes 1 to 5") || len(before.contents("db")) != 4 {
		t.Errorf("Repair: %+v", r)
	}
}

func TestCheckWithAnUnknownOrder(t *testing.T) {
	s := emptySpecimen(t)
	s.opts.Comparer = reversed
	d := s.open()
	s.put(d, 0, 500, 1, "x")
	must(t, d.Compact(nil, nil))
	s.put(d, 0, 50, 1, "y")
	closeChecked(t, d)
	s.opts.Comparer = nil
	s.opts.IgnoreComparer = true
	s.expect("db")
	path := s.glob("db", "*.ldb")[0]
	s.flip(path, -10)
	d = s.open()
	expectFault(t, d, path, "padding")
	must(t, d.Close())
}

func TestCheckSeparatesFailuresFromFaults(t *testing.T) {
	s := newSpecimen(t)
	d := s.open()
	s.fs.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind == memfs.Open && strings.HasSuffix(op.Name, ".ldb") {
			return syscall.EMFILE
		}
		return nil
	}})
	if found, err := d.Check(); len(found) > 0 || !errors.Is(err, syscall.EMFILE) {
		t.Errorf("Check = %v, %v", found, err)
	}
	s.fs.SetHooks(memfs.Hooks{})
	must(t, d.Close())
	if _, err := d.Check(); !errors.Is(err, ErrClosed) {
		t.Errorf("Check after Close = %v", err)
	}
}

// Every write adds a key, so a backup's size tells which prefix it must be.
func TestCheckAndBackupBesideAWriter(t *testing.T) {
	root := t.TempDir()
	dir := filepath.Join(root, "db")
	saved := filepath.Join(root, "backup")
	d := mustOpen(t, dir, Options{WriteBufferSize: 16 << 10, tick: time.Millisecond, manifestSize: 1 << 10})
	key := func(n int64) []byte { return fmt.Appendf(nil, "%08x", uint32(n)*0x9e3779b1) }
	var acked, allowed atomic.Int64
	var writer sync.WaitGroup
	writer.Go(func() {
		for n := int64(0); allowed.Load() >= 0; {
			if n >= allowed.Load() {
				time.Sleep(time.Millisecond)
				continue
			}
			if err := d.Put(key(n), key(n)); err != nil {
				t.Error(err)
				return
			}
			n = acked.Add(1)
		}
	})
	defer func() { allowed.Store(-1); writer.Wait(); closeChecked(t, d) }()
	for round := range 6 {
		allowed.Add(2500)
		least, from := acked.Load(), d
		if round%2 == 1 {
			from = mustOpen(t, dir, Options{ReadOnly: true})
		}
		if found, err := from.Check(); len(found) > 0 || err != nil {
			t.Fatalf("Check: %v, %v", found, err)
		}
		must(t, from.Backup(saved))
		if from != d {
			closeChecked(t, from)
		}
		copied := filepath.Join(root, fmt.Sprint(round))
		must(t, Restore(saved, copied))
		restored := mustOpen(t, copied, Options{})
		got := scanAndGet(t, restored)
		closeChecked(t, restored)
		for n := range max(least, int64(len(got))) {
			if got[string(key(n))] != string(key(n)) {
				t.Fatalf("write %d is not among the %d restored; %d were acknowledged", n, len(got), least)
			}
		}
	}
}

func TestCheckPassesThePublicSamples(t *testing.T) {
	eachPublicSample(t, func(t *testing.T, dir string) {
		closeChecked(t, mustOpen(t, dir, Options{IgnoreComparer: true}))
		if d, err := Open(dir, nil); !errors.Is(err, ErrComparer) {
			must(t, err)
			closeChecked(t, d)
		}
	})
}
