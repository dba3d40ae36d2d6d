package db

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/sstable"
)

// specimen is a database in "db" for the tests of Check, Repair and Backup.
type specimen struct {
	t    *testing.T
	fs   *memfs.FS
	opts Options
	want map[string]string
}

func emptySpecimen(t *testing.T) *specimen {
	s := &specimen{t: t, want: map[string]string{}, opts: Options{WriteBufferSize: 16 << 10, BlockSize: 512, tick: time.Hour}}
	return s.on(memfs.New())
}

// newSpecimen has several tables in the last level, two in level 0 and a log,
// with overwrites and deletions in each.
func newSpecimen(t *testing.T) *specimen {
	s := emptySpecimen(t)
	d := s.open()
	s.put(d, 0, 1500, 1, "first")
	s.remove(d, 0, 1500, 7)
	must(t, d.Compact(nil, nil))
	for round := range 3 {
		must(t, d.Flush())
		s.put(d, round, 1500, 31, fmt.Sprint("round", round))
		s.remove(d, round, 1500, 41+2*round)
	}
	closeChecked(t, d)
	if v := s.version(); v.Count(0) != 2 || v.Count(6) < 2 {
		t.Fatalf("the specimen has the wrong shape: %v", slices.Collect(v.All()))
	}
	return s
}

// on returns the same specimen on another file system.
func (s *specimen) on(fs *memfs.FS) *specimen {
	twin := &specimen{s.t, fs, s.opts, maps.Clone(s.want)}
	twin.opts.fs = fs
	return twin
}

func (s *specimen) fork(t *testing.T) *specimen {
	twin := s.on(s.fs.Clone())
	twin.t = t
	return twin
}

func (s *specimen) open() *DB { return mustOpen(s.t, "db", s.opts) }

func (s *specimen) openReadOnly(dir string) *DB {
	s.t.Helper()
	o := s.opts
	o.ReadOnly = true
	return mustOpen(s.t, dir, o)
}

func (s *specimen) put(d *DB, from, to, step int, tag string) {
	for i := from; i < to; i += step {
		key := fmt.Sprintf("key%05d", i)
		value := fmt.Sprintf("%s-%x-%s", tag, uint64(i)*0x9e3779b97f4a7c15, strings.Repeat("v", 20))
		must(s.t, d.Put([]byte(key), []byte(value)))
		s.want[key] = value
	}
}

func (s *specimen) remove(d *DB, from, to, step int) {
	for i := from; i < to; i += step {
		key := fmt.Sprintf("key%05d", i)
		must(s.t, d.Delete([]byte(key)))
		delete(s.want, key)
	}
}

// scanAndGet returns all pairs, and fails unless Get agrees with the scan.
func scanAndGet(t *testing.T, d *DB) map[string]string {
	t.Helper()
	all := map[string]string{}
	for p, err := range d.All(nil) {
		must(t, err)
		all[string(p.Key)] = string(p.Value)
		if got, err := d.Get(p.Key); err != nil || string(got) != string(p.Value) {
			t.Fatalf("Get(%q) = %q, %v, but a scan gives %q", p.Key, got, err, p.Value)
		}
	}
	return all
}

// contents reads the database in dir, which must be free of faults.
func (s *specimen) contents(dir string) map[string]string {
	s.t.Helper()
	d := s.openReadOnly(dir)
	defer closeChecked(s.t, d)
	return scanAndGet(s.t, d)
}

func (s *specimen) expect(dir string) {
	s.t.Helper()
	if got := s.contents(dir); !maps.Equal(got, s.want) {
		s.t.Fatalf("%s has %d pairs, and they are not the %d that were written", dir, len(got), len(s.want))
	}
}

func (s *specimen) version() *manifest.Version {
	state, err := manifest.Load(s.fs, "db")
	must(s.t, err)
	v, err := manifest.NewVersion(nil).Apply(&manifest.Edit{Added: state.Tables})
	must(s.t, err)
	return v
}

func (s *specimen) tablePath(level, i int) string {
	return files.Table.Path("db", s.version().Tables(level)[i].Num)
}

// glob returns the paths in a directory whose names match.
func (s *specimen) glob(dir, pattern string) (paths []string) {
	names, err := s.fs.List(dir)
	must(s.t, err)
	for _, name := range names {
		if ok, err := filepath.Match(pattern, name); ok && err == nil {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths
}

func (s *specimen) read(path string) []byte {
	s.t.Helper()
	data, err := vfs.ReadFile(s.fs, path)
	must(s.t, err)
	return data
}

// write durably replaces a file, or removes it if data is nil.
func (s *specimen) write(path string, data []byte) {
	s.t.Helper()
	if data == nil {
		must(s.t, s.fs.Remove(path))
	} else {
		must(s.t, vfs.WriteFile(s.fs, path, data))
	}
	must(s.t, s.fs.SyncDir(filepath.Dir(path)))
}

// flip damages one byte. A negative offset counts from the end.
func (s *specimen) flip(path string, offset int) {
	data := s.read(path)
	data[(offset+len(data))%len(data)] ^= 0x55
	s.write(path, data)
}

// files returns the bytes of each file in dir, by name.
func (s *specimen) files(dir string) map[string]string {
	all := map[string]string{}
	for _, path := range s.glob(dir, "*") {
		if info, err := s.fs.Stat(path); err == nil && !info.IsDir() {
			all[filepath.Base(path)] = string(s.read(path))
		}
	}
	return all
}

func forgedPut(key string, seq keys.SeqNum) keys.Entry {
	return keys.Entry{Key: []byte(key), Value: fmt.Append(nil, seq), Trailer: keys.MakeTrailer(seq, keys.Set)}
}

// forgeTable writes a table that no database would.
func (s *specimen) forgeTable(level int, num files.Num, codec sstable.Codec, entries ...keys.Entry) manifest.Placed {
	must(s.t, vfs.MkdirAll(s.fs, "db"))
	out := tables.Output{FS: s.fs, Dir: "db", NextNum: func() files.Num { return num },
		Options: sstable.WriterOptions{BlockSize: 512, BloomBits: 10, Codec: codec}}
	for i := range entries {
		must(s.t, out.Add(&entries[i]))
	}
	written, err := out.Finish(nil)
	must(s.t, err)
	return manifest.Placed{Level: level, Table: written[0]}
}

func (s *specimen) forgeManifest(last keys.SeqNum, placed ...manifest.Placed) {
	v, err := manifest.NewVersion(nil).Apply(&manifest.Edit{Added: placed})
	must(s.t, err)
	w, _, err := manifest.Create(s.fs, "db", 900, manifest.Header{Format: manifest.Format1, Comparer: keys.BytewiseName, NextFile: 901, LastSeq: last}, v)
	must(s.t, err)
	must(s.t, w.Close())
}

// eachPublicSample runs test on a copy of each database in DASHKV_SAMPLES.
func eachPublicSample(t *testing.T, test func(t *testing.T, dir string)) {
	root := os.Getenv("DASHKV_SAMPLES")
	if root == "" {
		t.Skip("DASHKV_SAMPLES is not set")
	}
	found, err := filepath.Glob(filepath.Join(root, "*", files.Current))
	if err != nil || len(found) == 0 {
		t.Fatalf("no samples in %s: %v", root, err)
	}
	for _, current := range found {
		t.Run(filepath.Base(filepath.Dir(current)), func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "db")
			must(t, os.CopyFS(dir, os.DirFS(filepath.Dir(current))))
			test(t, dir)
		})
	}
}
