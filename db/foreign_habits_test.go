package db

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/sstable"
)

func TestOldTableNamesAreKept(t *testing.T) {
	s := newSpecimen(t)
	s.write("db/"+files.Origin, nil)
	for _, path := range s.glob("db", "*.ldb") {
		must(t, s.fs.Rename(path, strings.TrimSuffix(path, ".ldb")+".sst"))
	}
	check := func(stage, dir string) {
		t.Helper()
		s.expect(dir)
		if len(s.glob(dir, "*.ldb")) > 0 {
			t.Fatalf("%s left %v", stage, s.glob(dir, "*.ldb"))
		}
	}
	d := s.openReadOnly("db")
	must(t, errors.Join(d.Checkpoint("checkpoint"), d.Backup("saved"), d.Close(), restoreBackup(s.fs, "saved", "restored")))
	check("Checkpoint", "checkpoint")
	check("Restore", "restored")
	s.touch()
	check("recovery", "db")
	d = s.open()
	s.put(d, 0, 1500, 1, "again")
	must(t, errors.Join(d.Compact(nil, nil), d.Close()))
	check("Compact", "db")
	if live, stored := s.version().Count(6), len(s.glob("db", "*.sst")); live != stored {
		t.Errorf("%d tables are live, and %d are on the disk", live, stored)
	}
	s.touch()
	s.loseManifest()
	s.repair()
	check("Repair", "db")
	d = s.open()
	clear(s.want)
	must(t, errors.Join(d.DeleteRange(nil, nil), d.Compact(nil, nil), d.Close()))
	s.touch()
	s.touch()
	check("a time without tables", "db")
}

func TestForeignBlockSizeIsKept(t *testing.T) {
	for _, c := range []struct{ written, valueSize, asked, want int }{
		{64 << 10, 100, 0, 64 << 10},
		{16 << 10, 3000, 0, 16 << 10},
		{64 << 10, 100, 2048, 2048},
		{4 << 10, 50_000, 0, 0}, // large values make large blocks at any setting
		{1 << 10, 100, 0, 0},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			s := emptySpecimen(t)
			s.opts = Options{fs: s.fs, BlockSize: c.written}
			rewrite := func() (blockSize int) {
				d := s.open()
				for i := range 200_000 / c.valueSize {
					must(t, d.Put(nthKey(i), noise(i, c.valueSize)))
				}
				must(t, errors.Join(d.Compact(nil, nil), d.Close()))
				return d.tableOpts.BlockSize
			}
			rewrite()
			s.write("db/"+files.Origin, nil)
			s.opts.BlockSize = c.asked
			want, err := (&Options{BlockSize: c.want}).resolve()
			must(t, err)
			for session := range 3 {
				if got := rewrite(); got != want.BlockSize {
					t.Fatalf("session %d writes blocks of %d bytes, want %d", session, got, want.BlockSize)
				}
			}
		})
	}
}

func TestSmallWorldGetsMinecraftsBlockSize(t *testing.T) {
	s := newStranger(t)
	s.manifest(s.add(s.table(0, 5, s.next(0, 1), sstable.Deflate)))
	d := mustOpen(t, s.dir, Options{})
	must(t, d.Close())
	if d.tableOpts.BlockSize != minecraftBlockSize {
		t.Errorf("blocks have %d bytes", d.tableOpts.BlockSize)
	}
}

func TestRewritingAPublicWorldDoesNotGrowIt(t *testing.T) {
	eachPublicSample(t, func(t *testing.T, dir string) {
		if !strings.HasSuffix(t.Name(), "-zlib") && !strings.HasSuffix(t.Name(), "-deflate") {
			return
		}
		size := func() (total int64) {
			entries, err := os.ReadDir(dir)
			must(t, err)
			for _, e := range entries {
				info, err := e.Info()
				must(t, err)
				total += info.Size()
			}
			return total
		}
		before := size()
		session(t, dir, func(d *DB) (err error) {
			for key, value := range scanAndGet(t, d) {
				err = errors.Join(err, d.Put([]byte(key), []byte(value)))
			}
			return errors.Join(err, d.Compact(nil, nil))
		})
		t.Logf("from %d bytes to %d", before, size())
		if size() > before+before/20 {
			t.Error("it has grown by more than a twentieth")
		}
	})
}

func TestRepairRestoresCurrentInAnyOrder(t *testing.T) {
	base := emptySpecimen(t)
	base.opts.Comparer = reversed
	d := base.open()
	base.put(d, 0, 100, 1, "flushed")
	must(t, d.Flush())
	base.put(d, 50, 150, 1, "logged")
	must(t, d.Close())
	current := filepath.Join("db", files.Current)
	manifest := base.glob("db", "MANIFEST-*")[0]
	for _, text := range [][]byte{nil, {}, []byte("MANIFEST-000999\n")} {
		for _, ignore := range []bool{false, true} {
			s := base.fork(t)
			s.write(current, text)
			r, err := Repair("db", &Options{fs: s.fs, IgnoreComparer: ignore})
			if err != nil || r.Tables != 1 || r.Logs != 1 || r.Entries != 200 || len(r.Lost) > 0 {
				t.Fatalf("CURRENT is %q: %+v, %v", text, r, err)
			}
			if !maps.Equal(s.files("db"), base.files("db")) {
				t.Fatal("the files are not as they were")
			}
			for seed := range uint64(10) {
				if s.on(s.fs.Crash(seed)).files("db")[files.Current] != base.files("db")[files.Current] {
					t.Fatal("the new CURRENT is not durable")
				}
			}
		}
	}
	for name, harm := range map[string]func(*specimen){
		"a table":        func(s *specimen) { s.write(s.glob("db", "*.ldb")[0], nil) },
		"the last edits": func(s *specimen) { s.write(manifest, s.read(manifest)[:len(s.read(manifest))-30]) },
	} {
		s := base.fork(t)
		s.write(current, nil)
		harm(s)
		before := s.files("db")
		if _, err := Repair("db", &Options{fs: s.fs}); !errors.Is(err, ErrComparer) || !maps.Equal(before, s.files("db")) {
			t.Errorf("without %s too, a repair must refuse and touch nothing: %v", name, err)
		}
	}
}
