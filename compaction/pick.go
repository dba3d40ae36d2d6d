// Package compaction decides what to compact, and does it.
//
// Levels fill from the last one up. The last level's size is what it is, each
// level above may hold a fanout-th of the one below, and level 0 compacts into
// the highest level that is worth having. So a small database has only level 0
// and the last, and nothing is rewritten just to pass through a level.
//
// Pick is a pure function of a State. A Plan then runs with no lock held, beside
// any others that share no level or no key with it.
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

	// fanout is the ratio between the sizes of two levels. With LevelDB's 10, a
	// large random fill writes 3% more.
	fanout = 8

	// level0Trigger is how many tables level 0 gathers before it is compacted.
	// Filters keep them cheap to read, and each more saves rewriting. With 4, a
	// random fill takes a sixth longer.
	level0Trigger = 8

	// A merge is efficient if it rewrites at most this much per byte moved. Reads
	// ask for no other, so they cannot wear the disk.
	maxRewriteRatio = 32

	// A pick in a window looks at this many tables of a level.
	pickWindow = 128
)

// State is all that Pick looks at.
type State struct {
	Version   *manifest.Version
	TableSize int64                // the least; see the function TableSize
	Facts     map[files.Num]*Facts // may lack any table
	Snapshots []Snapshot
	Now       keys.Millis
	// ReadWaste is what reads have lost to having several runs to consult, in
	// bytes that compaction could have rewritten in the same time.
	ReadWaste int64
	// Quiet says that nothing has been written since the last pick.
	Quiet bool
	// Running lists the plans that are under way.
	Running []*Plan
	// Window, unless it is zero, makes the cost of a pick independent of the
	// number of tables. Only one stretch of a long level is looked at, and
	// successive values take the stretches in turn.
	Window uint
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
	if s.Quiet && s.Version.Count(0) > 1 { // only readers are waiting
		picks = append([]func() *Plan{s.byReads}, picks...)
	}
	for _, pick := range picks {
		if p := pick(); p != nil {
			return s.moveToLastLevelFirst(s.withTinyNeighbours(p))
		}
	}
	return nil
}

// Backlog returns how many tables level 0 has beyond those that start its
// compaction; before that it is negative. A large one counts twice, since it is
// slow to look into and to compact away.
func Backlog(v *manifest.Version) int {
	n := -level0Trigger
	for _, t := range v.Tables(0) {
		n++
		if t.Size >= tables.LargeTable {
			n++
		}
	}
	return n
}

// targets returns each level's size limit, and the level that 0 compacts into.
func (s *State) targets() (limits [manifest.Levels]int64, base int) {
	limits[lastLevel] = largestLevel(s.Version)
	base = lastLevel
	for level := lastLevel - 1; level > 0; level-- {
		limits[level] = limits[level+1] / fanout
		if limits[level] >= 2*s.TableSize {
			base = level
		}
	}
	return limits, min(base, Below(s.Version, 0))
}

// moveToLastLevelFirst returns p, unless the deepest tables are not in the last level, as
// in a database from LevelDB. Then it moves them there, which costs no I/O.
func (s *State) moveToLastLevelFirst(p *Plan) *Plan {
	v := s.Version
	for level := lastLevel - 1; level > 0; level-- {
		if v.Count(level) > 0 && v.Count(level+1) == 0 {
			if sink := (&Plan{Action: Move, From: level, To: level + 1, Upper: v.Tables(level)}); !s.collides(sink) {
				return sink
			}
		}
	}
	return p
}

// plan returns nil if the plan may not run.
func (s *State) plan(from, to int, upper ...*manifest.Table) *Plan {
	if p := NewPlan(s.Version, from, to, upper); s.allows(p) {
		return p
	}
	return nil
}

// allows reports whether p reads no damaged table, and can run now.
func (s *State) allows(p *Plan) bool {
	damaged := func(t *manifest.Table) bool { return s.Facts[t.Num] != nil && s.Facts[t.Num].Damaged }
	return !s.collides(p) && !slices.ContainsFunc(p.Upper, damaged) && !slices.ContainsFunc(p.Lower, damaged)
}

func (s *State) collides(p *Plan) bool {
	return slices.ContainsFunc(s.Running, func(other *Plan) bool { return p.collides(other, s.Version.Order) })
}

// inWindow returns those of a level's tables that this pick looks at.
func (s *State) inWindow(run *manifest.Run) []*manifest.Table {
	if s.Window == 0 || run.Len() <= pickWindow {
		return run.Slice(0, run.Len())
	}
	stretches := uint(run.Len()+pickWindow-1) / pickWindow
	start := int(s.Window%stretches) * pickWindow
	return run.Slice(start, min(start+pickWindow, run.Len()))
}

// overlap returns the bytes in level to that a merge of all of level from would meet.
func (s *State) overlap(from, to int) int64 {
	v := s.Version
	outer := v.Tables(0)
	if from > 0 {
		run := v.Run(from)
		outer = []*manifest.Table{run.At(0), run.At(run.Len() - 1)}
	}
	below := v.Run(to)
	return below.SizeBetween(below.Span(span(v.Order, outer)))
}

// efficient reports whether merging all of one level into another is that.
func (s *State) efficient(from, to int) bool {
	return s.overlap(from, to) <= (maxRewriteRatio-1)*s.Version.Size(from)
}

// bySize relieves the level that is furthest over its limit.
func (s *State) bySize() (best *Plan) {
	v := s.Version
	limits, base := s.targets()
	worst := 0.0
	if n := Backlog(v); n >= 0 || v.Size(0) >= 2*level0Trigger*s.TableSize {
		best = s.emptyLevel0(base)
		if best != nil {
			worst = max(1, 1+float64(n)/level0Trigger)
		}
	}
	for level := 1; level < lastLevel; level++ {
		if score := float64(s.sizeAfterRunning(level)) / float64(limits[level]+1); score > max(1, worst) {
			if p := s.cheapest(level); p != nil {
				best, worst = p, score
			}
		}
	}
	return s.orMove(best)
}

// emptyLevel0 plans to merge level 0 into base. It stops one level short if a
// few writes would rewrite much, or if a damaged table is in the way.
func (s *State) emptyLevel0(base int) *Plan {
	if base > 1 && s.Version.Size(base) > s.TableSize && !s.efficient(0, base) {
		return s.plan(0, base-1)
	}
	p := NewPlan(s.Version, 0, base, nil)
	switch {
	case s.allows(p):
		return p
	case base > 1 && !s.collides(p):
		return s.plan(0, base-1)
	}
	return nil
}

// sizeAfterRunning leaves out the tables that are on their way down.
func (s *State) sizeAfterRunning(level int) int64 {
	size := s.Version.Size(level)
	for _, p := range s.Running {
		if p.From == level && p.To > level {
			size -= manifest.TotalSize(p.Upper)
		}
	}
	return size
}

// cheapest plans to move down the table that rewrites least per byte moved.
func (s *State) cheapest(level int) (best *Plan) {
	var least float64
	below := s.Version.Run(level + 1)
	for _, t := range s.inWindow(s.Version.Run(level)) {
		overlap := below.SizeBetween(below.Span(t.Smallest.Key, t.Largest.Key))
		cost := float64(overlap) / float64(t.Size+1)
		if best != nil && cost >= least {
			continue
		}
		if p := s.plan(level, level+1, t); p != nil {
			best = p
			least = cost
		}
	}
	return best
}

// byReads merges the top of the tree into the level below, once reads have
// lost as much to it as that costs.
func (s *State) byReads() *Plan {
	v := s.Version
	if s.ReadWaste <= 0 || len(v.Runs) < 2 {
		return nil
	}
	top := v.Runs[0].Level
	to := Below(v, top)
	if !s.efficient(top, to) {
		// Several tables of level 0 can still become one run, at their own price.
		if v.Count(0) < level0Trigger/2 || to == 1 {
			return nil
		}
		to--
	}
	// Once writes have stopped, a merge of level 0 takes no time from them and
	// little from readers. So it waits only for a few reads.
	price := v.Size(top) + s.overlap(top, to)
	if s.Quiet && top == 0 {
		price /= 64
	}
	if price > s.ReadWaste {
		return nil
	}
	// A level goes a few tables at a time, so that level 0 is never kept waiting.
	first := v.Runs[0].Slice(0, min(4, v.Runs[0].Len()))
	p := s.plan(top, to, first...)
	if p == nil {
		return nil
	}
	p.ForReads = p.size()
	return s.orMove(p)
}
