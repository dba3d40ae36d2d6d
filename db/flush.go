package db

import (
	"slices"
	"sync"
	"time"

	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
)

// Flush saves all writes so far in table files, and returns once those are on the
// disk. Other writes go on meanwhile. A program need not call it: flushes happen
// by themselves, and Sync is a cheaper way to make writes durable.
func (d *DB) Flush() error {
	next, err := d.writes.rotateInTurn()
	if err != nil {
		return err
	}
	err = d.flusher.await(func(v *view) bool { return !slices.Contains(v.mems[:len(v.mems)-1], next) })
	if err != nil {
		return err
	}
	d.deleter.deleteNow()
	return nil
}

// flusher writes immutable memtables to level 0, on one worker.
type flusher struct {
	db   *DB
	wake signal

	mu         sync.Mutex
	changed    sync.Cond // a flush has ended, or a waiter has another reason to look
	attempts   int64     // flushes that have begun
	lastFailed int64     // the number of the last attempt that failed
	lastErr    error     // of that attempt
}

func (f *flusher) init(d *DB) {
	f.db = d
	f.wake = newSignal()
	f.changed.L = &f.mu
}

func (f *flusher) start() { f.db.scheduler.startWorker("a flush", f.wake, f.flush) }

// schedule has the worker look for immutable memtables.
func (f *flusher) schedule() { f.wake.raise() }

// await waits until done holds for the current view. It gives up when the database
// closes, or when a flush that began after the call has failed. The view is not
// acquired, so done must not read the contents of its memtables.
func (f *flusher) await(done func(*view) bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	since := f.attempts
	for {
		v := f.db.views.peek() // before the check below, so that it cannot be nil
		switch {
		case f.db.closed.Load():
			return ErrClosed
		case done(v):
			return nil
		case f.lastFailed > since:
			return f.lastErr
		}
		f.schedule()
		f.changed.Wait()
	}
}

// awaitImmutable waits until the memtables that are immutable now have been flushed.
func (f *flusher) awaitImmutable() error {
	immutable := f.db.views.peek().mems[1:]
	return f.await(func(v *view) bool { return len(immutable) == 0 || !slices.Contains(v.mems, immutable[0]) })
}

// wakeWaiters makes every call of await check its conditions again.
func (f *flusher) wakeWaiters() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.changed.Broadcast()
}

// flush is the worker's step. All immutable memtables go to one table, so a flush
// that falls behind does less work per write. Nothing else adds to level 0 while
// there are immutable memtables, so a higher file number there means newer data.
//
// It need not acquire the view. It reads no table, and immutable memtables stay in
// every view until its own commit, which can then free them at once.
func (f *flusher) flush() (err error) {
	d := f.db
	v := f.beginAttempt()
	immutable := v.mems[1:]
	if len(immutable) > 0 {
		// Those who wait for the flush must hear of a panic.
		err = catch(func() error { return f.flushMemtables(immutable, v.version) })
	}
	d.stats.setFlushError(err)
	f.endAttempt(err)
	return err
}

func (f *flusher) beginAttempt() *view {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.attempts++
	return f.db.views.peek()
}

func (f *flusher) endAttempt(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		f.lastFailed = f.attempts
		f.lastErr = err
	}
	f.changed.Broadcast()
}

func (f *flusher) flushMemtables(mems []*mem, beneath *manifest.Version) error {
	d := f.db
	start := time.Now()
	if err := d.versions.ensureManifest(); err != nil {
		return err
	}
	written, err := f.writeLevel0(mems, beneath)
	if err != nil {
		return err
	}
	edit := &manifest.Edit{Added: manifest.Place(0, written)}
	if err := d.versions.commit(versionChange{edit: edit, flushed: mems, lastSeq: mems[0].lastSeq}); err != nil {
		return err
	}
	size := manifest.TotalSize(written)
	d.stats.addFlush(size, time.Since(start))
	d.opts.Logger.Debug("flushed", "memtables", len(mems), "bytes", size)
	return nil
}

// writeLevel0 writes mems as one table, or none if no entry needs keeping. All
// older entries must be in beneath.
func (f *flusher) writeLevel0(mems []*mem, beneath *manifest.Version) ([]*manifest.Table, error) {
	d := f.db
	var in merge.Iterator
	in.Reset(d.order)
	for _, m := range mems {
		in.Add(m.Versions())
	}
	m := d.views.newMerge()
	m.Beneath = beneath.Runs
	out := d.newOutput(d.dir)
	out.Options.SparseFilter = true
	return out.Finish(m.Run(&in, out))
}
