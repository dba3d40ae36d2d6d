package db

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// onlyFile returns the path of the one file in dir whose name matches pattern.
func onlyFile(t *testing.T, fsys vfs.FS, dir, pattern string) string {
	t.Helper()
	names, err := fsys.List(dir)
	must(t, err)
	names = slices.DeleteFunc(names, func(name string) bool { ok, err := path.Match(pattern, name); return !ok || err != nil })
	if len(names) != 1 {
		t.Fatalf("%s matches %q", pattern, names)
	}
	return filepath.Join(dir, names[0])
}

// refuseChanges fails the test if anything but the lock is touched on fs.
func refuseChanges(t *testing.T, fs *memfs.FS) {
	names, err := fs.List("db")
	must(t, err)
	fs.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		if op.Mutates() && (op.Kind != memfs.Lock || !slices.Contains(names, files.Lock)) {
			t.Errorf("a refused open did %v", op)
		}
	}})
}

func TestFaultMissingCurrentOrManifest(t *testing.T) {
	for _, data := range []string{"log", "table"} {
		good := memfs.New()
		d := mustOpen(t, "db", Options{fs: good})
		must(t, d.Put([]byte("k"), []byte("v")))
		if data == "table" {
			must(t, d.Flush())
		}
		must(t, d.Close())
		for _, pattern := range []string{"CURRENT", "MANIFEST-*"} {
			for _, harm := range []string{"missing", "empty", "zeroed", "missing like LOCK"} {
				t.Run(fmt.Sprintf("%s/%s %s", data, pattern, harm), func(t *testing.T) {
					fs := good.Clone()
					name := onlyFile(t, fs, "db", pattern)
					switch harm {
					case "empty":
						must(t, vfs.WriteFile(fs, name, nil))
					case "zeroed":
						must(t, vfs.WriteFile(fs, name, make([]byte, 64)))
					case "missing like LOCK":
						must(t, fs.Remove("db/LOCK"))
						fallthrough
					default:
						must(t, fs.Remove(name))
					}
					refuseChanges(t, fs)
					for _, readOnly := range []bool{false, true} {
						_, err := Open("db", &Options{fs: fs, ReadOnly: readOnly})
						if !errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), "repair") || !strings.Contains(err.Error(), name) {
							t.Errorf("ReadOnly %v: %v", readOnly, err)
						}
					}
					if open := fs.Handles(); len(open) > 0 {
						t.Errorf("files left open: %q", open)
					}
				})
			}
		}
	}
}

// countKeys returns how many keys d has. They must be 0, 1, 2 and so on.
func countKeys(t *testing.T, d *DB) (n int) {
	t.Helper()
	for pair, err := range d.All(nil) {
		must(t, err)
		if string(pair.Key) != fmt.Sprintf("%04d", n) {
			t.Fatalf("key %q follows a hole at %d", pair.Key, n)
		}
		n++
	}
	return n
}

// TestFaultByteFlipsInLog flips each byte of the records in the middle of a log.
func TestFaultByteFlipsInLog(t *testing.T) {
	const records = 6
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	good := memfs.New()
	d := mustOpen(t, "db", Options{fs: good})
	var ends []int64
	for i := range records {
		must(t, d.Put(fmt.Appendf(nil, "%04d", i), []byte("a value")))
		ends = append(ends, d.writes.mem.log.Size())
	}
	must(t, d.Close())
	name := onlyFile(t, good, "db", "*.log")
	log, err := vfs.ReadFile(good, name)
	must(t, err)

	for at := range ends[records-2] {
		fs, damaged := good.Clone(), bytes.Clone(log)
		damaged[at] ^= 1 << rng.IntN(8)
		must(t, vfs.WriteFile(fs, name, damaged))
		must(t, fs.SyncDir("db"))
		intact, _ := slices.BinarySearch(ends, at+1)

		strict := fs.Clone()
		refuseChanges(t, strict)
		if _, err := Open("db", &Options{fs: strict, StrictRecovery: true}); !errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), name) {
			t.Fatalf("byte %d: StrictRecovery gives %v", at, err)
		}

		// At no moment may a power cut leave neither the log nor its copy.
		fs.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
			image := fs.Crash(uint64(at))
			original, _ := vfs.ReadFile(image, name)
			aside, _ := vfs.ReadFile(image, name+files.DamagedSuffix)
			if !bytes.Equal(original, damaged) && !bytes.Equal(aside, damaged) {
				t.Errorf("byte %d: a power cut after %v loses the damaged log", at, op)
			}
		}})
		var said bytes.Buffer
		d := mustOpen(t, "db", Options{fs: fs, Logger: slog.New(slog.NewTextHandler(&said, nil))})
		if n, logs := countKeys(t, d), d.Stats().DamagedLogs; n != intact || !slices.Equal(logs, []string{name}) {
			t.Fatalf("byte %d: %d keys, want %d; damaged logs %q", at, n, intact, logs)
		}
		must(t, d.Put(fmt.Appendf(nil, "%04d", intact), nil))
		must(t, d.Close())
		if !strings.Contains(said.String(), "level=WARN") || !strings.Contains(said.String(), path.Base(filepath.ToSlash(name))) {
			t.Fatalf("byte %d: the logger heard %q", at, &said)
		}

		fs.SetHooks(memfs.Hooks{})
		d = mustOpen(t, "db", Options{fs: fs, StrictRecovery: true})
		if n := countKeys(t, d); n != intact+1 {
			t.Fatalf("byte %d: %d keys on the next open, want %d", at, n, intact+1)
		}
		must(t, d.Close())
		onlyFile(t, fs, "db", "*.log"+files.DamagedSuffix)
	}
}

// TestFaultByteFlipsInManifest flips each byte of the MANIFEST of a database
// that was closed. Open must refuse, or else lose nothing.
func TestFaultByteFlipsInManifest(t *testing.T) {
	const tables = 3
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	good := memfs.New()
	d := mustOpen(t, "db", Options{fs: good})
	for i := range tables {
		must(t, d.Put(fmt.Appendf(nil, "%04d", i), nil))
		must(t, d.Flush())
	}
	must(t, d.Close())
	name := onlyFile(t, good, "db", "MANIFEST-*")
	data, err := vfs.ReadFile(good, name)
	must(t, err)
	for at := range data {
		fs, damaged := good.Clone(), bytes.Clone(data)
		damaged[at] ^= 1 << rng.IntN(8)
		must(t, vfs.WriteFile(fs, name, damaged))
		d, err := Open("db", &Options{fs: fs})
		if errors.Is(err, ErrCorrupt) {
			continue
		}
		must(t, err)
		if n := countKeys(t, d); n != tables {
			t.Errorf("byte %d: opens with %d keys of %d", at, n, tables)
		}
		must(t, d.Close())
	}
}

// TestFaultTruncatedMappedFiles cuts real files short under an open database.
func TestFaultTruncatedMappedFiles(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("no file is mapped here")
	}
	const count = 2000
	fill := func(t *testing.T) (*DB, string) {
		dir := t.TempDir()
		d := mustOpen(t, dir, Options{CacheSize: None, Compression: NoCompression})
		for i := range count {
			must(t, d.Put(fmt.Appendf(nil, "%04d", i), make([]byte, 100)))
		}
		return d, dir
	}

	t.Run("table", func(t *testing.T) {
		d, dir := fill(t)
		must(t, d.Flush())
		countKeys(t, d)
		name := onlyFile(t, vfs.OS, dir, "*.ldb")
		must(t, os.Truncate(name, 64<<10))
		_, err := d.Get([]byte("0000"))
		must(t, err)
		_, getErr := d.Get([]byte("1999"))
		it := d.NewIterator(nil)
		for it.Next() {
		}
		must(t, d.Put([]byte("1000"), nil))
		for call, err := range map[string]error{"Get": getErr, "a scan": errors.Join(it.Err(), it.Close()), "Compact": d.Compact(nil, nil)} {
			if err == nil || errors.Is(err, ErrNotFound) || !strings.Contains(err.Error(), name) {
				t.Errorf("%s gives %v", call, err)
			}
		}
		must(t, d.Close())
	})

	t.Run("log", func(t *testing.T) {
		enginetest.QEMU.Skip(t, "it gives no address with SIGBUS")
		d, dir := fill(t)
		name := onlyFile(t, vfs.OS, dir, "*.log")
		info, err := os.Stat(name)
		must(t, err)
		if info.Size() == d.writes.mem.log.Size() {
			must(t, d.Close())
			t.Skip("logs are not mapped here")
		}
		must(t, os.Truncate(name, 0))
		last := fmt.Appendf(nil, "%04d", count)
		if err := d.Put(last, nil); !errors.Is(err, vfs.ErrFault) || !strings.Contains(err.Error(), name) {
			t.Errorf("Put gives %v", err)
		}
		// The memtable still has it all, and the next write saves it.
		must(t, d.Put(last, nil))
		must(t, d.Close())
		d = mustOpen(t, dir, Options{StrictRecovery: true})
		if n := countKeys(t, d); n != count+1 {
			t.Errorf("%d keys, want %d", n, count+1)
		}
		must(t, d.Close())
	})
}
