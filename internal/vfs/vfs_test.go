package vfs_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/internal/vfs/ramfs"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func wantErr(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func wantFile(t *testing.T, fsys vfs.FS, name, want string) {
	t.Helper()
	if got := must(vfs.ReadFile(fsys, name)); string(got) != want {
		t.Fatalf("%s holds %.40q (%d bytes), want %.40q (%d)", name, got, len(got), want, len(want))
	}
}

// onEach holds the file systems in memory to the behaviour of the real one. at
// gives the path of a name in a fresh directory.
func onEach(t *testing.T, test func(t *testing.T, fsys vfs.FS, at func(string) string)) {
	for name, fsys := range map[string]vfs.FS{"os": vfs.OS, "memfs": memfs.New(), "ramfs": new(ramfs.FS)} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "two words", "данные 数据")
			check(vfs.MkdirAll(fsys, dir))
			test(t, fsys, func(name string) string { return filepath.Join(dir, name) })
		})
	}
}

func TestNames(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		check(vfs.WriteFile(fsys, at("b"), []byte("old")))
		check(fsys.Link(at("b"), at("a")))
		wantErr(t, fsys.Link(at("b"), at("a")), fs.ErrExist)
		check(vfs.WriteFile(fsys, at("b"), []byte("new")))
		wantFile(t, fsys, at("a"), "old") // Create must not truncate a shared file

		check(fsys.Mkdir(at("d")))
		wantErr(t, fsys.Mkdir(at("d")), fs.ErrExist)
		check(vfs.WriteFile(fsys, at("d/c"), nil))
		check(fsys.Rename(at("b"), at("d/c")))
		check(fsys.Rename(at("d"), at("e")))
		wantFile(t, fsys, at("e/c"), "new")
		check(fsys.Mkdir(at("d")))
		if fsys.Rename(at("d"), at("e")) == nil || fsys.Remove(at("e")) == nil || vfs.MkdirAll(fsys, at("a")) == nil {
			t.Fatal("replaced or removed something in use")
		}
		check(fsys.Remove(at("d")))
		check(fsys.SyncDir(at("")))
		if got := must(fsys.List(at(""))); !slices.Equal(got, []string{"a", "e"}) {
			t.Fatalf("List gives %q", got)
		}
		if file, dir := must(fsys.Stat(at("a"))), must(fsys.Stat(at("e"))); file.Size() != 3 || file.IsDir() || !dir.IsDir() {
			t.Fatalf("Stat gives %v and %v", file, dir)
		}
	})
}

func errOf[T any](_ T, err error) error { return err }

func TestErrorsNameTheMissingFile(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		name := at("absent/f")
		for i, err := range []error{
			errOf(fsys.Create(name)), errOf(fsys.Open(name)), errOf(fsys.OpenMapped(name)), errOf(fsys.List(name)),
			errOf(fsys.Stat(name)), errOf(fsys.Lock(name)), fsys.Remove(name), fsys.Mkdir(name), fsys.SyncDir(name),
			fsys.Rename(at("x"), name), fsys.Link(at("x"), name),
		} {
			if !errors.Is(err, fs.ErrNotExist) || !bytes.Contains([]byte(err.Error()), []byte(name)) {
				t.Errorf("call %d: %v", i, err)
			}
		}
	})
}

func TestReaders(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		for _, open := range []func(string) (vfs.Reader, error){fsys.Open, fsys.OpenMapped} {
			for _, text := range []string{"", "0123456789"} {
				check(vfs.WriteFile(fsys, at("f"), []byte(text)))
				r := must(open(at("f")))
				check(fsys.Remove(at("f")))
				if b := r.Bytes(); r.Size() != int64(len(text)) || b != nil && string(b) != text {
					t.Fatalf("Size %d and Bytes %q for %q", r.Size(), b, text)
				}
				buf := make([]byte, 4)
				for off := range 13 {
					want := text[min(off, len(text)):min(off+4, len(text))]
					n, err := r.ReadAt(buf, int64(off))
					if string(buf[:n]) != want || n == 4 && err != nil || n < 4 && !errors.Is(err, io.EOF) {
						t.Fatalf("at %d: %q, %v; want %q", off, buf[:n], err, want)
					}
				}
				if _, err := r.ReadAt(buf, -1); err == nil {
					t.Fatal("read before the start")
				}
				check(r.Close())
				wantErr(t, errOf(r.ReadAt(buf, 0)), fs.ErrClosed)
				wantErr(t, r.Close(), fs.ErrClosed)
			}
		}
	})
}

func TestOpenSeesGrowth(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		w := must(fsys.Create(at("f")))
		r := must(fsys.Open(at("f")))
		must(w.WriteAt([]byte("ab"), 1))
		w.StartSync(0, 3)
		buf := make([]byte, 3)
		must(r.ReadAt(buf, 0))
		if string(buf) != "\x00ab" || r.Size() != 0 {
			t.Fatalf("read %q, Size %d", buf, r.Size())
		}
		check(errors.Join(w.Sync(), w.Close(), r.Close()))
	})
}

func TestMapIsCoherent(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		w := must(fsys.Create(at("f")))
		defer func() { check(w.Close()) }()
		if !w.CanMap() {
			t.Skip("files are not mapped for writing here")
		}
		want := make([]byte, 2*vfs.MapAlign)
		must(w.WriteAt(want, 0))
		for _, off := range []int{0, vfs.MapAlign} {
			window := must(w.Map(int64(off), vfs.MapAlign))
			copy(window, "mapped")
			must(w.WriteAt([]byte("written"), int64(off+6)))
			if string(window[:13]) != "mappedwritten" {
				t.Fatalf("the mapping shows %q", window[:13])
			}
			copy(want[off:], "mappedwritten")
			wantFile(t, fsys, at("f"), string(want))
		}
		check(w.Sync())
		check(w.Truncate(vfs.MapAlign + 3))
		wantFile(t, fsys, at("f"), string(want[:vfs.MapAlign+3]))
	})
}

func TestCopy(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		for _, size := range []int{0, 1, 600_000} {
			data := make([]byte, size)
			must(rand.NewChaCha8([32]byte{}).Read(data))
			w := must(fsys.Create(at("from")))
			must(w.WriteAt(data, 0))
			r := must(fsys.Open(at("from")))
			check(vfs.Copy(fsys, r, at("to")))
			wantFile(t, fsys, at("to"), string(data))
			if size > 0 {
				check(w.Truncate(int64(size - 1)))
				wantErr(t, vfs.Copy(fsys, r, at("to")), io.ErrUnexpectedEOF)
			}
			check(errors.Join(r.Close(), w.Close()))
		}
	})
}

func TestLockExcludesThisProcess(t *testing.T) {
	onEach(t, func(t *testing.T, fsys vfs.FS, at func(string) string) {
		for range 2 {
			lock := must(fsys.Lock(at("LOCK")))
			wantErr(t, errOf(fsys.Lock(at("LOCK"))), vfs.ErrLocked)
			check(must(fsys.Lock(at("OTHER"))).Close())
			check(lock.Close())
			wantErr(t, lock.Close(), fs.ErrClosed)
		}
	})
}

func TestGuardPassesOtherPanics(t *testing.T) {
	defer func() {
		if r := recover(); r != "mine" {
			t.Fatalf("recovered %v", r)
		}
	}()
	t.Fatal(vfs.Guard(func() { panic("mine") }))
}
