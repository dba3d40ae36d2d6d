// Package manifest keeps track of which tables make up a database.
//
// A Version is the set of tables at one moment. The MANIFEST is a record log
// of edits that lead to the latest one, and CURRENT names the MANIFEST.
package manifest

import (
	"iter"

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

// TotalSize adds up the tables' sizes.
func TotalSize(tables []*Table) (size int64) {
	for _, t := range tables {
		size += t.Size
	}
	return size
}

// Version is immutable.
type Version struct {
	Order keys.Order
	// Runs lists what a read must consult, newest first: each table of level 0,
	// then each other level that has any.
	Runs []*Run

	level0  []*Table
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
	for len(runs) > 0 && runs[0].Level == 0 && runs[0].At(0).Props != nil && runs[0].At(0).Props.MinSeq > seq {
		runs = runs[1:]
	}
	return runs
}

// Run returns a level other than 0.
func (v *Version) Run(level int) *Run { return v.byLevel[level] }

// Tables returns level 0 from the newest table to the oldest, which is by descending
// number, or another level in key order. The caller must not change the list. A long
// level is copied, which the methods of its Run avoid.
func (v *Version) Tables(level int) []*Table {
	if level == 0 {
		return v.level0
	}
	run := v.byLevel[level]
	return run.Slice(0, run.Len())
}

// Count returns the number of tables in a level.
func (v *Version) Count(level int) int {
	if level == 0 {
		return len(v.level0)
	}
	return v.byLevel[level].Len()
}

// Size returns the bytes in a level.
func (v *Version) Size(level int) int64 {
	if level == 0 {
		return TotalSize(v.level0)
	}
	return v.byLevel[level].Size
}

// All yields every table, from level 0 down.
func (v *Version) All() iter.Seq[Placed] {
	return func(yield func(Placed) bool) {
		for _, r := range v.Runs {
			for t := range r.All() {
				if !yield(Placed{r.Level, t}) {
					return
				}
			}
		}
	}
}

// Covers reports whether key lies within any table of the given runs.
func Covers(runs []*Run, key []byte) bool {
	for _, r := range runs {
		if r.Touches(key, key) {
			return true
		}
	}
	return false
}
