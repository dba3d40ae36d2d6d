package db

import (
	"bytes"
	"fmt"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/memtable"
)

// Writers keep no record for transactions. The database itself is the record:
// while a snapshot is open, merges keep the newest entry of every key that has
// been written since, even a tombstone. So a commit looks for entries that are
// later than its snapshot among the keys that it read. Usually those could only
// be in the memtable, and then it reads no table.

// unloggedChange is a range of keys that has changed with no entry to show for
// it. The changes form a list, from older to newer. The database holds only the
// last, so the others go once no transaction points at them.
type unloggedChange struct {
	scan
	next atomic.Pointer[unloggedChange]
}

// noteUnlogged tells open transactions of a change to r that has bypassed the
// memtable. The caller holds the write lock, and has made the change visible.
func (d *DB) noteUnlogged(r keys.Range) {
	d.addUnlogged(scan{Range: keys.Range{From: bytes.Clone(r.From), To: bytes.Clone(r.To)}})
}

// noteUnloggedThrough is noteUnlogged for the keys from smallest to largest inclusive.
func (d *DB) noteUnloggedThrough(smallest, largest []byte) {
	d.addUnlogged(scan{Range: keys.Range{From: asBound(nil, smallest), To: asBound(nil, largest)}, through: true})
}

func (d *DB) addUnlogged(s scan) {
	c := &unloggedChange{scan: s}
	d.unlogged.Swap(c).next.Store(c)
}

// memMark is a place in a memtable, before which every entry is visible.
type memMark struct {
	mem  *mem // only to compare with: it may have been freed
	mark memtable.Mark
}

// validation checks a transaction's reads against the writes since its snapshot.
// It can be run again, and then looks only at what is new.
type validation struct {
	db    *DB
	reads *readSet
	scans scanIndex

	// Up to here, nothing conflicts.
	seq      keys.SeqNum
	unlogged *unloggedChange
	mark     *memMark // may be nil
}

func conflictOn(key []byte) error { return fmt.Errorf("%w: key %.64q has changed", ErrConflict, key) }

// isQuick reports whether run has little to do, as far as can be told at once.
func (x *validation) isQuick() bool {
	const fewKeys = 64 // about 2 µs of lookups
	v := x.db.views.peek()
	return x.scans.empty() && len(x.reads.keys) <= fewKeys && (v == nil || !x.needsTables(v))
}

// needsTables reports whether writes that are yet to be checked have been flushed.
func (x *validation) needsTables(v *view) bool { return v.mems[len(v.mems)-1].after > x.seq }

// run returns ErrConflict if a read no longer holds. Its verdict is complete only
// under the write lock.
func (x *validation) run() error {
	d := x.db
	if err := x.checkUnlogged(); err != nil || d.lastSeq() == x.seq {
		return err
	}
	r := d.readers.Get().(*reader)
	v := d.views.acquire(r.stripe)
	if v == nil {
		return ErrClosed
	}
	defer d.endRead(r, v)
	seq := d.lastSeq()
	if v != d.views.peek() { // a newer memtable may hold some of the writes up to seq
		return x.run()
	}
	if err := x.checkKeys(r, v); err != nil {
		return err
	}
	if err := x.checkScans(v, seq); err != nil {
		return err
	}
	x.seq = seq
	return nil
}

func (x *validation) checkUnlogged() error {
	order := x.db.order
	for c := x.unlogged.next.Load(); c != nil; c = c.next.Load() {
		for key := range x.reads.keys {
			if c.holds(order, []byte(key)) {
				return conflictOn([]byte(key))
			}
		}
		for _, s := range x.scans.all() {
			if c.overlaps(order, &s) {
				return fmt.Errorf("%w: a range that was iterated has changed", ErrConflict)
			}
		}
		x.unlogged = c
	}
	return nil
}

func (x *validation) checkKeys(r *reader, v *view) error {
	var key []byte
	inTables := x.needsTables(v)
	for k := range x.reads.keys {
		key = append(key[:0], k...)
		var newest *keys.Entry
		for i := 0; i < len(v.mems) && newest == nil; i++ {
			if v.mems[i].Get(key, keys.MaxSeq, &r.entry) {
				newest = &r.entry
			}
		}
		if newest == nil && inTables {
			var err error
			newest, err = r.finder.Find(x.db.store, v.version.Runs, key, keys.MaxSeq)
			if err != nil {
				return err
			}
		}
		if newest != nil && newest.Seq() > x.seq {
			return conflictOn(key)
		}
		r.finder.Release()
	}
	return nil
}

// checkScans goes through the memtables' new entries in the order of their
// arrival. Scanning the ranges again would pass every old tombstone in them too.
func (x *validation) checkScans(v *view, upTo keys.SeqNum) (err error) {
	if x.scans.empty() {
		return nil
	}
	visit := func(e *keys.Entry) {
		if err == nil && e.Seq() > x.seq && x.scans.holds(e.Key) {
			err = conflictOn(e.Key)
		}
	}
	known := x.mark
	for i, m := range v.mems {
		var from memtable.Mark
		if known != nil && known.mem == m {
			from = known.mark
		}
		end := m.Since(from, upTo, visit)
		if i == 0 {
			// Later transactions start from here, so none reads the whole memtable.
			x.mark = &memMark{m, end}
			x.db.validated.Store(x.mark)
		}
		if err != nil || m.after <= x.seq {
			return err
		}
	}
	for _, s := range x.scans.all() {
		if err := x.checkTables(v, &s); err != nil {
			return err
		}
	}
	return nil
}

func (x *validation) checkTables(v *view, s *scan) error {
	bounds := s.Range
	if s.through { // an iterator's bounds leave To out
		bounds.To = nil
	}
	var it tables.Iterator
	defer it.Close()
	for _, run := range v.version.Runs {
		it.Init(x.db.store, run, bounds)
		var e *keys.Entry
		if s.From == nil {
			e = it.First()
		} else {
			e = it.SeekGE(s.From)
		}
		for ; e != nil && !s.endsBefore(x.db.order, e.Key); e = it.Next() {
			if e.Seq() > x.seq && bytes.HasPrefix(e.Key, s.prefix) {
				return conflictOn(e.Key)
			}
		}
		if err := it.Err(); err != nil {
			return err
		}
		it.Close()
	}
	return nil
}
