package db

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/memtable"
	"github.com/dashkv/dashkv/wal"
)

// view is the memtables and tables that make up the database at one time.
//
// This is the one rule of ownership: whoever reads acquires a view, and
// releases it after every table and block that it pinned. While a view is held
// its memtables stay in memory, its tables stay on disk and the caches stay up.
//
// Acquire the view first and load the sequence number second. The other way
// round, a compaction in between could drop the versions that the number sees.
type view struct {
	id      viewID
	mems    []*mem // newest first; only the first takes writes
	version *manifest.Version
	history *tableHistory // nil to use no cached pair
	since   keys.SeqNum   // later entries are all in the first memtable
	pins    int           // snapshots that keep it; guarded by DB.mu

	// refs is striped so that readers on different cores share no cache line.
	// Being current counts once in each stripe; one that reaches zero stays there.
	refs [stripes]struct {
		_ [64]byte
		atomic.Int32
	}
	_          [64]byte
	alive      atomic.Int32 // stripes above zero
	tombstones tombstoneCache
}

type (
	viewID int64
	stripe uint8
)

const stripes = 16

// mem is a memtable and its log.
type mem struct {
	*memtable.Table
	log     *logFile    // nil before the first write; fixed once immutable
	after   keys.SeqNum // all its entries are later than this
	lastSeq keys.SeqNum // set when it is immutable
	checkAt int64       // the size at which a write calls makeRoom
	views   int         // that hold it; guarded by DB.mu
}

type logFile struct {
	*wal.Writer
	num   files.Num
	named atomic.Bool // its directory entry is durable
}

func (d *DB) newMem() *mem {
	return &mem{Table: memtable.New(d.arenas, d.order, d.collectable), after: d.lastSeq(),
		checkAt: d.opts.WriteBufferSize / 2}
}

func (v *view) memtableBytes() (total int64) {
	for _, m := range v.mems {
		total += m.Size()
	}
	return total
}

// acquire returns the current view, or nil if the database is closed.
func (d *DB) acquire(s stripe) *view {
	for {
		v := d.view.Load()
		if v == nil {
			return nil
		}
		if n := v.refs[s].Load(); n > 0 && v.refs[s].CompareAndSwap(n, n+1) {
			return v
		}
	}
}

func (v *view) unref(s stripe) (last bool) { return v.refs[s].Add(-1) == 0 && v.alive.Add(-1) == 0 }

func (d *DB) release(v *view, s stripe) {
	if v.unref(s) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.retire(v)
	}
}

// publish makes a new view current. The caller holds mu.
func (d *DB) publish(mems []*mem, version *manifest.Version) {
	d.mu.lastView++
	v := &view{id: d.mu.lastView, mems: mems, version: version, history: d.mu.history, since: d.lastSeq()}
	v.alive.Store(stripes)
	for s := range v.refs {
		v.refs[s].Store(1)
	}
	d.hold(v)
	if old := d.view.Swap(v); old != nil {
		d.unpublish(old)
	}
}

// narrowed returns a view for one reader of snap, if one can be had with fewer
// memtables or runs to read than old: the current tables, and only those
// memtables that snap can see into.
func (d *DB) narrowed(snap *Snapshot, s stripe, old *view) *view {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.view.Load()
	if now == nil || snap.closed.Load() || snap.pinned.Load() != nil {
		return nil
	}
	mems := now.mems
	for len(mems) > 0 && mems[0].after >= snap.at.Seq {
		mems = mems[1:]
	}
	if seq := snap.at.Seq; len(mems) >= len(old.mems) && len(now.version.RunsAt(seq)) >= len(old.version.RunsAt(seq)) {
		return nil
	}
	return d.partOf(now, mems, s)
}

// partOf returns, acquired, a view of whole's tables and some of its memtables.
// The caller holds mu.
func (d *DB) partOf(whole *view, mems []*mem, s stripe) *view {
	v := &view{id: whole.id, mems: mems, version: whole.version, history: whole.history}
	v.alive.Store(1)
	v.refs[s].Store(1)
	d.hold(v)
	return v
}

// hold keeps what v needs until it is retired. The caller holds mu.
func (d *DB) hold(v *view) {
	for _, m := range v.mems {
		m.views++
	}
	d.mu.views = append(d.mu.views, v)
}

// unpublish drops the references that v had for being current, or for being
// pinned. The caller holds mu.
func (d *DB) unpublish(v *view) {
	for s := range stripe(stripes) {
		if v.unref(s) {
			d.retire(v)
		}
	}
}

// retire frees what only v held. The caller holds mu.
func (d *DB) retire(v *view) {
	for _, m := range v.mems {
		m.views--
		if m.views == 0 {
			m.Free()
		}
	}
	d.mu.views = slices.DeleteFunc(d.mu.views, func(other *view) bool { return other == v })
	if len(d.mu.views) == 0 {
		d.freeMemory()
	} else if len(d.mu.trash.tables) > 0 {
		d.cleanWake.raise()
	}
}

// freeMemory ends the caches and arenas of a closed database. The caller holds mu.
func (d *DB) freeMemory() {
	d.mu.freeErr = errors.Join(d.store.Close(), d.arenas.Close())
	if d.mu.freeErr != nil {
		d.report(d.mu.freeErr)
	}
}
