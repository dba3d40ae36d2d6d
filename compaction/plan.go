package compaction

import (
	"slices"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// Action is how a plan is carried out.
type Action uint8

// The actions.
const (
	Rewrite Action = iota // merge Upper and Lower into new tables
	Move                  // give Upper a new level, reading nothing
	Drop                  // forget Upper, which has all expired
)

// Plan is one compaction. No level between From and To has any table. If they
// are equal, Upper is rewritten in place. In level 0 it must then be the newest
// tables, and no flush may run meanwhile, since numbers there follow age.
type Plan struct {
	Action       Action
	From, To     int
	Upper, Lower []*manifest.Table
	// ForReads is the part of State.ReadWaste that the plan spends.
	ForReads int64
	// MaxOverlap, unless it is zero, ends each new table once its keys have passed
	// that many bytes of the level below.
	MaxOverlap int64
}

// span returns the smallest and largest key that the plan may touch.
func (p *Plan) span(order keys.Order) (smallest, largest []byte) {
	upper := p.Upper
	if p.From > 0 {
		upper = ends(upper)
	}
	return span(order, upper, ends(p.Lower))
}

// ends returns the first and last of some tables.
func ends(tables []*manifest.Table) []*manifest.Table {
	if len(tables) <= 2 {
		return tables
	}
	return []*manifest.Table{tables[0], tables[len(tables)-1]}
}

// collides reports whether two plans share both a level and a key. If they do
// not, neither reads a table that the other removes, their outputs cannot overlap,
// and neither moves a key past the other's versions of it.
func (p *Plan) collides(other *Plan, order keys.Order) bool {
	if p.To < other.From || other.To < p.From {
		return false
	}
	smallest, largest := p.span(order)
	otherSmallest, otherLargest := other.span(order)
	return order.Compare(smallest, otherLargest) <= 0 && order.Compare(otherSmallest, largest) <= 0
}

// size returns the most that the plan reads.
func (p *Plan) size() int64 { return manifest.TotalSize(p.Upper) + manifest.TotalSize(p.Lower) }

// NewPlan returns the plan that takes the given tables from one level to
// another, together with all those that must go along.
func NewPlan(v *manifest.Version, from, to int, upper []*manifest.Table) *Plan {
	p := &Plan{From: from, To: to, Upper: v.Tables(0)}
	if from > 0 {
		p.Upper = overlapping(v, from, upper)
	}
	if from != to {
		p.Lower = overlapping(v, to, p.Upper)
	}
	return p
}

// overlapping returns the tables of a level that touch the span of others. It
// never parts a key's versions, or the older ones could end up on top.
func overlapping(v *manifest.Version, level int, others []*manifest.Table) []*manifest.Table {
	run := v.Run(level)
	start, end := run.Span(span(v.Order, others))
	if start == end {
		return nil
	}
	for start > 0 && shareKey(run.At(start-1), run.At(start)) {
		start--
	}
	for end < run.Len() && shareKey(run.At(end-1), run.At(end)) {
		end++
	}
	return run.Slice(start, end)
}

// span returns the smallest and largest key in at least one table.
func span(order keys.Order, lists ...[]*manifest.Table) (smallest, largest []byte) {
	first := true
	for _, list := range lists {
		for _, t := range list {
			if first || order.Compare(t.Smallest.Key, smallest) < 0 {
				smallest = t.Smallest.Key
			}
			if first || order.Compare(t.Largest.Key, largest) > 0 {
				largest = t.Largest.Key
			}
			first = false
		}
	}
	return smallest, largest
}

func sorted(order keys.Order, tables []*manifest.Table) []*manifest.Table {
	return slices.SortedStableFunc(slices.Values(tables), func(a, b *manifest.Table) int {
		return order.Compare(a.Smallest.Key, b.Smallest.Key)
	})
}

// disjoint reports whether no two of the tables can hold the same key.
func disjoint(order keys.Order, tables []*manifest.Table) bool {
	tables = sorted(order, tables)
	for i := 1; i < len(tables); i++ {
		if order.Compare(tables[i-1].Largest.Key, tables[i].Smallest.Key) >= 0 {
			return false
		}
	}
	return true
}

// Below returns the first level under the given one that has tables, or the
// last level.
func Below(v *manifest.Version, level int) int {
	for level = min(level+1, lastLevel); level < lastLevel && v.Count(level) == 0; {
		level++
	}
	return level
}
