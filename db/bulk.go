package db

import (
	"bytes"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
)

// Ingest and a large DeleteRange change the tables directly. Each does its long
// work while writes go on, and ends with one edit of the MANIFEST under the write
// lock. This file has what they share.
//
// Both shut out compaction before they take the write lock, so that writers never
// wait for a compaction to end. That is against the lock order, and safe only
// because all others who need both locks wait for them first: Downgrade by taking
// compactor.reshaping, and Close because they count as workers.

// joinWorkers makes Close wait for the caller, until it calls workers.Done.
func (d *DB) joinWorkers() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.writable(); err != nil {
		return err
	}
	d.workers.Add(1)
	return nil
}

// withEmptyMemtable runs step under the write lock, once all earlier writes are in
// tables. A log left over would be replayed on top of what step does.
func (d *DB) withEmptyMemtable(step func() error) error {
	return d.write(false, func(empty *Batch) error {
		if err := d.admit(empty); err != nil {
			return err
		}
		if d.lastSeq() >= keys.MaxSeq-1 {
			return errOutOfSeqs
		}
		if err := d.flushAll(); err != nil {
			return err
		}
		return step()
	})
}

// commitUnlogged commits edit from within withEmptyMemtable. Whether or not it
// succeeds, the new tables are no longer the caller's to remove.
// Set pin if the edit would alter what open snapshots see.
func (d *DB) commitUnlogged(edit *manifest.Edit, seq keys.SeqNum, pin bool) error {
	if pin {
		d.setPinning(true)
		defer d.setPinning(false)
	}
	if err := d.commit(change{edit: edit, lastSeq: seq, unlogged: true}); err != nil {
		d.w.broken = true
		return err
	}
	// A reader with the view from before must not see the writes from after.
	d.w.mem = d.newMem()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.publish([]*mem{d.w.mem}, d.view.Load().version)
	for _, t := range edit.Added {
		d.mu.stats.Levels[t.Level].BytesWritten += t.Size
	}
	return nil
}

// setPinning pins the open snapshots, and those that open until it is unset.
func (d *DB) setPinning(on bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mu.snapshots.pinning = on
	if on {
		d.pinSnapshots()
	}
}

// discardTables has tables removed that no MANIFEST has listed.
func (d *DB) discardTables(unused []*manifest.Table) {
	for _, t := range unused {
		d.store.Open.Forget(t.Num)
		d.discard(d.tablePath(t.Num))
	}
}

// readTable returns an iterator that adds nothing to the caches. It must be closed.
func (d *DB) readTable(t *manifest.Table) *tables.Iterator {
	it := new(tables.Iterator)
	it.Init(d.store, manifest.NewRun(d.order, 0, []*manifest.Table{t}), keys.Range{})
	it.Uncached = true
	return it
}

// rewriteTables has fill write to out from the merged inputs, and finishes out.
func (d *DB) rewriteTables(out *tables.Output, inputs []*manifest.Table, fill func(keys.Iterator, *tables.Output) error) ([]*manifest.Table, error) {
	var in merge.Iterator
	in.Reset(d.order)
	for _, t := range inputs {
		it := d.readTable(t)
		defer it.Close()
		in.Add(it)
	}
	var err error
	undoOnPanic(func() { err = fill(&in, out) }, func() {
		_, _ = out.Finish(ErrClosed) // what it cannot remove, the next Open does
	})
	return out.Finish(err)
}

// copyEntries passes add the newest entry of each key from e, where in stands, up to
// but not including end, which may be nil.
func (d *DB) copyEntries(in keys.Iterator, e *keys.Entry, end []byte, add func(keys.Entry) error) error {
	var last []byte
	for ; e != nil && (end == nil || d.order.Compare(e.Key, end) < 0); e = in.Next() {
		if last != nil && bytes.Equal(e.Key, last) {
			continue
		}
		if d.closed.Load() {
			return ErrClosed
		}
		last = asBound(last, e.Key)
		if err := add(*e); err != nil {
			return err
		}
	}
	return in.Err()
}
