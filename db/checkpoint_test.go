package db

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// Pebble 795 and 5142. Write n is a batch that sets a counter and one key of a
// ring to n, so the counter says what all of a whole prefix must hold.
func TestCheckpointUnderLoadIsAPrefix(t *testing.T) {
	const ring = 300
	for name, traits := range map[string]memfs.Traits{"links": {}, "copies": {NoLink: true}, "windows": {Windows: true, NoMap: true}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{WriteBufferSize: 4 << 10})
			counter := []byte("counter")
			r.disk.SetTraits(traits)
			var acknowledged atomic.Int64
			var stop atomic.Bool
			var wg sync.WaitGroup
			defer func() { stop.Store(true); wg.Wait() }()
			wg.Go(func() {
				for n := 1; !stop.Load(); n++ {
					var b Batch
					b.PutTTL(nthKey(n%ring), []byte(strconv.Itoa(n)), time.Hour)
					b.Put(counter, []byte(strconv.Itoa(n)))
					if err := r.Write(&b, nil); err != nil {
						t.Error(err)
					}
					acknowledged.Add(1)
				}
			})
			least := int64(ring)
			for i := range 25 {
				soon(func() bool { return acknowledged.Load() > least })
				least = acknowledged.Load()
				dir := fmt.Sprint("saves/", i)
				must(t, r.Checkpoint(dir))
				o := r.o
				o.fs = r.disk.Crash(uint64(i))
				o.MustExist = true
				saved := mustOpen(t, dir, o)
				value, err := saved.Get(counter)
				must(t, err)
				last, err := strconv.Atoi(string(value))
				if err != nil || int64(last) < least {
					t.Fatalf("the checkpoint ends at write %q, but %d were acknowledged", value, least)
				}
				for n := last; n > last-ring; n-- {
					needValue(t, saved, nthKey(n%ring), []byte(strconv.Itoa(n)))
				}
				must(t, saved.Close())
			}
		})
	}
}

func TestCheckpointHoldsUpNoWriter(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 8 << 10, tick: time.Hour})
	r.fill(0, 200, 100)
	must(t, r.Flush())
	r.fill(200, 210, 100)
	calls, keys := 0, 210
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		// In the middle of each of its file operations, replace every table.
		if strings.HasPrefix(op.Name, "save") {
			calls++
			if strings.HasSuffix(op.Name, ".ldb") {
				keys = 220 // too late for it: its moment has passed
			}
			r.fill(0, keys, 101)
			return r.Compact(nil, nil)
		}
		return nil
	}})
	must(t, r.Checkpoint("save"))
	r.disk.SetHooks(memfs.Hooks{})
	saved := mustOpen(t, "save", r.o)
	needKeyCount(t, saved, 210)
	if calls < 5 || keys != 220 {
		t.Errorf("only %d file operations were seen, or none on a table", calls)
	}
	must(t, saved.Close())
}

func TestCheckpointIsLinkedAndIndependent(t *testing.T) {
	root := t.TempDir()
	dirs := [2]string{filepath.Join(root, "db"), filepath.Join(root, "a", "b", "copy")}
	o := Options{WriteBufferSize: 16 << 10}
	deadline := time.Now().Add(time.Hour).Truncate(time.Second)
	d := mustOpen(t, dirs[0], o)
	for i := range 500 {
		must(t, d.Put(nthKey(i), noise(i, 100)))
	}
	must(t, d.Compact(nil, nil))
	must(t, d.PutUntil(nthKey(1), nil, deadline))
	must(t, d.Delete(nthKey(2)))
	must(t, d.Checkpoint(dirs[1]))
	tables, err := d.Tables()
	must(t, err)
	for _, table := range tables {
		a, errA := os.Stat(filepath.Join(dirs[0], table.Name))
		b, errB := os.Stat(filepath.Join(dirs[1], table.Name))
		must(t, errors.Join(errA, errB))
		if !os.SameFile(a, b) {
			t.Errorf("%s was copied", table.Name)
		}
	}

	// Both go on to use the same file numbers.
	saved := mustOpen(t, dirs[1], o)
	must(t, d.DeleteRange(nthKey(100), nil))
	must(t, saved.DeleteRange(nthKey(3), nthKey(300)))
	must(t, errors.Join(d.Compact(nil, nil), saved.Compact(nthKey(0), nthKey(200)), saved.Close()))
	needKeyCount(t, d, 99)
	must(t, errors.Join(d.Close(), os.RemoveAll(dirs[0])))
	saved = mustOpen(t, dirs[1], o)
	needKeyCount(t, saved, 202)
	needValue(t, saved, nthKey(499), noise(499, 100))
	if got, err := saved.Deadline(nthKey(1)); !got.Equal(deadline) {
		t.Errorf("the deadline is %v, want %v: %v", got, deadline, err)
	}
	must(t, saved.Close())
}

func TestCheckpointTargets(t *testing.T) {
	t.Chdir(t.TempDir())
	d := mustOpen(t, "db", Options{})
	must(t, d.Put([]byte("k"), nil))
	must(t, errors.Join(os.Mkdir("full", 0o755), os.WriteFile("full/.hidden", nil, 0o644), os.WriteFile("file", []byte("x"), 0o644)))
	everything := func() (paths []string) {
		must(t, filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error { paths = append(paths, path); return err }))
		return paths
	}
	before := everything()
	for _, dir := range []string{"full", "db", "."} {
		needErr(t, dir, d.Checkpoint(dir), fs.ErrExist)
	}
	for _, dir := range []string{"", "file", "file/below"} {
		if d.Checkpoint(dir) == nil {
			t.Errorf("a checkpoint to %q succeeded", dir)
		}
	}
	if after := everything(); !slices.Equal(before, after) {
		t.Errorf("refusals changed %q to %q", before, after)
	}

	targets := map[string]string{"empty/": "empty", "new": "new"}
	must(t, errors.Join(os.Mkdir("empty", 0o755), os.Mkdir("elsewhere", 0o755)))
	// Windows may not allow a link, and Wine only pretends to make one.
	if os.Symlink("elsewhere", "link") == nil && !enginetest.Wine.Runs() {
		targets["link"] = "elsewhere"
	}
	for target, dir := range targets {
		must(t, d.Checkpoint(target))
		saved := mustOpen(t, dir, Options{ReadOnly: true})
		needKeys(t, saved, "k")
		must(t, saved.Close())
	}
	must(t, d.Close())
}

func TestCheckpointKeepsItsTargetPrivate(t *testing.T) {
	d := mustOpen(t, t.TempDir(), Options{})
	dir := filepath.Join(t.TempDir(), "private")
	must(t, os.Mkdir(dir, 0o700))
	before, err := os.Stat(dir)
	must(t, errors.Join(err, d.Checkpoint(dir), d.Close()))
	after, err := os.Stat(dir)
	must(t, err)
	if after.Mode() != before.Mode() {
		t.Errorf("the directory was %v and is now %v", before.Mode(), after.Mode())
	}
}

func TestCheckpointRefusesTheWorkingDirectory(t *testing.T) {
	d := mustOpen(t, t.TempDir(), Options{})
	dir := t.TempDir()
	t.Chdir(dir)
	for _, name := range []string{".", dir} {
		needMention(t, d.Checkpoint(name), "working directory", "inside it")
	}
	must(t, d.Close())
}

func TestCheckpointOfAReadOnlyView(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 8 << 10})
	r.fill(0, 500, 100)
	view := mustOpen(t, "db", Options{fs: r.disk, ReadOnly: true})
	r.erase(0, 500)
	must(t, r.Compact(nil, nil)) // the view's tables have no name any more
	must(t, errors.Join(view.Checkpoint("save"), view.Close()))
	saved := mustOpen(t, "save", r.o)
	needKeyCount(t, saved, 500)
	must(t, saved.PutTTL(nil, nil, time.Hour)) // it is still dashkv's own
	must(t, saved.Close())
}

func TestCheckpointThatDoesNotFitLeavesNothing(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 16 << 10, tick: time.Hour})
	r.fill(0, 2000, 100)
	must(t, r.Compact(nil, nil))
	r.disk.SetTraits(memfs.Traits{NoLink: true, Capacity: r.disk.Used() * 3 / 2})
	needErr(t, "Checkpoint", r.Checkpoint("saves/one"), syscall.ENOSPC)
	if names, err := r.disk.List("saves"); len(names) > 0 || err != nil {
		t.Errorf("left behind: %q, %v", names, err)
	}
}

func TestFrequentSavesAddNoTables(t *testing.T) {
	r := newRig(t, Options{tick: time.Hour})
	for i := range 5 {
		r.fill(i, i+1, 10)
		must(t, errors.Join(r.Backup("saved"), r.Checkpoint(fmt.Sprint("save", i))))
	}
	if flushes := r.Stats().Flushes; flushes > 0 {
		t.Errorf("saves of a few bytes made %d flushes", flushes)
	}
}

func TestSavesHoldNoLargeMemtable(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 40 << 10, tick: time.Hour})
	for name, save := range map[string]func(string) error{"save": r.Checkpoint, "saved": r.Backup} {
		r.fill(0, 200, 100)
		var held atomic.Bool
		r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
			if strings.HasPrefix(op.Name, "save") {
				r.views.mu.Lock()
				defer r.views.mu.Unlock()
				if slices.ContainsFunc(r.views.inUse, func(v *view) bool { return v != r.views.peek() && len(v.mems) > 0 }) ||
					r.views.peek().refs[0].Load() > 1 {
					held.Store(true)
				}
			}
			return nil
		}})
		must(t, save(name))
		if held.Load() {
			t.Errorf("%s held memtables while it wrote files", name)
		}
	}
}

// A copy on another disk is most wanted when the database's own is full.
func TestCheckpointNeedsNoFlush(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 40 << 10, tick: time.Hour})
	r.fill(0, 200, 100)
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if !strings.HasPrefix(op.Name, "save") && strings.HasSuffix(op.Name, ".ldb") {
			return syscall.ENOSPC
		}
		return nil
	}})
	must(t, r.Checkpoint("save"))
	needErr(t, "the flush", r.Stats().BackgroundError, syscall.ENOSPC)
	r.disk.SetHooks(memfs.Hooks{})
	saved := mustOpen(t, "save", r.o)
	needKeyCount(t, saved, 200)
	must(t, saved.Close())
}

func TestFlushHoldsUpNoWriter(t *testing.T) {
	r := newRig(t, Options{tick: time.Hour})
	resume := make(chan struct{})
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if strings.HasSuffix(op.Name, ".ldb") {
			<-resume
		}
		return nil
	}})
	var flushes sync.WaitGroup
	defer func() { close(resume); flushes.Wait() }()
	for i := range maxImmutable + 1 { // the last has to wait for room
		r.fill(i, i+1, 100)
		flushes.Go(func() {
			if err := r.Flush(); err != nil {
				t.Error(err)
			}
		})
		soon(func() bool { return len(r.views.peek().mems) > min(i+1, maxImmutable) })
	}
	time.Sleep(20 * time.Millisecond)
	var written atomic.Bool
	flushes.Go(func() { written.Store(r.Put(nthKey(9), nil) == nil) })
	if !soon(written.Load) {
		t.Error("a Put waits behind a Flush that waits for room")
	}
}
