package leveldb_test

// What goleveldb does too is tested against it, in compat/compare. These tests
// are for the rest.

import (
	"bytes"
	stderrors "errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/comparer"
	"github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string, o *opt.Options) *leveldb.DB {
	t.Helper()
	d, err := leveldb.OpenFile(dir, o)
	must(t, err)
	t.Cleanup(func() {
		if err := d.Close(); err != nil && !stderrors.Is(err, leveldb.ErrClosed) {
			t.Error(err)
		}
	})
	return d
}

// want checks a key's value. "" stands for none.
func want(t *testing.T, r leveldb.Reader, key, value string) {
	t.Helper()
	got, err := r.Get([]byte(key), nil)
	if string(got) != value || err != nil && !stderrors.Is(err, leveldb.ErrNotFound) {
		t.Fatalf("%s is %.20q, %v; want %q", key, got, err, value)
	}
}

// byForm compares what form makes of the keys.
type byForm struct {
	comparer.Comparer
	form func([]byte) []byte
}

func (byForm) Name() string              { return "test.byForm" }
func (c byForm) Compare(a, b []byte) int { return bytes.Compare(c.form(a), c.form(b)) }

func TestOnlyDamageLooksLikeCorruption(t *testing.T) {
	dir := t.TempDir()
	custom := &opt.Options{Comparer: byForm{form: bytes.Clone}}
	d := open(t, dir, custom)
	must(t, d.Put([]byte("k"), []byte("v"), nil))
	must(t, d.Close())
	rocks := t.TempDir()
	for _, name := range []string{"CURRENT", "IDENTITY", "OPTIONS-000005", "000004.sst"} {
		must(t, os.WriteFile(filepath.Join(rocks, name), []byte("MANIFEST-000001\n"), 0o644))
	}
	for _, dir := range []string{dir, rocks} {
		for _, open := range []func(string, *opt.Options) (*leveldb.DB, error){leveldb.OpenFile, leveldb.RecoverFile} {
			if _, err := open(dir, nil); err == nil || errors.IsCorrupted(err) {
				t.Errorf("%s: %v", dir, err)
			}
		}
	}
	if _, err := os.Stat(filepath.Join(rocks, "LOG")); !os.IsNotExist(err) {
		t.Errorf("another engine's directory got a LOG: %v", err)
	}
	want(t, open(t, dir, custom), "k", "v")
}

func TestCorruptionNamesTheFile(t *testing.T) {
	for pattern, kind := range map[string]storage.FileType{"*.ldb": storage.TypeTable, "*.log": storage.TypeJournal, "MANIFEST-*": storage.TypeManifest} {
		dir := t.TempDir()
		d := open(t, dir, nil)
		must(t, d.Put([]byte("k"), []byte("v"), nil))
		must(t, d.CompactRange(util.Range{}))
		must(t, d.Put([]byte("l"), []byte("v"), nil))
		must(t, d.Close())
		names, err := filepath.Glob(filepath.Join(dir, pattern))
		must(t, err)
		data, err := os.ReadFile(names[0])
		must(t, err)
		data[1]++
		must(t, os.WriteFile(names[0], data, 0o644))
		d, err = leveldb.OpenFile(dir, &opt.Options{Strict: opt.StrictJournal})
		if err == nil {
			_, err = d.Get([]byte("k"), nil)
			must(t, d.Close())
		}
		damage, ok := stderrors.AsType[*errors.ErrCorrupted](err)
		if !ok || damage.Fd.Type != kind || damage.Fd.String() != filepath.Base(names[0]) {
			t.Errorf("damage to %s gives %#v", names[0], err)
		}
	}
}

func TestAComparerThatCallsDifferentBytesEqual(t *testing.T) {
	const complaint = "identical bytes"
	_, err := leveldb.OpenFile(t.TempDir(), &opt.Options{Comparer: byForm{form: bytes.ToLower}})
	if err == nil || !strings.Contains(err.Error(), complaint) {
		t.Errorf("ignoring case: %v", err)
	}
	d := open(t, t.TempDir(), &opt.Options{Comparer: byForm{form: bytes.TrimSpace}})
	must(t, d.Put([]byte("k"), nil, nil))
	must(t, d.Put([]byte("k "), nil, nil))
	it := d.NewIterator(nil, nil)
	it.First()
	it.Release()
	_, getErr := d.Get([]byte(" k"), nil)
	_, hasErr := d.Has([]byte(" k"), nil)
	for _, err := range []error{getErr, hasErr, d.Put(nil, nil, nil)} {
		if err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("ignoring spaces: %v", err)
		}
	}
	fixedWidth := byForm{form: func(key []byte) []byte { return key[:8:len(key)] }}
	must(t, open(t, t.TempDir(), &opt.Options{Comparer: fixedWidth}).Put([]byte("8 bytes."), nil, nil))
}

func TestACustomStorageIsRefused(t *testing.T) {
	wrapper := struct{ storage.Storage }{storage.NewMemStorage()}
	if _, err := leveldb.Open(wrapper, nil); !stderrors.Is(err, stderrors.ErrUnsupported) {
		t.Fatal(err)
	}
}

type signal chan struct{}

func (s signal) Release() { close(s) }

func TestWhatIsDroppedIsCollected(t *testing.T) {
	d := open(t, t.TempDir(), nil)
	released := make(signal)
	d.NewIterator(nil, nil).SetReleaser(released)
	_, err := d.GetSnapshot()
	must(t, err)
	s := leveldb.DBStats{AliveIterators: 1}
	for start := time.Now(); s.AliveIterators+s.AliveSnapshots > 0; time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatalf("%+v", s)
		}
		runtime.GC()
		must(t, d.Stats(&s))
	}
	<-released
}

func TestTheTimeOfLOGFollowsFlushesAndClose(t *testing.T) {
	dir := t.TempDir()
	d, path := open(t, dir, nil), filepath.Join(dir, "LOG")
	must(t, d.Put([]byte("k"), nil, nil))
	for _, event := range []func() error{func() error { return d.CompactRange(util.Range{}) }, d.Close} {
		past := time.Now().Add(-time.Hour)
		must(t, os.Chtimes(path, past, past))
		must(t, event())
		info, err := os.Stat(path)
		must(t, err)
		if info.ModTime().Sub(past) < time.Minute {
			t.Error("LOG was not written")
		}
	}
}

func TestTooLargeIsRefusedWhole(t *testing.T) {
	d := open(t, t.TempDir(), nil)
	b := new(leveldb.Batch)
	b.Put([]byte("k"), []byte("v"))
	b.Delete(make([]byte, db.MaxKeySize+1))
	tr, err := d.OpenTransaction()
	must(t, err)
	failures := []error{tr.Write(b, nil), tr.Commit()}
	tr.Discard()
	for _, err := range append(failures, d.Write(b, nil)) {
		if !stderrors.Is(err, db.ErrTooLarge) {
			t.Error(err)
		}
	}
	want(t, d, "k", "")
}

func TestCloseRacesWithEverything(t *testing.T) {
	for range 10 {
		d := open(t, t.TempDir(), &opt.Options{NoSync: true})
		key := []byte("k")
		calls := []func() error{
			func() error { return d.Put(key, key, nil) },
			func() error {
				_, err := d.Has(key, nil)
				return err
			},
			func() error { return d.Stats(new(leveldb.DBStats)) },
			func() error {
				s, err := d.GetSnapshot()
				if err != nil {
					return err
				}
				defer s.Release()
				it := s.NewIterator(nil, nil)
				defer it.Release()
				it.Next()
				return it.Error()
			},
			func() error {
				tr, err := d.OpenTransaction()
				if err != nil {
					return err
				}
				_ = tr.Put(key, nil, nil) // Commit reports it
				it := tr.NewIterator(nil, nil)
				defer it.Release()
				defer it.Next()
				return tr.Commit()
			},
		}
		var running, started sync.WaitGroup
		for i, call := range append(calls, calls...) {
			started.Add(1)
			running.Go(func() {
				err := call()
				started.Done()
				for err == nil {
					runtime.Gosched()
					err = call()
				}
				if fmt.Sprint(err) != "leveldb: closed" {
					t.Errorf("call %d: %v", i, err)
				}
			})
		}
		started.Wait()
		must(t, d.Close())
		running.Wait()
	}
}
