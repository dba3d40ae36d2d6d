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
// are equal, Upper is rewritten in place.
type Plan struct {
	Action       Action
	From, To     int
	Upper, Lower []*manifest.Table
	// ForReads is the part of State.ReadWaste that the plan spends.
	ForReads int64
}

// size returns the most that the plan reads.
func (p *Plan) size() int64 { return manifest.TotalSize(p.Upper) + manifest.TotalSize(p.Lower) }

// NewPlan returns the plan that takes the given tables from one level to
// another, together with all those that must go along.
func NewPlan(v *manifest.Version, from, to int, upper []*manifest.Table) *Plan {
	p := &Plan{From: from, To: to, Upper: v.Levels[0]}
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
	smallest, largest := span(v.Order, others)
	start := run.Search(smallest)
	end := start + len(run.Overlapping(smallest, largest))
	for start < end && joined(run.Tables, start) {
		start--
	}
	for start < end && joined(run.Tables, end) {
		end++
	}
	return run.Tables[start:end:end]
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
	for level = min(level+1, lastLevel); level < lastLevel && len(v.Levels[level]) == 0; {
		level++
	}
	return level
}
