package db

import (
	"slices"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
)

// Flush moves all writes so far from the memtables to tables, durably. Other
// writes go on meanwhile.
func (d *DB) Flush() error {
	next, err := d.rotateInTurn()
	if err == nil {
		err = d.awaitFlush(func(v *view) bool { return !slices.Contains(v.mems[:len(v.mems)-1], next) })
	}
	if err == nil {
		d.tidy()
	}
	return err
}

// rotateInTurn returns a memtable that holds no write from before the call. It
// waits for room, so that many callers cannot pile up memtables, but not with
// the write lock.
func (d *DB) rotateInTurn() (*mem, error) {
	d.w.Lock()
	defer d.w.Unlock()
	first := d.w.mem
	ready := func(v *view) bool { return v.canRotate() || v.mems[0] != first }
	err := d.writable()
	for err == nil && !ready(d.view.Load()) {
		d.w.Unlock()
		err = d.awaitFlush(ready)
		d.w.Lock()
		if err == nil {
			err = d.writable()
		}
	}
	if err == nil && d.w.mem == first {
		d.rotateMemtable()
	}
	return d.w.mem, err
}

// flushAll leaves no memtable but an empty one. The caller holds the write lock.
func (d *DB) flushAll() error {
	d.rotateMemtable()
	return d.awaitFlush(func(v *view) bool { return len(v.mems) == 1 })
}

// rotateMemtable hands the memtable, if it has been used, to the flush. The caller holds
// the write lock.
func (d *DB) rotateMemtable() {
	if d.w.mem.log != nil {
		d.replaceMem()
	}
}

func (d *DB) replaceMem() {
	d.w.mem.lastSeq = d.lastSeq()
	d.w.mem = d.newMem()
	d.mu.Lock()
	defer d.mu.Unlock()
	v := d.view.Load()
	d.publish(append([]*mem{d.w.mem}, v.mems...), v.version)
	d.flushWake.raise()
}

// awaitFlush waits until done holds for the current view. It gives up when a
// flush that began after the call has failed.
func (d *DB) awaitFlush(done func(*view) bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	for since := d.mu.flushAttempts; ; d.mu.changed.Wait() {
		switch {
		case d.closed.Load():
			return ErrClosed
		case done(d.view.Load()):
			return nil
		case d.mu.lastFailed > since:
			return d.mu.lastFlushErr
		}
		d.flushWake.raise()
	}
}

// flush is the flush worker's step. All immutable memtables go to one table, so a
// flush that falls behind does less work per write. Only this worker adds to
// level 0 while memtables are immutable, so file numbers there follow age.
//
// It needs no hold on the view: it reads no table, and immutable memtables stay in
// every view until its own commit, which can then free them at once.
func (d *DB) flush() (err error) {
	d.mu.Lock()
	v := d.view.Load()
	d.mu.flushAttempts++
	d.mu.Unlock()
	immutable, start := v.mems[1:], time.Now()
	var written []*manifest.Table
	if len(immutable) > 0 {
		err = catch(func() (err error) { // those who wait for the flush must hear of a panic
			err = d.ensureManifest()
			if err != nil {
				return err
			}
			written, err = d.writeLevel0(immutable, v.version)
			if err != nil {
				return err
			}
			return d.commit(change{edit: &manifest.Edit{Added: manifest.Place(0, written)}, flushed: immutable, lastSeq: immutable[0].lastSeq})
		})
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	d.mu.flushErr = err
	if err != nil {
		d.mu.lastFailed = d.mu.flushAttempts
		d.mu.lastFlushErr = err
	} else if len(immutable) > 0 {
		d.mu.stats.Flushes++
		d.mu.stats.Levels[0].CompactionTime += time.Since(start)
		d.mu.stats.Levels[0].BytesWritten += manifest.TotalSize(written)
		d.opts.Logger.Debug("flushed", "memtables", len(immutable), "bytes", manifest.TotalSize(written))
	}
	d.mu.changed.Broadcast()
	return err
}

// writeLevel0 writes mems as one table, or none if nothing is left of them.
// All older entries must be in beneath.
func (d *DB) writeLevel0(mems []*mem, beneath *manifest.Version) ([]*manifest.Table, error) {
	var in merge.Iterator
	in.Reset(d.order)
	for _, m := range mems {
		in.Add(m.Versions())
	}
	m := d.newMerge()
	m.Beneath = beneath.Runs
	out := d.newOutput(d.dir)
	out.Options.SparseFilter = true
	return out.Finish(m.Run(&in, out))
}

// newMerge returns the rules for a merge whose inputs are already fixed. Any
// snapshot that is taken later sees only the newest of their versions.
func (d *DB) newMerge() compaction.Merge {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.now()
	return compaction.Merge{Snapshots: d.mu.snapshots.forMerge(now), Now: now, Stop: &d.closed}
}
