package memfs

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs"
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

// describe lists a directory as "name=content ...".
func describe(m *FS, dir string) string {
	var parts []string
	for _, name := range must(m.List(dir)) {
		if path := dir + "/" + name; must(m.Stat(path)).IsDir() {
			parts = append(parts, name+"{"+describe(m, path)+"}")
		} else {
			parts = append(parts, fmt.Sprintf("%s=%s", name, must(vfs.ReadFile(m, path))))
		}
	}
	return strings.ReplaceAll(strings.Join(parts, " "), "\x00", "0")
}

// wantImages checks the exact set of things that a power cut can leave.
func wantImages(t *testing.T, m *FS, want ...string) {
	t.Helper()
	seen := map[string]bool{}
	for seed := range uint64(1000) {
		seen[describe(m.Crash(seed), "")] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Fatalf("images are %q, want %q", got, want)
	}
}

// named returns a new file whose name is durable.
func named(m *FS) vfs.Writer {
	w := must(m.Create("f"))
	check(m.SyncDir("/"))
	return w
}

func failing(kind Kind, err error) Hooks {
	return Hooks{Before: func(op Op) error {
		if op.Kind == kind {
			return err
		}
		return nil
	}}
}

func TestUnsyncedNamesAreLostInAnyOrder(t *testing.T) {
	m := New()
	check(vfs.WriteFile(m, "a", []byte("1")))
	check(vfs.WriteFile(m, "b", []byte("2")))
	wantImages(t, m, "", "a=1", "b=2", "a=1 b=2")
	check(m.SyncDir("/"))
	wantImages(t, m, "a=1 b=2")
	check(m.Rename("a", "b"))
	wantImages(t, m, "a=1 b=2", "b=1")
	check(m.SyncDir("/"))
	check(m.Link("b", "c"))
	check(m.Remove("b"))
	wantImages(t, m, "", "b=1", "c=1", "b=1 c=1")
}

func TestSyncDirCoversOneDirectory(t *testing.T) {
	m := New()
	check(m.Mkdir("d"))
	check(vfs.WriteFile(m, "d/a", []byte("1")))
	check(m.SyncDir("d"))
	wantImages(t, m, "", "d{a=1}")
	check(m.SyncDir("/"))
	check(m.Rename("d/a", "a"))
	wantImages(t, m, "d{a=1}", "a=1 d{}")
	check(m.SyncDir("/"))
	wantImages(t, m, "a=1 d{}")
}

func TestUnsyncedBytesAreLostOrTorn(t *testing.T) {
	m := New()
	w := named(m)
	must(w.WriteAt([]byte("a"), 0))
	check(w.Sync())
	must(w.WriteAt([]byte("bc"), 1))
	w.StartSync(0, 3)
	all := []string{"f=a", "f=a0", "f=ab", "f=a00", "f=ab0", "f=abc"}
	wantImages(t, m, all...)

	killed := m.Clone()
	check(w.Sync())
	wantImages(t, m, "f=abc")
	if got := describe(killed, ""); got != "f=abc" {
		t.Fatalf("a killed process leaves %q", got)
	}
	wantImages(t, killed, all...)

	check(w.Truncate(1))
	wantImages(t, m, "f=a", "f=ab", "f=abc")
}

func TestMappedPagesPersistInAnyOrder(t *testing.T) {
	m := New()
	w := named(m)
	must(w.WriteAt(make([]byte, vfs.MapAlign), 0))
	check(w.Sync())
	window := must(w.Map(0, vfs.MapAlign))
	window[0] = 'a'
	window[8192] = 'b'
	seen := map[string]bool{}
	for seed := range uint64(200) {
		data := must(vfs.ReadFile(m.Crash(seed), "f"))
		if !bytes.Equal(data, must(vfs.ReadFile(m.Crash(seed), "f"))) {
			t.Fatalf("seed %d gives two images", seed)
		}
		seen[string(bytes.ReplaceAll(data, []byte{0}, nil))] = true
	}
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, []string{"", "a", "ab", "b"}) {
		t.Fatalf("surviving bytes: %q", got)
	}
	check(w.Sync())
	for seed := range uint64(50) {
		if !bytes.Equal(must(vfs.ReadFile(m.Crash(seed), "f")), window) {
			t.Fatalf("seed %d loses synced bytes", seed)
		}
	}
	check(w.Truncate(2 * vfs.MapAlign))
	_, err := w.Map(vfs.MapAlign, 1)
	wantErr(t, err, syscall.EINVAL) // a hole has no disk space
}

func TestSyncBesideMappedWrites(t *testing.T) {
	m := New()
	w := named(m)
	must(w.WriteAt(make([]byte, 1000), 0))
	window := must(w.Map(0, 1000))
	var wg sync.WaitGroup
	wg.Go(func() { copy(window, bytes.Repeat([]byte("x"), 1000)) })
	check(w.Sync())
	wg.Wait()
	check(w.Sync())
	wantImages(t, m, "f="+strings.Repeat("x", 1000))
}

func TestSyncCoversOnlyEarlierWrites(t *testing.T) {
	m := New()
	w := named(m)
	must(w.WriteAt([]byte("a"), 0))
	m.SetHooks(Hooks{Before: func(op Op) error {
		if op.Kind == Sync {
			must(w.WriteAt([]byte("b"), 1))
		}
		return nil
	}})
	check(w.Sync())
	wantImages(t, m, "f=a", "f=a0", "f=ab")
}

func TestFailedSyncForgetsItsPages(t *testing.T) {
	m := New()
	w := named(m)
	must(w.WriteAt([]byte("ab"), 0))
	m.SetHooks(failing(Sync, syscall.EIO))
	wantErr(t, w.Sync(), syscall.EIO)
	m.SetHooks(Hooks{})
	check(w.Sync())
	if got := describe(m, ""); got != "f=ab" {
		t.Fatalf("reads see %q", got)
	}
	wantImages(t, m, "f=00")
	must(w.WriteAt([]byte("c"), 2))
	check(w.Sync())
	wantImages(t, m, "f=abc")
}

func TestLateFailuresTakeEffect(t *testing.T) {
	m := New()
	w := named(m)
	m.SetHooks(failing(Write, syscall.EIO))
	_, err := w.WriteAt([]byte("wxyz"), 2)
	wantErr(t, err, syscall.EIO)
	m.SetHooks(failing(Write, Late(syscall.EIO)))
	_, err = w.WriteAt([]byte("abcd"), 0)
	wantErr(t, err, syscall.EIO)
	m.SetHooks(failing(Rename, syscall.EIO))
	wantErr(t, m.Rename("f", "g"), syscall.EIO)
	m.SetHooks(failing(Rename, Late(syscall.EIO)))
	wantErr(t, m.Rename("f", "h"), syscall.EIO)
	m.SetHooks(failing(Create, Late(syscall.EIO)))
	_, err = m.Create("i")
	wantErr(t, err, syscall.EIO)
	m.SetHooks(failing(Close, syscall.EIO))
	wantErr(t, w.Close(), syscall.EIO)
	m.SetHooks(Hooks{})
	if got := describe(m, ""); got != "h=ab i=" || len(m.Handles()) != 0 {
		t.Fatalf("left %q with %q open", got, m.Handles())
	}

	seen := map[bool]bool{}
	m = New()
	m.SetHooks(failing(Sync, Late(syscall.EIO)))
	for range 30 {
		w := named(m)
		must(w.WriteAt([]byte("abcd"), 0))
		wantErr(t, w.Sync(), syscall.EIO)
		seen[describe(m.Crash(0), "") == "f=abcd"] = true
	}
	if len(seen) != 2 {
		t.Fatalf("a late Sync failure always ends one way: %v", seen)
	}
}

func TestHooksSurroundEachCall(t *testing.T) {
	m := New()
	var got []string
	m.SetHooks(Hooks{After: func(op Op) { got = append(got, fmt.Sprint(op.Kind, ":", describe(m.Clone(), ""))) }})
	check(vfs.WriteFile(m, "f", []byte("x")))
	if want := []string{"create:f=", "write:f=x", "sync:f=x", "close:f=x"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestCapacity(t *testing.T) {
	m := New()
	m.SetTraits(Traits{Capacity: 4})
	w := named(m)
	n, err := w.WriteAt([]byte("abcdef"), 0)
	wantErr(t, err, syscall.ENOSPC)
	must(w.WriteAt([]byte("ABCD"), 0))
	check(m.Remove("f"))
	if n != 4 || m.Used() != 4 {
		t.Fatalf("wrote %d, %d in use", n, m.Used())
	}
	wantErr(t, vfs.WriteFile(m, "g", nil), syscall.ENOSPC) // f is still open
	check(w.Close())
	check(vfs.WriteFile(m, "g", []byte("1234")))
}

func TestTraits(t *testing.T) {
	m := New()
	m.SetTraits(Traits{NoMap: true, NoLink: true, Windows: true})
	check(m.Mkdir("d"))
	check(vfs.WriteFile(m, "d/f", []byte("x")))
	w := must(m.Create("other"))
	r := must(m.OpenMapped("d/f"))
	if w.CanMap() || r.Bytes() != nil || !slices.Equal(m.Handles(), []string{"d/f", "other"}) {
		t.Fatalf("CanMap %v, Bytes %q, Handles %q", w.CanMap(), r.Bytes(), m.Handles())
	}
	check(w.Close())
	wantErr(t, m.Link("d/f", "g"), syscall.EXDEV)
	for _, err := range []error{m.Remove("d/f"), m.Rename("d/f", "g"), m.Rename("other", "d/f"), m.Rename("d", "e"), vfs.WriteFile(m, "d/f", nil)} {
		wantErr(t, err, ErrInUse)
	}
	check(r.Close())
	wantErr(t, r.Close(), fs.ErrClosed)
	check(m.Rename("d", "e"))
	check(m.Remove("e/f"))
}

func TestMkdirAllIsDurableEvenWhenRetried(t *testing.T) {
	for failAt := range 4 {
		m := New()
		syncs := 0
		m.SetHooks(Hooks{Before: func(op Op) error {
			if op.Kind == SyncDir {
				syncs++
				if syncs == failAt+1 {
					return syscall.EIO
				}
			}
			return nil
		}})
		wantErr(t, vfs.MkdirAll(m, "/a/b/c"), syscall.EIO)
		check(vfs.MkdirAll(m, "/a/b/c"))
		wantImages(t, m, "a{b{c{}}}")
	}
}

func TestCopyIsSynced(t *testing.T) {
	m := New()
	check(vfs.WriteFile(m, "a", []byte("123")))
	check(vfs.Copy(m, must(m.Open("a")), "b"))
	check(m.SyncDir("/"))
	wantImages(t, m, "a=123 b=123")
}
