package db

import (
	"slices"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/manifest"
)

// Open merges at most this many tables' worth of bytes, in this many plans.
const openMergeTables, openPlans = 2, 8

// shrinkLevel0 is for a program that only ever runs for a moment. It adds a table
// each time, and never lets a background compaction finish. So Open does a bounded
// amount of that work itself, before the workers start.
//
// It reports no failure: the workers meet the same one, and deal with it.
func (d *DB) shrinkLevel0() {
	version := func() *manifest.Version { return d.view.Load().version }
	if compaction.Backlog(version()) < paceFrom {
		return
	}
	left := openMergeTables * d.opts.tableSize()
	for range openPlans {
		p := d.pickAtOpen()
		if p == nil || costAtOpen(p) > left {
			break
		}
		left -= costAtOpen(p)
		if d.runPlan(p, d.newMerge()) != nil || len(version().Levels[0]) == 0 {
			return
		}
	}
	// The real merge is too large. The newest tables can still become one.
	level0, left := version().Levels[0], openMergeTables*d.opts.tableSize()
	n := slices.IndexFunc(level0, func(t *manifest.Table) bool {
		left -= t.Size
		return left < 0
	})
	if n >= 0 {
		level0 = level0[:n]
	}
	if len(level0) > paceFrom {
		_ = d.runPlan(&compaction.Plan{Upper: level0}, d.newMerge())
	}
}

func (d *DB) pickAtOpen() *compaction.Plan {
	d.compacting.mu.Lock()
	defer d.compacting.mu.Unlock()
	return d.pick(1)
}

// costAtOpen returns the bytes that p merges, or could merge in the same time.
func costAtOpen(p *compaction.Plan) int64 {
	if p.Action != compaction.Rewrite {
		const perTable = 256 // for its line in the MANIFEST
		return perTable * int64(len(p.Upper))
	}
	return manifest.TotalSize(p.Upper) + manifest.TotalSize(p.Lower)
}
