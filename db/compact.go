package db

import (
	"errors"
	"slices"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
)

// compact is a compaction worker's step: it runs plans until none is left for it.
func (d *DB) compact() error {
	for !d.closed.Load() {
		var busy bool
		err := catch(func() (err error) {
			busy, err = d.compactOnce()
			return err
		})
		switch {
		case errors.Is(err, compaction.ErrStopped):
			return nil // whoever stopped it wakes the workers again
		case errors.Is(err, ErrCorrupt) && d.quarantine(err):
			continue
		}
		d.noteCompaction(busy, err)
		if !busy || err != nil {
			return err
		}
	}
	return nil
}

// noteCompaction keeps the error that Stats reports. A worker that found nothing
// to do leaves it be while another may be trying the failed plan again.
func (d *DB) noteCompaction(busy bool, err error) {
	c := &d.compacting
	c.mu.Lock()
	defer c.mu.Unlock()
	if !busy && err == nil && len(c.running) > 0 {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !errors.Is(d.mu.compactErr, ErrCorrupt) { // damage does not pass
		d.mu.compactErr = err
	}
}

// quarantine keeps the table that err blames out of later plans, so that they
// do not fail on it again and again. It reports whether that is news.
func (d *DB) quarantine(err error) bool {
	num, ok := files.DamagedTable(err)
	c := &d.compacting
	c.mu.Lock()
	defer c.mu.Unlock()
	if f := c.facts[num]; !ok || f != nil && f.Damaged {
		return false
	}
	c.facts[num] = &compaction.Facts{Damaged: true}
	d.opts.Logger.Error("a damaged table is left out of compaction", "error", err)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mu.compactErr = err
	return true
}

// compactOnce runs one plan beside the other workers', if there is one.
func (d *DB) compactOnce() (busy bool, err error) {
	c := &d.compacting
	c.gate.RLock()
	defer c.gate.RUnlock()
	if d.closed.Load() || c.stop.Load() {
		return false, compaction.ErrStopped
	}
	p, err := d.startPlan()
	if p == nil {
		return false, err
	}
	failed := true
	defer func() { d.endPlan(p, failed) }()
	m := d.newMerge()
	m.Stop = &c.stop
	err = d.carryOut(p, m)
	stopped := errors.Is(err, compaction.ErrStopped)
	failed = err != nil && !stopped
	if p.Action == compaction.Rewrite {
		c.protected.Store(stopped)
	}
	return true, err
}

// startPlan returns a plan that now counts as running, or nil.
func (d *DB) startPlan() (p *compaction.Plan, err error) {
	c := &d.compacting
	c.mu.Lock()
	defer c.mu.Unlock()
	c.picks++
	p = d.pick(c.picks)
	if p == nil && len(c.running) == 0 {
		p, err = d.idleScan()
	}
	if p == nil {
		return nil, err
	}
	c.running = append(c.running, p)
	// Another worker may find another plan. After a failure they would only wake
	// each other to fail again, with no pause.
	if !c.failing {
		c.wake.raise()
	}
	return p, nil
}

func (d *DB) endPlan(p *compaction.Plan, failed bool) {
	c := &d.compacting
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running = slices.DeleteFunc(c.running, func(other *compaction.Plan) bool { return other == p })
	c.failing = failed
}

// pick returns the most urgent plan. glance is as in compaction.State. The caller
// holds compacting.mu.
func (d *DB) pick(glance uint) *compaction.Plan {
	c, v := &d.compacting, d.view.Load().version
	if len(v.Runs) < 2 {
		d.readAmpCost.Store(0)
	}
	m, seq := d.newMerge(), d.lastSeq()
	s := compaction.State{Version: v, TableSize: d.opts.tableSize(), Facts: c.facts, Running: c.running, Glance: glance,
		Snapshots: m.Snapshots, Now: m.Now, ReadWaste: d.readAmpCost.Load(), Quiet: seq == c.pickedAt}
	c.pickedAt = seq
	return s.Pick()
}

// runPlan runs p for a caller that has shut out the workers.
func (d *DB) runPlan(p *compaction.Plan, m compaction.Merge) error {
	err := d.carryOut(p, m)
	if errors.Is(err, compaction.ErrStopped) {
		return ErrClosed
	}
	return err
}

func (d *DB) carryOut(p *compaction.Plan, m compaction.Merge) error {
	if err := d.ensureManifest(); err != nil {
		return err
	}
	start := time.Now()
	edit, err := p.Run(d.store, d.view.Load().version, m, d.newOutput(d.dir), d.opts.tableSize())
	if err != nil {
		return err
	}
	if p.To == 0 && p.Action == compaction.Rewrite {
		// Its inputs are from before Open, and may not be the newest in level 0.
		for _, t := range edit.Added {
			t.Props = nil
		}
	}
	if err := d.commit(change{edit: edit, compaction: true}); err != nil {
		return err
	}
	d.account(p, edit, time.Since(start))
	return nil
}

// account follows the commit of a plan.
func (d *DB) account(p *compaction.Plan, edit *manifest.Edit, took time.Duration) {
	removed := difference(edit.Removed, edit.Added)
	d.compacting.forget(removed)
	read := manifest.TotalSize(removed)
	written := manifest.TotalSize(difference(edit.Added, edit.Removed))
	d.readAmpCost.Add(-min(d.readAmpCost.Load(), max(p.ForReads, written)))
	d.opts.Logger.Debug("compacted", "from", p.From, "to", p.To, "tables", len(edit.Removed), "read", read, "written", written, "took", took)
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := &d.mu.stats; p.Action == compaction.Rewrite {
		s.Compactions++
		s.Levels[p.To].BytesRead += read
		s.Levels[p.To].BytesWritten += written
		s.Levels[p.To].CompactionTime += took
	} else {
		s.Moves++
	}
}
