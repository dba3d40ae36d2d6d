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
// It goes around damaged tables as they do. It reports no other failure: they meet
// the same one, and deal with it.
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
		err := d.runPlan(p, d.newMerge())
		if err != nil && !d.quarantine(err) || len(version().Levels[0]) == 0 {
			return
		}
	}
	// The real merge is too large, or cannot run. The newest tables can still become one.
	if d.quarantine(d.mergeNewest()) {
		_ = d.mergeNewest()
	}
}

// mergeNewest rewrites as one the first few tables of level 0, up to a damaged one.
func (d *DB) mergeNewest() error {
	level0 := d.view.Load().version.Levels[0]
	left := openMergeTables * d.opts.tableSize()
	n := slices.IndexFunc(level0, func(t *manifest.Table) bool {
		left -= t.Size
		facts := d.compacting.facts[t.Num]
		return left < 0 || facts != nil && facts.Damaged
	})
	if n >= 0 {
		level0 = level0[:n]
	}
	if len(level0) <= paceFrom {
		return nil
	}
	return d.runPlan(&compaction.Plan{Upper: level0}, d.newMerge())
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
