package db

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
)

func panics(f func()) (panicked bool) {
	defer func() { panicked = recover() != nil }()
	f()
	return false
}

const tripped = "the caller's code has tripped"

// tripwire is a Comparer and a Clock that panic on request.
type tripwire struct {
	clock testClock
	fuse  atomic.Int64 // the call that takes it to zero panics
	// While one of these is set, its every call by a worker panics.
	workersCompare, workersClock atomic.Bool
}

func inWorker() bool {
	stack := make([]byte, 16<<10)
	return bytes.Contains(stack[:runtime.Stack(stack, false)], []byte("db.(*scheduler).work("))
}

func (w *tripwire) call(always *atomic.Bool) {
	if w.fuse.Add(-1) == 0 || always.Load() && inWorker() {
		panic(tripped)
	}
}

func (w *tripwire) options() Options {
	return Options{WriteBufferSize: 8 << 10, BlockSize: 256,
		Comparer: &Comparer{Name: "tripwire", Compare: func(a, b []byte) int {
			w.call(&w.workersCompare)
			return bytes.Compare(a, b)
		}},
		Clock: func() time.Time {
			w.call(&w.workersClock)
			return w.clock.now()
		}}
}

// needNothingHeld fails if a lock, a view or a table file has been left behind.
// The rig's Close finds pages and open files.
func (r *rig) needNothingHeld() {
	r.t.Helper()
	must(r.t, r.Put(nthKey(0), noise(0, 20)))
	must(r.t, r.Compact(nil, nil))
	var views, live, onDisk int
	if !soon(func() bool {
		tables, err := r.Tables()
		names, listErr := r.disk.List("db")
		must(r.t, errors.Join(err, listErr))
		r.views.mu.Lock()
		defer r.views.mu.Unlock()
		views = len(r.views.inUse)
		live = len(tables)
		onDisk = len(files.Numbered(names, files.Table))
		return views == 1 && live == onDisk
	}) {
		r.t.Fatalf("%d views are held; %d tables are live, and %d on the disk", views, live, onDisk)
	}
	if s := r.Stats(); s.Iterators+s.Snapshots+s.Transactions+int(r.expiryIterators.Load()) > 0 {
		r.t.Fatalf("%d iterators, %d snapshots and %d transactions are open", s.Iterators, s.Snapshots, s.Transactions)
	}
}

// Each call is interrupted at one after another of its calls of the caller's code.
func TestPanicLeavesNothingHeld(t *testing.T) {
	const total = 120
	k, saves := nthKey(total/2), 0
	scan := func(src iterable) (err error) {
		it := src.NewIterator(&IterOptions{From: nthKey(1), To: nthKey(total)})
		defer func() { err = errors.Join(err, it.Close()) }()
		it.Seek(k)
		it.Next()
		it.Prev()
		it.Last()
		return nil
	}
	for name, call := range map[string]func(*rig) error{
		"Get":               func(r *rig) error { _, err := r.Get(k); return err },
		"PutTTL":            func(r *rig) error { return r.PutTTL(k, nil, time.Hour) },
		"Expire":            func(r *rig) error { return r.Expire(k, time.Unix(1<<40, 0)) },
		"DeleteRange":       func(r *rig) error { return r.DeleteRange(append(nthKey(7), 0), nthKey(8)) },
		"large DeleteRange": func(r *rig) error { return r.DeleteRange(nthKey(total), nil) },
		"Ingest":            func(r *rig) error { return r.Ingest(r.All(&IterOptions{From: k})) },
		"GetMany": func(r *rig) error {
			_, err := r.GetMany([][]byte{nthKey(total - 1), k, nthKey(7)})
			return err
		},
		"Ingest and a large DeleteRange": func(r *rig) (err error) {
			defer func() { err = errors.Join(err, r.DeleteRange(nthKey(total), nil)) }() // only one of the two can trip
			return errors.Join(r.Ingest(numbered(total/2, 4*total, 1, 100)), r.DeleteRange(nthKey(total), nil))
		},
		"iterator":  func(r *rig) error { return scan(r) },
		"Compact":   func(r *rig) error { return r.Compact(nil, nil) },
		"Downgrade": func(r *rig) error { return r.Downgrade(true) },
		"SizeOf":    func(r *rig) error { _, err := r.SizeOf(k, nil); return err },
		"Check":     func(r *rig) error { _, err := r.Check(); return err },
		"Checkpoint": func(r *rig) error {
			saves++
			return r.Checkpoint(fmt.Sprint("save", saves))
		},
		"Backup": func(r *rig) error { return r.Backup("backup") },
		"snapshot": func(r *rig) (err error) {
			s := r.NewSnapshot()
			defer func() { err = errors.Join(err, s.Close()) }()
			_, err = s.Has(k)
			return errors.Join(err, scan(s))
		},
		"Update": func(r *rig) error {
			return r.Update(t.Context(), func(txn *Txn) error {
				_, err := txn.Has(k)
				return errors.Join(err, txn.PutTTL(k, nil, time.Hour), scan(txn), r.Put(nthKey(0), nil))
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			var wire tripwire
			o := wire.options()
			o.tick = time.Hour
			r := newRig(t, o)
			r.fillTTL(0, total, 20, time.Hour)
			interrupted := 0
			for at := int64(1); ; at += 1 + at/4 {
				must(t, r.PutTTL(k, nil, time.Hour))
				r.fill(total, total+4, 4<<10)
				must(t, r.Flush())
				r.fill(1, 4, 20)
				wire.fuse.Store(at)
				var err error
				if panics(func() { err = call(r) }) {
					interrupted++
				}
				finished := wire.fuse.Swap(0) > 0
				if err != nil && !strings.Contains(err.Error(), tripped) { // a flush may have been the one to trip
					t.Fatalf("at call %d: %v", at, err)
				}
				r.erase(total, total+4)
				r.needNothingHeld()
				needKeyCount(t, r, total)
				if finished && interrupted > 0 {
					break
				} else if finished {
					at = 0 // the workers have used up every fuse
				}
			}
			closeChecked(t, r.DB)
		})
	}
}

func TestInterruptedIteratorStops(t *testing.T) {
	var wire tripwire
	r := newRig(t, wire.options())
	r.fill(0, 10, 1)
	r.compactor.pause() // only the iterator is to burn the fuse
	defer r.compactor.resume()
	it := r.NewIterator(nil)
	wire.fuse.Store(2)
	if !panics(func() { it.Seek(nthKey(5)) }) || it.Valid() || it.Err() == nil || it.Next() {
		t.Error("the iterator goes on from a broken position")
	}
	needMention(t, it.Close(), "panic")
}

func TestPanicInOpenFreesTheDirectory(t *testing.T) {
	var wire tripwire
	r := newRig(t, wire.options())
	r.fillTTL(0, 300, 20, time.Hour)
	must(t, r.Close())
	for _, readOnly := range []bool{true, false} {
		for at := int64(1); ; at += 1 + at/4 {
			o := r.o
			disk := r.disk.Clone()
			o.ReadOnly, o.fs = readOnly, disk
			wire.fuse.Store(at)
			var d *DB
			interrupted := panics(func() { d = mustOpen(t, "db", o) })
			wire.fuse.Store(0)
			if interrupted {
				if open := disk.Handles(); len(open) > 0 {
					t.Fatalf("at call %d, files are left open: %v", at, open)
				}
				d = mustOpen(t, "db", o)
			}
			needKeyCount(t, d, 300)
			closeChecked(t, d)
			if !interrupted {
				break
			}
		}
	}
}

func TestPanicInAWorkerIsABackgroundError(t *testing.T) {
	for _, name := range []string{"Comparer", "Clock"} {
		t.Run(name, func(t *testing.T) {
			var wire tripwire
			r := newRig(t, wire.options())
			always := &wire.workersCompare
			if name == "Clock" {
				always = &wire.workersClock
			}
			r.fill(0, 20, 20)
			always.Store(true)
			needMention(t, r.Flush(), tripped)
			needMention(t, r.Stats().BackgroundError, tripped)
			needKeyCount(t, r, 20)

			always.Store(false)
			r.compactor.pause()
			for range level0Room {
				r.fill(0, 20, 20)
				must(t, r.Flush())
			}
			always.Store(true)
			r.compactor.resume()
			if !soon(func() bool { return r.Stats().BackgroundError != nil }) {
				t.Fatal("the compactor's panic is not reported")
			}
			always.Store(false)
			if !soon(func() bool { return r.Stats().BackgroundError == nil }) {
				t.Fatal("the compactor does not recover")
			}
			r.needNothingHeld()
		})
	}
}

func TestPanicInACommitLeavesNoTableWithAnOldName(t *testing.T) {
	var wire tripwire
	o := wire.options()
	o.compactors = None
	r := newRig(t, o)
	must(t, vfs.WriteFile(r.disk, filepath.Join("db", files.OldNames), nil))
	r.reopen()
	for at := int64(1); ; at++ {
		wire.fuse.Store(at)
		var err error
		panics(func() { err = r.Ingest(numbered(0, 1, 1, 20)) })
		if wire.fuse.Swap(0) > 0 {
			must(t, err)
			break
		}
	}
	live, err := r.Tables()
	must(t, errors.Join(err, r.Close()))
	names, err := r.disk.List("db")
	must(t, err)
	if onDisk := len(files.Numbered(names, files.OldTable)); onDisk != len(live) {
		t.Fatalf("%d tables are live, and %d on the disk", len(live), onDisk)
	}
}

// The memtable asks the time in the middle of a batch, when it looks for expired keys.
func TestPanicCannotCutABatchInTwo(t *testing.T) {
	const total = 3000
	var wire tripwire
	o := wire.options()
	o.WriteBufferSize = 0
	o.tick = time.Hour
	r := newRig(t, o)
	must(t, r.Upgrade())
	var b Batch
	for i := range total {
		b.PutUntil(nthKey(i), nil, wire.clock.now().Add(time.Hour))
	}
	r.compactor.pause()
	wire.fuse.Store(1)
	must(t, r.Write(&b, nil))
	r.compactor.resume()
	needMention(t, r.Stats().BackgroundError, tripped)
	needKeyCount(t, r, total)
}
