package db

import (
	"errors"
	"slices"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// compact is the compaction worker's step: it runs plans until none is left.
func (d *DB) compact() error {
	for !d.closed.Load() {
		d.compacting.Lock()
		busy, err := d.compactOnce()
		if !busy && err == nil {
			busy, err = d.survey()
		}
		d.compacting.Unlock()
		if errors.Is(err, ErrCorrupt) && d.quarantine(err) {
			continue
		}
		d.mu.Lock()
		if !errors.Is(d.mu.compactErr, ErrCorrupt) { // damage does not pass
			d.mu.compactErr = err
		}
		d.mu.Unlock()
		if !busy || err != nil {
			return err
		}
	}
	return nil
}

// quarantine keeps the table that err blames out of later plans, so that they
// do not fail on it again and again. It reports whether that is news.
func (d *DB) quarantine(err error) bool {
	num, ok := files.Blamed(err)
	d.compacting.Lock()
	defer d.compacting.Unlock()
	if f := d.compacting.facts[num]; !ok || f != nil && f.Damaged {
		return false
	}
	d.compacting.facts[num] = &compaction.Facts{Damaged: true}
	d.opts.Logger.Error("a damaged table is left out of compaction", "error", err)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mu.compactErr = err
	return true
}

// The functions below need the compacting lock. It keeps the current version's
// tables on disk and the caches up, so they need no view and pin no memtable.

func (d *DB) pick() *compaction.Plan {
	v := d.view.Load().version
	if len(v.Runs) < 2 {
		d.readWaste.Store(0)
	}
	m := d.newMerge()
	s := compaction.State{Version: v, TableSize: d.opts.tableSize(), Facts: d.compacting.facts,
		Snapshots: m.Snapshots, Now: m.Now, ReadWaste: d.readWaste.Load(), Quiet: d.lastSeq() == d.compacting.pickedAt}
	d.compacting.pickedAt = d.lastSeq()
	return s.Pick()
}

func (d *DB) compactOnce() (busy bool, err error) {
	p := d.pick()
	if p == nil {
		return false, nil
	}
	return true, d.runPlan(p, d.newMerge())
}

func (d *DB) runPlan(p *compaction.Plan, m compaction.Merge) error {
	if err := d.ensureManifest(); err != nil {
		return err
	}
	edit, err := p.Run(d.store, d.view.Load().version, m, d.newOutput(d.dir), d.opts.tableSize())
	if err == nil {
		err = d.commit(change{edit: edit})
	}
	if errors.Is(err, compaction.ErrStopped) {
		return ErrClosed
	} else if err != nil {
		return err
	}
	removed := difference(edit.Removed, edit.Added)
	for _, t := range removed {
		delete(d.compacting.facts, t.Num)
	}
	read, written := manifest.TotalSize(removed), manifest.TotalSize(difference(edit.Added, edit.Removed))
	d.readWaste.Add(-min(d.readWaste.Load(), max(p.ForReads, written)))
	d.opts.Logger.Debug("compacted", "from", p.From, "to", p.To, "tables", len(edit.Removed), "read", read, "written", written)
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := &d.mu.stats; p.Action == compaction.Rewrite {
		s.Compactions++
		s.Levels[p.To].BytesRead += read
		s.Levels[p.To].BytesWritten += written
	} else {
		s.Moves++
	}
	return nil
}

// Compact moves the keys from from up to, but not including, to into the last
// level, and frees the space of all that no snapshot needs there. A nil end is
// open. Reads and writes go on meanwhile.
func (d *DB) Compact(from, to []byte) error {
	if err := d.Flush(); err != nil {
		return err
	}
	defer d.tidy()
	return d.compactRange(keys.Range{From: from, To: to}, d.newMerge)
}

// compactRange rewrites every table that touches r, a few at a time, so that it
// needs little spare disk.
func (d *DB) compactRange(r keys.Range, rules func() compaction.Merge) error {
	const tablesAtOnce = 8
	d.compacting.Lock()
	defer d.compacting.Unlock()
	if d.closed.Load() {
		return ErrClosed
	}
	fresh := files.Num(d.nextFile.Load())
	for level := range manifest.Levels {
		for rest := r; ; {
			v := d.view.Load().version
			todo := slices.DeleteFunc(slices.Clone(v.Levels[level]), func(t *manifest.Table) bool {
				return !d.order.Touches(rest, t.Smallest.Key, t.Largest.Key) || level == manifest.Levels-1 && t.Num >= fresh
			})
			if len(todo) == 0 {
				break
			}
			if level == manifest.Levels-1 {
				todo = todo[:1]
			}
			todo = todo[:min(len(todo), tablesAtOnce)]
			if err := d.runPlan(compaction.NewPlan(v, level, compaction.Below(v, level), todo), rules()); err != nil {
				return err
			}
			if level == 0 {
				break
			}
			rest.From = todo[len(todo)-1].Largest.Key
			// Keep level 0 in check, or writers would be slowed to a crawl. It must
			// stay above this level, which ascending writes could refill for ever.
			if v = d.view.Load().version; level > 1 && compaction.Backlog(v) >= paceFrom {
				to := min(compaction.Below(v, 0), level-1)
				if err := d.runPlan(compaction.NewPlan(v, 0, to, nil), rules()); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
