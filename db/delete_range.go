package db

import (
	"bytes"
	"errors"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
)

// DeleteRange atomically removes all keys in the range [from, to). A nil from or to
// leaves that end of the range open. If to is before from, nothing is removed.
//
// For a small range it deletes each key. For a large range it drops the tables that
// lie inside and rewrites those at the two ends. The time that this takes does not
// depend on the number of keys, and other writes wait only for its last step. The
// disk space of a large range is free when the call returns, unless snapshots,
// iterators or transactions are open: they can still read the keys.
func (d *DB) DeleteRange(from, to []byte) error {
	if err := d.writable(); err != nil {
		return err
	}
	stored, err := d.SizeOf(from, to)
	if err != nil {
		return err
	}
	if stored < d.opts.smallRange() {
		err := d.writes.do(d.opts.Sync, func(b *Batch) error { return d.deleteEach(b, from, to) })
		if !errors.Is(err, errLargeRange) {
			return err
		}
	}
	return d.dropRange(keys.Range{From: bytes.Clone(from), To: bytes.Clone(to)})
}

// smallRange bounds the bytes that a small range takes in tables, and the batch
// that deletes it. Up to here, deleting each key costs less than cutting tables.
func (o *Options) smallRange() int64 { return min(o.WriteBufferSize, 2<<20) }

var errLargeRange = errors.New("the range is too large for a batch")

// deleteEach writes a tombstone for each key in the range, or returns errLargeRange.
// The caller holds the write lock.
func (d *DB) deleteEach(b *Batch, from, to []byte) (err error) {
	if err := d.writes.prepare(b); err != nil {
		return err
	}
	it := d.newIterator(&IterOptions{From: from, To: to}, nil)
	defer func() { err = errors.Join(err, it.Close()) }()
	// Expired keys go too, or a clock that is set back would revive them.
	it.showExpired()
	for ok := it.First(); ok; ok = it.Next() {
		b.Delete(it.Key())
		if int64(b.Size()) > d.opts.smallRange() {
			return errLargeRange
		}
	}
	if err := it.Err(); err != nil {
		return err
	}
	return d.writes.apply(b, d.opts.Sync)
}

// rangeDrop removes every version of the keys in a range from the tables. To cut a
// table is to rewrite it without those keys.
//
// It cuts tables while writes go on and compaction is paused, so meanwhile the
// version only gains tables in level 0. Those late tables are not cut, since that
// would hold up writers. If they have keys in the range, which is rare, those keys
// get tombstones.
type rangeDrop struct {
	db *DB
	keys.Range
	edit manifest.Edit // its new tables are its own until the commit
	// The numbers from next up to late are reserved for what remains of level 0.
	// So that stays beneath the tables that come late, which have higher ones.
	next, late files.Num
}

// reservedNums is ample, since a table of level 0 ends only with an index of 64 MiB.
const reservedNums = 16

func (d *DB) dropRange(r keys.Range) error {
	if err := d.scheduler.join(); err != nil {
		return err
	}
	defer d.scheduler.leave()
	defer d.deleter.deleteNow()
	x := &rangeDrop{db: d, Range: r}
	defer func() {
		for _, t := range x.edit.Added {
			d.deleter.addTables([]*manifest.Table{t.Table})
		}
	}()
	d.bulkMu.Lock()
	defer d.bulkMu.Unlock()
	if err := d.Flush(); err != nil {
		return err
	}
	d.compactor.pause()
	defer d.compactor.resume()
	x.next = d.versions.reserveFileNums(reservedNums)
	x.late = x.next + reservedNums
	// A flush that is under way may have taken a lower number.
	if err := d.flusher.awaitImmutable(); err != nil {
		return err
	}
	if err := x.cutLevels(); err != nil {
		return err
	}
	if d.views.memtablesAreLarge() { // leave the last step little to flush
		if err := d.Flush(); err != nil {
			return err
		}
	}
	return d.writes.withEmptyMemtable(x.lastStep)
}

func (x *rangeDrop) cutLevels() error {
	v := x.db.views.version()
	if err := x.cutLevel0(v.Tables(0)); err != nil {
		return err
	}
	for level := 1; level < manifest.Levels; level++ {
		for _, t := range v.Tables(level) {
			hit, err := x.hits(t)
			if hit && x.covers(t) {
				x.edit.Removed = append(x.edit.Removed, manifest.Placed{Level: level, Table: t})
			} else if hit {
				err = x.cut(level, []*manifest.Table{t}, x.db.newOutput(x.db.dir))
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// cutLevel0 merges all of level 0 if any table must be cut. File numbers order that
// level, and no free number would put a cut table between its neighbours.
func (x *rangeDrop) cutLevel0(level0 []*manifest.Table) error {
	var rest []*manifest.Table
	mustCut := false
	for _, t := range level0 {
		switch {
		case t.Num >= x.late:
		case x.covers(t):
			x.edit.Removed = append(x.edit.Removed, manifest.Placed{Table: t})
		default:
			hit, err := x.hits(t)
			if err != nil {
				return err
			}
			rest = append(rest, t)
			mustCut = mustCut || hit
		}
	}
	if !mustCut {
		return nil
	}
	out := x.db.newOutput(x.db.dir)
	out.Options.SparseFilter = true
	out.NextNum = func() files.Num {
		x.next++
		if x.next > x.late {
			return x.db.versions.newFileNum()
		}
		return x.next - 1
	}
	err := x.cut(0, rest, out)
	if err == nil && x.next > x.late {
		return errors.New("level 0 is too large to cut a range from it; call Compact first")
	}
	return err
}

// covers reports whether t lies inside the range.
func (x *rangeDrop) covers(t *manifest.Table) bool {
	order := x.db.order
	return (x.From == nil || order.Compare(x.From, t.Smallest.Key) <= 0) && (x.To == nil || order.Compare(t.Largest.Key, x.To) < 0)
}

// hits reports whether t has a key in the range. It reads t only if the range lies
// inside it.
func (x *rangeDrop) hits(t *manifest.Table) (bool, error) {
	order := x.db.order
	if !order.Touches(x.Range, t.Smallest.Key, t.Largest.Key) {
		return false, nil
	}
	if x.From == nil || x.To == nil || order.Compare(t.Largest.Key, x.To) < 0 {
		return true, nil
	}
	next, err := x.db.keyAtOrAfter(t, x.From, x.From)
	return err == nil && order.Compare(next, x.To) < 0, err
}

// cut replaces inputs by what they have outside the range. That needs no old
// version, since the snapshots that are open at the commit keep the old tables.
func (x *rangeDrop) cut(level int, inputs []*manifest.Table, out *tables.Output) error {
	d := x.db
	written, err := d.rewriteTables(out, inputs, func(in keys.Iterator, out *tables.Output) (err error) {
		add := func(e keys.Entry) error { return out.Add(&e) }
		if x.From != nil {
			err = d.copyEntries(in, in.First(), x.From, add)
		}
		if err == nil && level > 0 { // no table spans the gap, so an ingest can fill it
			err = out.Cut()
		}
		if err == nil && x.To != nil {
			err = d.copyEntries(in, in.SeekGE(x.To), nil, add)
		}
		return err
	})
	x.edit.Removed = append(x.edit.Removed, manifest.Place(level, inputs)...)
	x.edit.Added = append(x.edit.Added, manifest.Place(level, written)...)
	return err
}

// lastStep commits the edit. It runs under the write lock, with compaction paused.
func (x *rangeDrop) lastStep() error {
	d := x.db
	seq := d.lastSeq() + 1
	if err := x.deleteLateKeys(seq); err != nil {
		return err
	}
	edit := x.edit
	x.edit = manifest.Edit{}
	if err := d.writes.commitUnlogged(&edit, seq, true); err != nil {
		return err
	}
	d.noteUnlogged(x.Range)
	d.compactor.forget(difference(edit.Removed, nil))
	return nil
}

// deleteLateKeys adds a table of tombstones for the keys that late tables have in
// the range.
func (x *rangeDrop) deleteLateKeys(seq keys.SeqNum) error {
	d := x.db
	var late []*manifest.Table
	for _, t := range d.views.version().Tables(0) {
		if t.Num >= x.late && d.order.Touches(x.Range, t.Smallest.Key, t.Largest.Key) {
			late = append(late, t)
		}
	}
	written, err := d.rewriteTables(d.newOutput(d.dir), late, func(in keys.Iterator, out *tables.Output) error {
		var first *keys.Entry
		if x.From == nil {
			first = in.First()
		} else {
			first = in.SeekGE(x.From)
		}
		return d.copyEntries(in, first, x.To, func(e keys.Entry) error {
			return out.Add(&keys.Entry{Key: e.Key, Trailer: keys.MakeTrailer(seq, keys.Delete)})
		})
	})
	x.edit.Added = append(x.edit.Added, manifest.Place(0, written)...)
	return err
}
