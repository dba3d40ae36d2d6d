package db

import (
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/memtable"
)

// view is the memtables and tables that make up the database at one time. RocksDB
// calls it a SuperVersion, and Pebble a readState.
//
// This is the one rule of ownership: whoever reads acquires a view, and releases it
// only after every table and block that it pinned. While a view is held its
// memtables stay in memory, its tables stay on disk and the caches stay open.
//
// Acquire the view first and load the sequence number second. The other way
// round, a compaction in between could drop the versions that the number sees.
type view struct {
	id      viewID
	mems    []*mem // newest first; all but the first are immutable
	version *manifest.Version
	history *tableHistory // nil to use no cached pair
	since   keys.SeqNum   // later entries are all in the first memtable
	pins    int           // snapshots that are pinned to it; guarded by viewSet.mu

	// refs is striped so that readers on different cores share no cache line.
	// Being current counts once in each stripe. A stripe that reaches zero stays there.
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

// A view's references are counted in this many stripes, so that readers on
// different processors do not contend for one cache line.
const stripes = 16

// unref drops one reference, and reports whether it was the last.
func (v *view) unref(s stripe) (last bool) { return v.refs[s].Add(-1) == 0 && v.alive.Add(-1) == 0 }

func (v *view) memtableBytes() (total int64) {
	for _, m := range v.mems {
		total += m.Size()
	}
	return total
}

// mem is a memtable and its log.
type mem struct {
	*memtable.Table
	log     *logFile    // nil before the first write; fixed once it is immutable
	after   keys.SeqNum // all its entries are later than this
	lastSeq keys.SeqNum // set when it becomes immutable
	checkAt int64       // the size at which a write calls makeRoom
	views   int         // that have it; guarded by viewSet.mu
}

func (d *DB) newMem() *mem {
	return &mem{
		Table:   memtable.New(d.arenas, d.order, d.collectable),
		after:   d.lastSeq(),
		checkAt: d.opts.WriteBufferSize / 2,
	}
}
