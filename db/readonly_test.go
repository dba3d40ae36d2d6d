package db

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/sstable"
)

// directoryState describes the names, times and bytes of all in dir.
func directoryState(t *testing.T, dir string) string {
	t.Helper()
	var text strings.Builder
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		var data []byte
		if err == nil && !info.IsDir() {
			data, err = os.ReadFile(path)
		}
		if err == nil {
			fmt.Fprintf(&text, "%s %v %x\n", path, info.ModTime(), sha256.Sum256(data))
		}
		return err
	}))
	return text.String()
}

func TestReadOnlyOnReadOnlyMedia(t *testing.T) {
	mem := memfs.New()
	s := &stranger{t: t, fs: mem, dir: "db", want: map[string]string{}}
	must(t, mem.Mkdir(s.dir))
	// All that a writer would clean up: a crowded level 0, garbage and a damaged log.
	edit := s.add()
	for i := range 20 {
		edit = s.add(append(edit.Added, s.table(0, files.Num(10+i), s.next(i, 5), sstable.Snappy))...)
	}
	s.manifest(edit)
	s.log(40, s.next(0, 5))
	s.records(files.Log.Path(s.dir, 41), []byte("no batch"))
	must(t, vfs.WriteFile(mem, files.Table.Path(s.dir, 42), nil))
	mem.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Mutates() {
			t.Errorf("a read-only database tried to %s %s", op.Kind, op.Name)
			return syscall.EROFS
		}
		return nil
	}})

	for _, o := range []Options{{ReadOnly: true, fs: mem}, {IgnoreComparer: true, fs: mem}} {
		d := mustOpen(t, s.dir, o)
		expectExactly(t, d, s.want)
		key := []byte("key0001")
		for call, err := range map[string]error{
			"Put": d.Put(key, nil), "Delete": d.Delete(key), "Write": d.Write(new(Batch), &WriteOptions{Sync: true}),
			"DeleteRange": d.DeleteRange(nil, nil), "PutTTL": d.PutTTL(key, nil, time.Hour), "Persist": d.Persist(key),
			"Expire": d.Expire(key, time.Now()), "Flush": d.Flush(), "Compact": d.Compact(nil, nil),
			"Upgrade": d.Upgrade(), "Downgrade": d.Downgrade(true),
		} {
			if !errors.Is(err, ErrReadOnly) {
				t.Errorf("%s: got %v, want ErrReadOnly", call, err)
			}
		}
		if logs := d.Stats().DamagedLogs; len(logs) != 1 {
			t.Errorf("damaged logs: %q", logs)
		}
		must(t, d.Close())
	}
	if open := mem.Handles(); len(open) > 0 {
		t.Errorf("left open: %q", open)
	}
}

func TestReadOnlyCreatesNoDatabase(t *testing.T) {
	empty := t.TempDir()
	before := directoryState(t, empty)
	for _, dir := range []string{empty, filepath.Join(empty, "missing")} {
		if _, err := Open(dir, &Options{ReadOnly: true}); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("got %v, want fs.ErrNotExist", err)
		}
	}
	if directoryState(t, empty) != before {
		t.Error("the directory changed")
	}
}

// overtakenFS lets a writer act just before a reader's nth List or Open.
type overtakenFS struct {
	vfs.FS
	n      int
	writer func()
}

func (o *overtakenFS) step() {
	o.n--
	if o.n == 0 {
		o.writer()
	}
}

func (o *overtakenFS) List(dir string) ([]string, error)    { o.step(); return o.FS.List(dir) }
func (o *overtakenFS) Open(name string) (vfs.Reader, error) { o.step(); return o.FS.Open(name) }
func (o *overtakenFS) OpenMapped(name string) (vfs.Reader, error) {
	o.step()
	return o.FS.OpenMapped(name)
}

// atEachStep opens "db" read-only once for each step of doing so, with the
// writer that setup returns acting at that step. The view must be one of those
// that the writer lists in history.
func atEachStep(t *testing.T, setup func(mem *memfs.FS, history *[]map[string]string) (writer func())) {
	for n := 1; ; n++ {
		var history []map[string]string
		mem := memfs.New()
		fsys := &overtakenFS{mem, n, setup(mem, &history)}
		d := mustOpen(t, "db", Options{ReadOnly: true, StrictRecovery: true, fs: fsys})
		finished := fsys.n > 0
		got := map[string]string{}
		for p, err := range d.All(nil) {
			must(t, err)
			got[string(p.Key)] = string(p.Value)
		}
		expectExactly(t, d, got)
		must(t, d.Close())
		whole := false
		for _, want := range history {
			whole = whole || maps.Equal(got, want)
		}
		if !whole {
			t.Fatalf("overtaken at step %d, the view of %d keys is no prefix of history", n, len(got))
		}
		if finished {
			return
		}
	}
}

func TestReadOnlyOvertakenAtEachStep(t *testing.T) {
	for name, act := range map[string]func(d *DB) error{
		"flush":   (*DB).Flush,
		"compact": func(d *DB) error { return d.Compact(nil, nil) },
		"upgrade": (*DB).Upgrade, // replaces the MANIFEST
	} {
		t.Run(name, func(t *testing.T) {
			atEachStep(t, func(mem *memfs.FS, history *[]map[string]string) func() {
				d := mustOpen(t, "db", Options{fs: mem})
				want := map[string]string{}
				t.Cleanup(func() { must(t, d.Close()) })
				put := func() {
					key := strconv.Itoa(len(want))
					must(t, d.Put([]byte(key), nil))
					want[key] = ""
					*history = append(*history, maps.Clone(want))
				}
				for range 3 {
					must(t, d.Flush())
					put()
				}
				*history = (*history)[2:]
				return func() {
					for range 2 {
						put()
						must(t, act(d))
					}
					put()
				}
			})
		})
	}
}

// goleveldb commits a transaction as a table, while older writes may still be
// only in a log.
func TestReadOnlyOvertakenByATransaction(t *testing.T) {
	atEachStep(t, func(mem *memfs.FS, history *[]map[string]string) func() {
		s := &stranger{t: t, fs: mem, dir: "db", want: map[string]string{}}
		must(t, mem.Mkdir(s.dir))
		s.manifest()
		logged := s.next(0, 2)
		s.log(3, logged)
		*history = append(*history, maps.Clone(s.want))
		return func() {
			s.log(3, append(logged, s.next(2, 1)...))
			*history = append(*history, maps.Clone(s.want))
			s.log(4, nil)
			s.manifest(s.add(s.table(0, 5, s.next(3, 2), sstable.Snappy)))
			*history = append(*history, s.want)
		}
	})
}
