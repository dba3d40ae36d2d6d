package db

import (
	"slices"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/manifest"
)

// Open merges at most this many tables' worth of bytes, in this many plans.
const openMergeTables, openPlans = 2, 8

// shrinkLevel0 is for a program that only ever runs for a moment. Each run adds a
// table to level 0, and ends before a background compaction can finish. So Open does
// a bounded amount of compaction itself, before the workers start.
//
// Like the workers, it puts damaged tables in quarantine. It reports no other
// failure, since the workers will meet the same one and report it.
func (c *compactor) shrinkLevel0() {
	d := c.db
	if compaction.Backlog(d.views.version()) < paceFrom {
		return
	}
	left := openMergeTables * d.opts.tableSize()
	for range openPlans {
		p := c.pickAtOpen()
		if p == nil || costAtOpen(p) > left {
			break
		}
		left -= costAtOpen(p)
		err := c.runPlan(p, d.views.newMerge())
		if err != nil && !c.quarantine(err) || d.views.version().Count(0) == 0 {
			return
		}
	}
	// The real merge is too large, or cannot run. The newest tables can still become one.
	if c.quarantine(c.mergeNewest()) {
		_ = c.mergeNewest()
	}
}

// mergeNewest merges the newest few tables of level 0 into one. It stops short of a
// damaged table.
func (c *compactor) mergeNewest() error {
	d := c.db
	level0 := d.views.version().Tables(0)
	left := openMergeTables * d.opts.tableSize()
	n := slices.IndexFunc(level0, func(t *manifest.Table) bool {
		left -= t.Size
		facts := c.facts[t.Num]
		return left < 0 || facts != nil && facts.Damaged
	})
	if n >= 0 {
		level0 = level0[:n]
	}
	if len(level0) <= paceFrom {
		return nil
	}
	return c.runPlan(&compaction.Plan{Upper: level0}, d.views.newMerge())
}

func (c *compactor) pickAtOpen() *compaction.Plan {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pick(1)
}

// costAtOpen returns the bytes that p merges, or could merge in the same time.
func costAtOpen(p *compaction.Plan) int64 {
	if p.Action != compaction.Rewrite {
		const perTable = 256 // for its line in the MANIFEST
		return perTable * int64(len(p.Upper))
	}
	return manifest.TotalSize(p.Upper) + manifest.TotalSize(p.Lower)
}
