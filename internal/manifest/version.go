// Package manifest keeps track of which tables make up a database.
//
// A Version is the set of tables at one moment. The MANIFEST is a record log
// of edits that lead to the latest one, and CURRENT names the MANIFEST.
package manifest

import (
	"iter"

	"github.com/dashkv/dashkv/internal/btree"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/sstable"
)

// Levels is the number of levels.
const Levels = 7

// Table describes a table file. It does not change once it is in a Version.
type Table struct {
	Num               files.Num
	Size              int64
	Smallest, Largest Bound
	// Props is set if this process wrote the table. It is not in the MANIFEST.
	Props *sstable.Properties
}

// Bound is a table's first or last entry, without its value.
type Bound struct {
	Key []byte
	keys.Trailer
}

// Run is a list of tables in key order that do not overlap. dashkv never
// splits a key's versions between two of them, but LevelDB may.
type Run struct {
	Level  int
	Tables []*Table
	Size   int64
	order  keys.Order
	tree   btree.Tree // of each table's largest key
}

// NewRun indexes tables, which it keeps.
func NewRun(order keys.Order, level int, tables []*Table) *Run {
	largest := func(i int) []byte { return tables[i].Largest.Key }
	return &Run{level, tables, TotalSize(tables), order,
		btree.Build(order, len(tables), largest, make([]uint64, btree.Words(len(tables))))}
}

// TotalSize adds up the tables' sizes.
func TotalSize(tables []*Table) (size int64) {
	for _, t := range tables {
		size += t.Size
	}
	return size
}

// Search returns the position of the first table that ends at or after key.
func (r *Run) Search(key []byte) int {
	if len(r.Tables) != 1 {
		return r.tree.Search(key)
	}
	if r.order.Compare(r.Tables[0].Largest.Key, key) < 0 { // as for each table of level 0
		return 1
	}
	return 0
}

// Overlapping returns the tables that touch the keys from smallest to largest.
func (r *Run) Overlapping(smallest, largest []byte) []*Table {
	start, end := r.span(smallest, largest)
	return r.Tables[start:end:end]
}

func (r *Run) span(smallest, largest []byte) (start, end int) {
	start = r.Search(smallest)
	for end = start; end < len(r.Tables) && r.order.Compare(r.Tables[end].Smallest.Key, largest) <= 0; {
		end++
		if end == start+2 { // there may be thousands
			end = max(end, r.Search(largest))
		}
	}
	return start, end
}

// Version is immutable.
type Version struct {
	Order keys.Order
	// Levels holds level 0 from the newest table to the oldest, which is by
	// descending number, and the other levels in key order.
	Levels [Levels][]*Table
	// Runs lists what a read must consult, newest first: each table of level 0,
	// then each other level that has any.
	Runs []*Run

	byLevel [Levels]*Run // all but level 0
}

// NewVersion returns a version with no tables.
func NewVersion(order keys.Order) *Version {
	v := &Version{Order: order}
	for level := 1; level < Levels; level++ {
		v.byLevel[level] = NewRun(order, level, nil)
	}
	return v
}

// RunsAt returns Runs without the first ones, as far as those are known to hold
// only entries after seq.
func (v *Version) RunsAt(seq keys.SeqNum) []*Run {
	runs := v.Runs
	for len(runs) > 0 && runs[0].Level == 0 && runs[0].Tables[0].Props != nil && runs[0].Tables[0].Props.MinSeq > seq {
		runs = runs[1:]
	}
	return runs
}

// Run returns a level other than 0.
func (v *Version) Run(level int) *Run { return v.byLevel[level] }

// Size returns the bytes in a level.
func (v *Version) Size(level int) int64 {
	if level == 0 {
		return TotalSize(v.Levels[0])
	}
	return v.byLevel[level].Size
}

// All yields every table, from level 0 down.
func (v *Version) All() iter.Seq[Placed] {
	return func(yield func(Placed) bool) {
		for level, tables := range v.Levels {
			for _, t := range tables {
				if !yield(Placed{level, t}) {
					return
				}
			}
		}
	}
}

// Covers reports whether key lies within any table of the given runs.
func Covers(runs []*Run, key []byte) bool {
	for _, r := range runs {
		if len(r.Overlapping(key, key)) > 0 {
			return true
		}
	}
	return false
}
