package db

import (
	"errors"
	"slices"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
)

// runDuePlans is a compaction worker's step. It runs plans until none is left for it.
func (c *compactor) runDuePlans() error {
	for !c.db.closed.Load() {
		var ran bool
		err := catch(func() (err error) {
			ran, err = c.runNextPlan()
			return err
		})
		switch {
		case errors.Is(err, compaction.ErrStopped):
			return nil // whoever stopped it wakes the workers again
		case errors.Is(err, ErrCorrupt) && c.quarantine(err):
			continue
		}
		c.noteResult(ran, err)
		if !ran || err != nil {
			return err
		}
	}
	return nil
}

// noteResult sets the error that Stats reports. A worker that found nothing to do
// does not clear it while another may be trying the failed plan again.
func (c *compactor) noteResult(ran bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if ran || err != nil || len(c.running) == 0 {
		c.db.stats.setCompactionError(err)
	}
}

// quarantine keeps the table that err names out of later plans, so that they do
// not fail on it again and again. It returns false if err names no table, or one
// that is in quarantine already.
func (c *compactor) quarantine(err error) bool {
	num, ok := files.DamagedTable(err)
	c.mu.Lock()
	defer c.mu.Unlock()
	if f := c.facts[num]; !ok || f != nil && f.Damaged {
		return false
	}
	c.facts[num] = &compaction.Facts{Damaged: true}
	c.db.opts.Logger.Error("a damaged table is left out of compaction", "error", err)
	c.db.stats.setDamage(err)
	return true
}

// runNextPlan runs one plan beside those of the other workers, if one is due.
func (c *compactor) runNextPlan() (ran bool, err error) {
	c.gate.RLock()
	defer c.gate.RUnlock()
	if c.db.closed.Load() || c.stop.Load() {
		return false, compaction.ErrStopped
	}
	p, err := c.startPlan()
	if p == nil {
		return false, err
	}
	failed := true
	defer func() { c.endPlan(p, failed) }()
	m := c.db.views.newMerge()
	m.Stop = &c.stop
	err = c.execute(p, m)
	stopped := errors.Is(err, compaction.ErrStopped)
	failed = err != nil && !stopped
	if p.Action == compaction.Rewrite {
		c.protected.Store(stopped)
	}
	return true, err
}

// startPlan returns a plan that now counts as running, or nil.
func (c *compactor) startPlan() (p *compaction.Plan, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.picks++
	p = c.pick(c.picks)
	if p == nil && len(c.running) == 0 {
		p, err = c.idleScan()
	}
	if p == nil {
		return nil, err
	}
	c.running = append(c.running, p)
	// Another worker may find another plan. But after a failure the workers would
	// only wake each other to fail again, with no pause.
	if !c.failing {
		c.schedule()
	}
	return p, nil
}

func (c *compactor) endPlan(p *compaction.Plan, failed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running = slices.DeleteFunc(c.running, func(other *compaction.Plan) bool { return other == p })
	c.failing = failed
}

// pick returns the most urgent plan, or nil. window chooses the part of each level
// that it looks at, and zero means all. The caller holds mu.
func (c *compactor) pick(window uint) *compaction.Plan {
	d := c.db
	v := d.views.version()
	if len(v.Runs) < 2 {
		c.readAmpCost.Store(0)
	}
	m := d.views.newMerge()
	seq := d.lastSeq()
	s := compaction.State{
		Version:   v,
		TableSize: d.opts.tableSize(),
		Facts:     c.facts,
		Running:   c.running,
		Window:    window,
		Snapshots: m.Snapshots,
		Now:       m.Now,
		ReadWaste: c.readAmpCost.Load(),
		Quiet:     seq == c.pickedAt,
	}
	c.pickedAt = seq
	return s.Pick()
}

// runPlan runs p for a caller that has paused the workers.
func (c *compactor) runPlan(p *compaction.Plan, m compaction.Merge) error {
	err := c.execute(p, m)
	if errors.Is(err, compaction.ErrStopped) {
		return ErrClosed
	}
	return err
}

// execute writes p's tables and commits them. The caller holds gate.
func (c *compactor) execute(p *compaction.Plan, m compaction.Merge) error {
	d := c.db
	if err := d.versions.ensureManifest(); err != nil {
		return err
	}
	start := time.Now()
	edit, err := p.Run(d.store, d.views.version(), m, d.newOutput(d.dir), d.opts.tableSize())
	if err != nil {
		return err
	}
	if p.To == 0 && p.Action == compaction.Rewrite {
		// Its inputs are from before Open, and may not be the newest in level 0.
		for _, t := range edit.Added {
			t.Props = nil
		}
	}
	if err := d.versions.commit(versionChange{edit: edit, compaction: true}); err != nil {
		return err
	}
	c.noteCommitted(p, edit, time.Since(start))
	return nil
}

// noteCommitted updates the facts and the counters after a plan's commit.
func (c *compactor) noteCommitted(p *compaction.Plan, edit *manifest.Edit, took time.Duration) {
	d := c.db
	removed := difference(edit.Removed, edit.Added)
	c.forget(removed)
	read := manifest.TotalSize(removed)
	written := manifest.TotalSize(difference(edit.Added, edit.Removed))
	repaid := min(c.readAmpCost.Load(), max(p.ForReads, written))
	c.readAmpCost.Add(-repaid)
	d.opts.Logger.Debug("compacted", "from", p.From, "to", p.To, "tables", len(edit.Removed), "read", read, "written", written, "took", took)
	if p.Action == compaction.Rewrite {
		d.stats.addCompaction(p.To, read, written, took)
	} else {
		d.stats.addMove()
	}
}
