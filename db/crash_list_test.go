package db_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/list"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// planListChange returns what a random operation makes of elems, and the call.
func planListChange(rng *rand.Rand, elems [][]byte) ([][]byte, func(*list.List) error) {
	next := slices.Clone(elems)
	fresh := func() []byte { return bytes.Repeat(fmt.Appendf(nil, "%016x", rng.Uint64()), 1+rng.IntN(6)) }
	kind := rng.IntN(16)
	end := list.End(rng.IntN(2))
	if len(elems) == 0 || kind < 8 {
		pushed := make([][]byte, 1+rng.IntN(5))
		for i := range pushed {
			pushed[i] = fresh()
			if end == list.Head {
				next = slices.Insert(next, 0, pushed[i])
			} else {
				next = append(next, pushed[i])
			}
		}
		return next, func(l *list.List) error { _, err := l.Push(end, pushed...); return err }
	}
	i, elem := rng.IntN(len(elems)), fresh()
	switch n := min(1+rng.IntN(5), len(elems)); {
	case kind < 11:
		if end == list.Head {
			next = next[n:]
		} else {
			next = next[:len(next)-n]
		}
		return next, func(l *list.List) error { _, err := l.PopN(end, n); return err }
	case kind == 11:
		return slices.Insert(next, i, elem), func(l *list.List) error { _, err := l.Insert(list.Head, elems[i], elem); return err }
	case kind == 12:
		next[i] = elem
		return next, func(l *list.List) error { return l.Set(i, elem) }
	case kind == 13:
		return slices.Delete(next, i, i+1), func(l *list.List) error { _, err := l.Remove(0, elems[i]); return err }
	case kind == 14 || rng.IntN(4) > 0:
		return next[i/3 : i+1], func(l *list.List) error { return l.Trim(i/3, i) }
	}
	return nil, (*list.List).Delete
}

// checkCrashedList checks that the list on image is one of states, and that
// emptying it leaves no key behind.
func checkCrashedList(image *memfs.FS, states [][][]byte) (err error) {
	d, err := db.CrashOpen(image)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	l, err := list.Open(d, "queue", nil)
	if err != nil {
		return err
	}
	got, err := l.Range(0, -1)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(states, func(s [][]byte) bool { return slices.EqualFunc(s, got, bytes.Equal) }) {
		return fmt.Errorf("the list is in none of the %d states allowed: %.8q", len(states), got)
	}
	if len(got) > 0 {
		if _, err := l.PopN(list.Tail, len(got)); err != nil {
			return err
		}
	}
	for pair, err := range d.All(nil) {
		return errors.Join(fmt.Errorf("key %q outlives the list", pair.Key), err)
	}
	return nil
}

// TestCrashDuringListOperations cuts the power after every file operation and
// every call, and fails some of the log's writes and syncs. A list operation is
// all there or not at all.
func TestCrashDuringListOperations(t *testing.T) {
	seed := db.CrashSeed(t)
	rng := rand.New(rand.NewPCG(seed, 0))
	fs := memfs.New()
	d, err := db.CrashOpen(fs)
	if err != nil {
		t.Fatal(err)
	}
	var handles [2]*list.List // the second one syncs
	for i := range handles {
		handles[i], err = list.Open(d, "queue", &list.Options{NodeSize: 4, CompressDepth: 1, Sync: i == 1})
		if err != nil {
			t.Fatal(err)
		}
	}

	var mu sync.Mutex
	allowed := [][][]byte{nil} // from the last synced state on; guarded by mu
	var cuts atomic.Uint64
	var failing atomic.Bool
	crash := func() {
		mu.Lock()
		image := fs.Crash(seed + cuts.Add(1))
		states := allowed
		mu.Unlock()
		if err := checkCrashedList(image, states); err != nil && !t.Failed() {
			t.Error(err)
		}
	}
	fs.SetHooks(memfs.Hooks{
		Before: func(op memfs.Op) error {
			if (op.Kind == memfs.Write || op.Kind == memfs.Sync) && cuts.Load()%2 == 0 && failing.CompareAndSwap(true, false) {
				return memfs.Late(syscall.EIO)
			}
			return nil
		},
		After: func(op memfs.Op) {
			if op.Mutates() {
				crash()
			}
		},
	})
	var elems [][]byte
	for range db.CrashSoaked(t, 250) {
		next, call := planListChange(rng, elems)
		mu.Lock()
		allowed = append(allowed, next)
		mu.Unlock()
		handle := rng.IntN(3) / 2
		failing.Store(rng.IntN(12) == 0)
		callErr := call(handles[handle])
		got, err := handles[0].Range(0, -1)
		switch {
		case err != nil || callErr != nil && !errors.Is(callErr, syscall.EIO):
			t.Error(errors.Join(callErr, err))
		case slices.EqualFunc(got, next, bytes.Equal):
			elems = next
		case callErr == nil || !slices.EqualFunc(got, elems, bytes.Equal):
			t.Errorf("after an operation that gave %v the list is %.8q, want %.8q", callErr, got, next)
		}
		if t.Failed() {
			break
		}
		if callErr == nil && handle == 1 {
			mu.Lock()
			allowed = [][][]byte{next}
			mu.Unlock()
		}
		crash()
	}
	if err := d.Close(); err != nil && !errors.Is(err, syscall.EIO) {
		t.Error(err)
	}
	t.Logf("%d power cuts", cuts.Load())
}
