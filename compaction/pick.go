// Package compaction decides what to compact, and does it.
//
// Levels fill from the last one up. The last level's size is what it is, each
// level above may hold a fanout-th of the one below, and level 0 compacts into
// the highest level that is worth having. So a small database has only level 0
// and the last, and nothing is rewritten just to pass through a level.
//
// Pick is a pure function of a State. A Plan then runs with no lock held.
package compaction

import (
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/sstable"
)

const (
	lastLevel = manifest.Levels - 1
	fanout    = 8

	// level0Trigger is how many tables level 0 gathers before it is compacted.
	// Filters keep them cheap to read, and each more saves rewriting.
	level0Trigger = 8

	// Reads may ask for a merge that rewrites up to this much per byte moved.
	maxReadRatio = 32
)

// State is all that Pick looks at.
type State struct {
	Version   *manifest.Version
	TableSize int64
	Facts     map[files.Num]*Facts // may lack any table
	Snapshots []Snapshot
	Now       keys.Millis
	// ReadWaste is what reads have lost to having several runs to consult, in
	// bytes that compaction could have rewritten in the same time.
	ReadWaste int64
	// Quiet says that nothing has been written since the last pick.
	Quiet bool
}

// Facts is what is known of a table beyond the MANIFEST.
type Facts struct {
	Props *sstable.Properties // nil if another program wrote it
	// Hides estimates the stored bytes beneath that its deletions cover.
	Hides int64
	// Damaged keeps it out of every plan that would read it.
	Damaged bool
}

// Pick returns the most urgent compaction, or nil.
func (s *State) Pick() *Plan {
	picks := []func() *Plan{s.byMuchGarbage, s.bySize, s.byGarbage, s.byReads}
	if s.Quiet && len(s.Version.Levels[0]) > 1 { // only readers are waiting
		picks = append([]func() *Plan{s.byReads}, picks...)
	}
	for _, pick := range picks {
		if p := pick(); p != nil {
			return s.sinkFirst(p)
		}
	}
	return nil
}

// Backlog returns how many tables level 0 has beyond those that start its
// compaction; before that it is negative. A large one counts twice, since it is
// slow to look into and to compact away.
func Backlog(v *manifest.Version) int {
	n := -level0Trigger
	for _, t := range v.Levels[0] {
		if n++; t.Size >= tables.LargeTable {
			n++
		}
	}
	return n
}

// targets returns each level's size limit, and the level that 0 compacts into.
func (s *State) targets() (limits [manifest.Levels]int64, base int) {
	for level := 1; level <= lastLevel; level++ {
		limits[lastLevel] = max(limits[lastLevel], s.Version.Size(level))
	}
	base = lastLevel
	for level := lastLevel - 1; level > 0; level-- {
		if limits[level] = limits[level+1] / fanout; limits[level] >= 2*s.TableSize {
			base = level
		}
	}
	return limits, min(base, Below(s.Version, 0))
}

// sinkFirst returns p, unless the deepest tables are not in the last level, as
// in a database from LevelDB. Then it moves them there, which costs no I/O.
func (s *State) sinkFirst(p *Plan) *Plan {
	v := s.Version
	for level := lastLevel - 1; level > 0; level-- {
		if len(v.Levels[level]) > 0 && len(v.Levels[level+1]) == 0 {
			return &Plan{Action: Move, From: level, To: level + 1, Upper: v.Levels[level]}
		}
	}
	return p
}

// plan returns nil if the plan would read a damaged table.
func (s *State) plan(from, to int, upper ...*manifest.Table) *Plan {
	p := NewPlan(s.Version, from, to, upper)
	damaged := func(t *manifest.Table) bool { return s.Facts[t.Num] != nil && s.Facts[t.Num].Damaged }
	if slices.ContainsFunc(p.Upper, damaged) || slices.ContainsFunc(p.Lower, damaged) {
		return nil
	}
	return p
}

// orMove turns p into a move if nothing needs merging. Small tables are merged
// all the same, or they would pile up.
func (s *State) orMove(p *Plan) *Plan {
	if p != nil && len(p.Lower) == 0 && (p.From > 0 || disjoint(s.Version.Order, p.Upper) &&
		p.size() >= int64(len(p.Upper))*s.TableSize/8) {
		p.Action = Move
	}
	return p
}

// bySize relieves the level that is furthest over its limit.
func (s *State) bySize() (best *Plan) {
	v := s.Version
	limits, base := s.targets()
	worst := 0.0
	if n := Backlog(v); n >= 0 || v.Size(0) >= 2*level0Trigger*s.TableSize {
		// If a damaged table is in the way, level 0 can still go above it.
		for to := base; best == nil && to > 0 && to >= base-1; to-- {
			best = s.plan(0, to)
		}
		if best != nil {
			worst = max(1, 1+float64(n)/level0Trigger)
		}
	}
	for level := 1; level < lastLevel; level++ {
		if score := float64(v.Size(level)) / float64(limits[level]+1); score > max(1, worst) {
			if p := s.cheapest(level); p != nil {
				best, worst = p, score
			}
		}
	}
	return s.orMove(best)
}

// cheapest plans to move down the table that rewrites least per byte moved.
func (s *State) cheapest(level int) (best *Plan) {
	cost := func(p *Plan) float64 { return float64(p.size()) / float64(manifest.TotalSize(p.Upper)+1) }
	for _, t := range s.Version.Levels[level] {
		if p := s.plan(level, level+1, t); p != nil && (best == nil || cost(p) < cost(best)) {
			best = p
		}
	}
	return best
}

// byReads merges the top of the tree into the level below, once reads have
// lost as much to it as that costs.
func (s *State) byReads() (p *Plan) {
	v := s.Version
	if s.ReadWaste <= 0 || len(v.Runs) < 2 {
		return nil
	}
	top := v.Runs[0].Level
	to := Below(v, top)
	whole := s.plan(top, to, v.Levels[top]...)
	if whole == nil {
		return nil
	}
	// Once writes have stopped, a merge of level 0 takes no time from them and
	// little from readers. If it is efficient, it waits only for a few reads.
	price := whole.size()
	efficient := price <= maxReadRatio*v.Size(top)
	if s.Quiet && top == 0 && efficient {
		price /= 64
	}
	if price > s.ReadWaste || !efficient && len(v.Levels[0]) < level0Trigger/2 {
		return nil
	}
	// A level goes a few tables at a time, so that level 0 is never kept waiting.
	if p = whole; top > 0 {
		p = s.plan(top, to, v.Levels[top][:min(4, len(v.Levels[top]))]...)
	}
	p.ForReads = p.size()
	return s.orMove(p)
}
