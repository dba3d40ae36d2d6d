package manifest

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dashkv/dashkv/internal/btree"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
)

// Apply returns the version after e. It fails if tables would overlap.
func (v *Version) Apply(e *Edit) (*Version, error) {
	next := &Version{Order: v.Order, Levels: v.Levels, byLevel: v.byLevel}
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
			next.Levels[0] = append(without(v.Levels[0], removed), added...)
			slices.SortFunc(next.Levels[0], func(a, b *Table) int { return cmp.Compare(b.Num, a.Num) })
			continue
		}
		run, err := v.byLevel[level].apply(removed, added)
		if err != nil {
			return nil, err
		}
		next.byLevel[level] = run
		next.Levels[level] = run.Tables
	}
	for i := range next.Levels[0] {
		next.Runs = append(next.Runs, NewRun(v.Order, 0, next.Levels[0][i:i+1]))
	}
	for _, r := range next.byLevel[1:] {
		if len(r.Tables) > 0 {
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
// that the change touches, and copies the rest: a level may have very many.
func (r *Run) apply(removed, added []*Table) (*Run, error) {
	start, end := r.stretch(slices.Concat(removed, added))
	old := r.Tables[start:end]
	staying := without(old, removed)
	if len(old)-len(staying) < len(removed) { // some are known only by their number
		start = 0
		end = len(r.Tables)
		old = r.Tables
		staying = without(old, removed)
	}
	fresh := append(staying, added...)
	slices.SortFunc(fresh, func(a, b *Table) int { return compareBounds(r.order, a.Smallest, b.Smallest) })
	tables := slices.Concat(r.Tables[:start], fresh, r.Tables[end:])
	for i := max(1, start); i <= start+len(fresh) && i < len(tables); i++ {
		if compareBounds(r.order, tables[i-1].Largest, tables[i].Smallest) >= 0 {
			return nil, fmt.Errorf("tables %d and %d overlap in level %d", tables[i-1].Num, tables[i].Num, r.Level)
		}
	}
	largest := func(i int) []byte { return tables[i].Largest.Key }
	tree := r.tree.Splice(len(tables), start, len(r.Tables)-end, largest, make([]uint64, btree.Words(len(tables))))
	return &Run{r.Level, tables, r.Size - TotalSize(old) + TotalSize(fresh), r.order, tree}, nil
}

// stretch returns the positions between which the changed tables lie, or would.
func (r *Run) stretch(changed []*Table) (start, end int) {
	start = len(r.Tables)
	for _, t := range changed {
		from, to := r.span(t.Smallest.Key, t.Largest.Key)
		start = min(start, from)
		end = max(end, to)
	}
	return start, end
}
