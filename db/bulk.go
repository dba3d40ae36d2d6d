package db

import (
	"bytes"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
)

// Ingest and a large DeleteRange are bulk operations: they change the tables
// directly, and bypass the log and the memtable. Each does its long work while
// writes go on, and ends with one edit of the MANIFEST under the write lock. This
// file has what they share.
//
// Both pause the compactor before they take the write lock, so that writers never
// wait for a compaction to end. That reverses the lock order. It is safe because
// whoever else waits for both locks first waits for the bulk operation: Downgrade by
// taking DB.bulkMu, and Close because the operation has joined the scheduler.

// withEmptyMemtable takes the write lock, flushes all earlier writes to tables, and
// runs step. Recovery would replay a log that was left over on top of what step does.
func (w *writePipeline) withEmptyMemtable(step func() error) error {
	return w.do(false, func(empty *Batch) error {
		if err := w.prepare(empty); err != nil {
			return err
		}
		if w.lastSeq() >= keys.MaxSeq-1 {
			return errOutOfSeqs
		}
		if err := w.flushAll(); err != nil {
			return err
		}
		return step()
	})
}

// commitUnlogged commits edit from within withEmptyMemtable. Whether or not it
// succeeds, the new tables are no longer the caller's to delete.
// Set pin if the edit would alter what open snapshots see.
func (w *writePipeline) commitUnlogged(edit *manifest.Edit, seq keys.SeqNum, pin bool) error {
	d := w.db
	if pin {
		d.views.startPinning()
		defer d.views.stopPinning()
	}
	if err := d.versions.commit(versionChange{edit: edit, lastSeq: seq, unlogged: true}); err != nil {
		w.failed = true
		return err
	}
	// A reader that has a view from before the edit must not see the writes after it.
	w.mem = d.newMem()
	d.views.replaceMemtable(w.mem)
	d.stats.addBulkTables(edit.Added)
	return nil
}

// readTable returns an iterator that adds nothing to the caches. It must be closed.
func (d *DB) readTable(t *manifest.Table) *tables.Iterator {
	it := new(tables.Iterator)
	it.Init(d.store, manifest.NewRun(d.order, 0, []*manifest.Table{t}), keys.Range{})
	it.Uncached = true
	return it
}

// tableFiller writes to out what it wants to keep of in.
type tableFiller func(in keys.Iterator, out *tables.Output) error

// rewriteTables has fill write to out from the merged inputs, and finishes out.
func (d *DB) rewriteTables(out *tables.Output, inputs []*manifest.Table, fill tableFiller) ([]*manifest.Table, error) {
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
