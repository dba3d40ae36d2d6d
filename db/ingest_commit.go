package db

import (
	"errors"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/manifest"
)

// Lookups trust a key's newer entries to lie above its older ones. So an ingested
// table goes to the deepest level that has a gap for it, above every run that has
// a key within its bounds. At worst that is level 0, which can take only a few
// tables before it slows reads and writes. For more, the ingest first moves what
// is in its way further down.
const (
	maxIngestedInLevel0 = 4
	// emptyUpperLevels empties the levels above this one: level 1 for the ingest, and
	// level 2 for the writes that arrive meanwhile.
	firstUntouchedLevel = 3
)

var (
	errOvertaken  = errors.New("later writes lie among the ingested keys")
	errLevel0Full = errors.New("the upper levels are in the way of an ingest")
)

// commit makes the tables part of the database.
//
// If the ingest has been overtaken, its entries would pass for older than some that
// they must replace. That does no harm where its tables meet no other key.
// Otherwise they are written again, and meanwhile no other ingest can commit.
func (g *ingestion) commit() error {
	d := g.db
	d.bulkMu.Lock()
	defer d.bulkMu.Unlock()
	for {
		err := g.commitBetweenCompactions()
		if !errors.Is(err, errOvertaken) {
			return err
		}
		if err := g.renumber(); err != nil {
			return err
		}
	}
}

func (g *ingestion) commitBetweenCompactions() error {
	d := g.db
	d.compactor.pause()
	defer d.compactor.resume()
	for emptied := false; ; emptied = true {
		// This leaves the last step little to flush.
		if d.views.memtablesAreLarge() {
			if err := d.Flush(); err != nil {
				return err
			}
		}
		err := d.writes.withEmptyMemtable(func() error { return g.lastStep(emptied) })
		if !errors.Is(err, errLevel0Full) {
			return err
		}
		if err := d.compactor.emptyUpperLevels(); err != nil {
			return err
		}
	}
}

// lastStep places and commits the tables. It runs under the write lock, with
// compaction paused. emptied says that emptyUpperLevels has been tried.
func (g *ingestion) lastStep(emptied bool) error {
	d := g.db
	overtaken := d.lastSeq() >= g.seq
	edit, alone, err := g.place()
	switch {
	case err != nil:
		return err
	case overtaken && !alone:
		return errOvertaken
	case d.overfillsLevel0(edit) && !emptied:
		return errLevel0Full
	case d.overfillsLevel0(edit):
		if err := d.compactor.mergeLevelDown(0, firstUntouchedLevel-1, 0); err != nil {
			return err
		}
		edit, _, err = g.place()
		if err != nil {
			return err
		}
	}
	if err := d.makeNewest(edit.Added); err != nil {
		return err
	}
	if g.expiring {
		if err := d.needFormat2(); err != nil {
			return err
		}
	}
	smallest := g.tables[0].Smallest.Key
	largest := g.tables[len(g.tables)-1].Largest.Key
	g.tables = nil
	// A snapshot from after the overtaking would take the entries for its own.
	if err := d.writes.commitUnlogged(edit, max(g.seq, d.lastSeq()+1), overtaken); err != nil {
		return err
	}
	d.noteUnloggedThrough(smallest, largest)
	d.stats.addIngested(g.userBytes)
	return nil
}

// place gives each table its level. alone reports that none has another table's
// key within its bounds, or goes to level 0, where tables are ordered by age.
func (g *ingestion) place() (edit *manifest.Edit, alone bool, err error) {
	v := g.db.views.version()
	edit = new(manifest.Edit)
	alone = true
	for _, t := range g.tables {
		floor, err := g.db.highestLevelWithin(v, t)
		if err != nil {
			return nil, false, err
		}
		level := max(0, floor-1)
		for level > 0 && v.Run(level).Touches(t.Smallest.Key, t.Largest.Key) {
			level--
		}
		edit.Added = append(edit.Added, manifest.Placed{Level: level, Table: t})
		alone = alone && floor == manifest.Levels && level > 0
	}
	return edit, alone, nil
}

// highestLevelWithin returns the first level that has a key within t's bounds, or
// the number of levels.
func (d *DB) highestLevelWithin(v *manifest.Version, t *manifest.Table) (int, error) {
	smallest := t.Smallest.Key
	largest := t.Largest.Key
	for _, r := range v.Runs {
		for _, other := range r.Overlapping(smallest, largest) {
			next, err := d.keyAtOrAfter(other, smallest, largest)
			// Damage does not stop an ingest, which can lie above it.
			if errors.Is(err, ErrCorrupt) || err == nil && d.order.Compare(next, largest) <= 0 {
				return r.Level, nil
			} else if err != nil {
				return 0, err
			}
		}
	}
	return manifest.Levels, nil
}

// keyAtOrAfter returns a key of t that is not before key, which t must have: one up
// to limit, if there is one. It reads t only if the bounds do not tell. A nil limit
// is the empty key.
func (d *DB) keyAtOrAfter(t *manifest.Table, key, limit []byte) ([]byte, error) {
	switch {
	case d.order.Compare(t.Smallest.Key, key) >= 0:
		return t.Smallest.Key, nil
	case d.order.Compare(t.Largest.Key, limit) <= 0:
		return t.Largest.Key, nil
	}
	it := d.readTable(t)
	defer it.Close()
	if e := it.SeekGE(key); e != nil {
		return asBound(nil, e.Key), nil
	}
	return t.Largest.Key, it.Err()
}

func (d *DB) overfillsLevel0(edit *manifest.Edit) bool {
	count := 0
	for _, t := range edit.Added {
		if t.Level == 0 {
			count++
		}
	}
	return count > maxIngestedInLevel0 || count > 0 && compaction.Backlog(d.views.version())+count > paceFrom
}

// emptyUpperLevels empties the upper levels. Writes go on meanwhile.
func (c *compactor) emptyUpperLevels() error {
	d := c.db
	for level := range firstUntouchedLevel {
		if err := c.mergeLevelDown(level, firstUntouchedLevel, 8*d.opts.tableSize()); err != nil {
			return err
		}
	}
	return nil
}

// mergeLevelDown merges a level into the next one that has tables. If that would
// rewrite more than affordable bytes there, the target is the empty level just above
// instead, but never a level above highest. The caller has paused the workers.
func (c *compactor) mergeLevelDown(level, highest int, affordable int64) error {
	d := c.db
	v := d.views.version()
	if v.Count(level) == 0 {
		return nil
	}
	to := compaction.Below(v, level)
	p := compaction.NewPlan(v, level, to, v.Tables(level))
	if to > highest && manifest.TotalSize(p.Lower) > affordable {
		p = compaction.NewPlan(v, level, to-1, v.Tables(level))
	}
	return c.runPlan(p, d.views.newMerge())
}

// makeNewest gives the tables that are bound for level 0 the highest numbers there,
// because that is what orders it. No flush may be under way.
func (d *DB) makeNewest(added []manifest.Placed) error {
	level0 := d.views.version().Tables(0)
	renamed := false
	for _, t := range added {
		if t.Level > 0 || len(level0) == 0 || t.Num > level0[0].Num {
			continue
		}
		num := d.versions.newFileNum()
		if err := d.fs.Rename(d.tablePath(t.Num), d.tablePath(num)); err != nil {
			d.deleter.add(d.tablePath(num)) // it may have been renamed all the same
			return err
		}
		t.Num = num
		renamed = true
	}
	if !renamed {
		return nil
	}
	return d.fs.SyncDir(d.dir)
}
