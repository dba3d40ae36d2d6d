package db

import (
	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// Compact compacts the keys in the range [from, to) now, and returns when that is
// done. A nil from or to leaves that end of the range open. A program seldom needs
// it, since compaction also runs in the background.
//
// It moves the keys to the last level, joins small tables, and frees the space of
// overwritten, deleted and expired data that no snapshot needs. Reads and writes go
// on meanwhile. It needs free disk space for a copy of level 0 and about six more
// tables.
func (d *DB) Compact(from, to []byte) error {
	if err := d.Flush(); err != nil {
		return err
	}
	return d.compactor.compactRange(keys.Range{From: from, To: to}, d.views.newMerge)
}

// A step of a Compact rewrites at most maxStepTables of the level below. An upper
// table that covers more is first cut into pieces that cover pieceTables each.
const maxStepTables, pieceTables = 6, 4

const lastLevel = manifest.Levels - 1

// rangeCompaction is one call of Compact. It runs with the workers paused.
type rangeCompaction struct {
	db     *DB
	bounds keys.Range
	rules  func() compaction.Merge
	fresh  files.Num // from this number on, tables below level 0 are its own work
}

// compactRange rewrites every table that overlaps bounds. It calls rules for each
// merge.
func (c *compactor) compactRange(bounds keys.Range, rules func() compaction.Merge) error {
	d := c.db
	c.pause()
	defer c.resume()
	if d.closed.Load() {
		return ErrClosed
	}
	job := rangeCompaction{db: d, bounds: bounds, rules: rules, fresh: d.versions.nextFileNum()}
	if err := job.emptyLevel0(); err != nil {
		return err
	}
	for level := 1; level <= lastLevel; level++ {
		if err := job.walk(level); err != nil {
			return err
		}
	}
	return nil
}

func (c *rangeCompaction) version() *manifest.Version { return c.db.views.version() }

func (c *rangeCompaction) touches(t *manifest.Table) bool {
	return c.db.order.Touches(c.bounds, t.Smallest.Key, t.Largest.Key)
}

func (c *rangeCompaction) tableSize(level int) int64 {
	return compaction.TableSize(c.version(), level, c.db.opts.tableSize())
}

func (c *rangeCompaction) tooWide(p *compaction.Plan) bool {
	return manifest.TotalSize(p.Lower) > maxStepTables*c.tableSize(p.To)
}

// run carries out one step, and removes the tables that it has replaced.
func (c *rangeCompaction) run(p *compaction.Plan) error {
	p.MaxOverlap = pieceTables * c.tableSize(compaction.Below(c.version(), p.To))
	defer c.db.deleter.deleteNow()
	return c.db.compactor.runPlan(p, c.rules())
}

func (c *rangeCompaction) emptyLevel0() error {
	v := c.version()
	for _, t := range v.Tables(0) {
		if c.touches(t) {
			p := compaction.NewPlan(v, 0, compaction.Below(v, 0), nil)
			if c.tooWide(p) && p.To > 1 {
				p = compaction.NewPlan(v, 0, p.To-1, nil)
			}
			return c.run(p)
		}
	}
	return nil
}

// walk takes a level's tables in key order, a few at a time.
func (c *rangeCompaction) walk(level int) error {
	var done *manifest.Table // the last that it has dealt with
	for {
		run := c.version().Run(level)
		next := c.nextTable(run, done)
		if !c.touchesAt(run, next) {
			return nil
		}
		var p *compaction.Plan
		if level == lastLevel {
			p = c.planInPlace(run, next)
		} else {
			p = c.planDown(run, next)
		}
		if p == nil {
			done = run.At(next)
			continue
		}
		if err := c.run(p); err != nil {
			return err
		}
		if p.To == lastLevel || p.To > level { // otherwise its pieces are next
			done = p.Upper[len(p.Upper)-1]
		}
		if err := c.compactLevel0Backlog(level); err != nil {
			return err
		}
	}
}

// nextTable returns the position of the first table after done, or with no done,
// of the first that does not end before the bounds.
func (c *rangeCompaction) nextTable(run *manifest.Run, done *manifest.Table) int {
	if done == nil {
		if c.bounds.From == nil {
			return 0
		}
		return run.Search(c.bounds.From)
	}
	i := run.Search(done.Largest.Key)
	for i < run.Len() && c.db.order.Compare(run.At(i).Largest.Key, done.Largest.Key) == 0 {
		i++
	}
	return i
}

// touchesAt reports whether run has a table at position i, and it touches the bounds.
func (c *rangeCompaction) touchesAt(run *manifest.Run, i int) bool {
	return i < run.Len() && c.touches(run.At(i))
}

// planDown plans to merge a few tables from start on into the level below, or to cut
// the first into pieces.
func (c *rangeCompaction) planDown(run *manifest.Run, start int) *compaction.Plan {
	v := c.version()
	level := run.Level
	to := compaction.Below(v, level)
	first := run.Slice(start, start+1)
	p := compaction.NewPlan(v, level, to, first)
	if c.tooWide(p) && first[0].Num < c.fresh {
		return compaction.NewPlan(v, level, level, first)
	}
	for last := start + 1; c.touchesAt(run, last); last++ {
		wider := compaction.NewPlan(v, level, to, []*manifest.Table{first[0], run.At(last)})
		if manifest.TotalSize(wider.Upper)+manifest.TotalSize(wider.Lower) > maxStepTables*c.tableSize(to) {
			break
		}
		p = wider
	}
	return p
}

// planInPlace plans to rewrite as one table the one at start and those after it
// that fit. It returns nil if that is only a table that it has just written.
func (c *rangeCompaction) planInPlace(run *manifest.Run, start int) *compaction.Plan {
	target := c.tableSize(lastLevel)
	finished := func(t *manifest.Table) bool { return t.Num >= c.fresh && t.Size >= target/2 }
	first := run.At(start)
	size := first.Size
	end := start + 1
	for ; c.touchesAt(run, end) && !finished(run.At(end)) && size+run.At(end).Size <= target; end++ {
		size += run.At(end).Size
	}
	if finished(first) || end == start+1 && first.Num >= c.fresh {
		return nil
	}
	return compaction.NewPlan(c.version(), lastLevel, lastLevel, run.Slice(start, end))
}

// compactLevel0Backlog compacts level 0 if it has grown enough to slow writers,
// since the workers are paused. The result stays above level, which is being walked:
// writes in ascending order could otherwise refill that level for ever.
func (c *rangeCompaction) compactLevel0Backlog(level int) error {
	v := c.version()
	if level == 1 || compaction.Backlog(v) < paceFrom {
		return nil
	}
	return c.run(compaction.NewPlan(v, 0, min(compaction.Below(v, 0), level-1), nil))
}
