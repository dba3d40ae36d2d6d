package manifest

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
)

// Apply returns the version after e. It fails if tables would overlap.
func (v *Version) Apply(e *Edit) (*Version, error) {
	next := &Version{Order: v.Order, level0: v.level0, byLevel: v.byLevel}
	for level := range Levels {
		removed := inLevel(e.Removed, level)
		added := inLevel(e.Added, level)
		if len(removed)+len(added) == 0 {
			continue
		}
		for _, t := range added {
			if compareBounds(v.Order, t.Smallest, t.Largest) > 0 {
				return nil, fmt.Errorf("table %d ends before it begins", t.Num)
			}
		}
		if level == 0 {
			next.level0 = append(without(v.level0, removed), added...)
			slices.SortFunc(next.level0, func(a, b *Table) int { return cmp.Compare(b.Num, a.Num) })
			continue
		}
		run, err := v.byLevel[level].apply(removed, added)
		if err != nil {
			return nil, err
		}
		next.byLevel[level] = run
	}
	for i := range next.level0 {
		next.Runs = append(next.Runs, NewRun(v.Order, 0, next.level0[i:i+1]))
	}
	for _, r := range next.byLevel[1:] {
		if r.Len() > 0 {
			next.Runs = append(next.Runs, r)
		}
	}
	return next, nil
}

func inLevel(placed []Placed, level int) (tables []*Table) {
	for _, t := range placed {
		if t.Level == level {
			tables = append(tables, t.Table)
		}
	}
	return tables
}

// without returns a copy of tables that lacks those numbered as in removed.
func without(tables, removed []*Table) []*Table {
	gone := make(map[files.Num]bool, len(removed))
	for _, t := range removed {
		gone[t.Num] = true
	}
	return slices.DeleteFunc(slices.Clone(tables), func(t *Table) bool { return gone[t.Num] })
}

func compareBounds(order keys.Order, a, b Bound) int {
	return cmp.Or(order.Compare(a.Key, b.Key), cmp.Compare(b.Trailer, a.Trailer))
}

// apply returns the run after a change. It looks only at the stretch of tables
// that the change touches, since a level may have very many.
func (r *Run) apply(removed, added []*Table) (*Run, error) {
	start, end := r.stretch(slices.Concat(removed, added))
	old := r.Slice(start, end)
	staying := without(old, removed)
	if len(old)-len(staying) < len(removed) { // some are known only by their number
		start = 0
		end = r.Len()
		old = r.Slice(start, end)
		staying = without(old, removed)
	}
	fresh := append(staying, added...)
	slices.SortFunc(fresh, func(a, b *Table) int { return compareBounds(r.order, a.Smallest, b.Smallest) })
	next := r.splice(start, end, fresh)
	changed := next.Slice(max(0, start-1), min(start+len(fresh)+1, next.Len()))
	for i := 1; i < len(changed); i++ {
		if compareBounds(r.order, changed[i-1].Largest, changed[i].Smallest) >= 0 {
			return nil, fmt.Errorf("tables %d and %d overlap in level %d", changed[i-1].Num, changed[i].Num, r.Level)
		}
	}
	return next, nil
}

// stretch returns the positions between which the changed tables lie, or would.
func (r *Run) stretch(changed []*Table) (start, end int) {
	start = r.Len()
	for _, t := range changed {
		from, to := r.Span(t.Smallest.Key, t.Largest.Key)
		start = min(start, from)
		end = max(end, to)
	}
	return start, end
}
