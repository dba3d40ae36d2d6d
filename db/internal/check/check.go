// Package check looks for faults in a database's tables and logs. It reads the
// files themselves, never a cached block.
package check

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/sstable"
	"github.com/dashkv/dashkv/wal"
)

const wrongFormat = "it holds an expiring key, but the MANIFEST says format 1"

// Checker collects the damage that it finds in Faults. Its methods return an error
// only when they cannot do the check, as after an I/O error.
type Checker struct {
	Store    *tables.Store
	Format   manifest.Format
	LastSeq  keys.SeqNum  // the highest sequence number that a table may hold
	AnyOrder bool         // the order of keys is unknown, so it is not checked
	Stop     *atomic.Bool // once set, checks return compaction.ErrStopped; may be nil

	Faults []files.Corruption
	sound  map[files.Num]*sstable.Summary // the tables in which Table found no damage
}

// Fault records a fault.
func (c *Checker) Fault(file string, offset int64, problem string) {
	c.Faults = append(c.Faults, files.Corruption{File: file, Offset: offset, Problem: problem})
}

// Note records err if it is damage, and otherwise returns it.
func (c *Checker) Note(err error) error {
	if damage, ok := errors.AsType[*files.Corruption](err); ok {
		c.Faults = append(c.Faults, *damage)
		return nil
	}
	return err
}

func (c *Checker) stopped() bool { return c.Stop != nil && c.Stop.Load() }

// Table verifies a table's contents, and that they match what the MANIFEST says of it.
func (c *Checker) Table(t *manifest.Table) (err error) {
	if c.stopped() {
		return compaction.ErrStopped
	}
	f, path, err := c.Store.File(t)
	if err != nil {
		return c.Note(err)
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	s, err := sstable.Verify(f, path, sstable.VerifyOptions{Order: c.Store.Order, AnyOrder: c.AnyOrder})
	if err != nil {
		return err
	}
	same := func(e keys.Entry, b manifest.Bound) bool { return e.Trailer == b.Trailer && bytes.Equal(e.Key, b.Key) }
	switch {
	case len(s.Faults) > 0:
		c.Faults = append(c.Faults, s.Faults...)
	case !same(s.First, t.Smallest) || !same(s.Last, t.Largest):
		c.Fault(path, 0, fmt.Sprintf("it runs from %.40q #%d to %.40q #%d, but the MANIFEST says from %.40q #%d to %.40q #%d",
			s.First.Key, s.First.Seq(), s.Last.Key, s.Last.Seq(), t.Smallest.Key, t.Smallest.Seq(), t.Largest.Key, t.Largest.Seq()))
	default:
		if c.sound == nil {
			c.sound = map[files.Num]*sstable.Summary{}
		}
		s.First = keys.Entry{}
		s.Last = keys.Entry{}
		c.sound[t.Num] = s
	}
	if s.MaxSeq > c.LastSeq {
		c.Fault(path, 0, fmt.Sprintf("it holds write %d, but the last on record is %d", s.MaxSeq, c.LastSeq))
	}
	if s.Expiring && c.Format == manifest.Format1 {
		c.Fault(path, 0, wrongFormat)
	}
	return nil
}

// Levels checks that newer data lies above older data in v. It considers only the
// tables that Table has found sound. It need not look for overlaps within a level,
// because no Version has any.
func (c *Checker) Levels(v *manifest.Version) error {
	var runs []*manifest.Run
	var newer *manifest.Table // the last table seen in level 0 that dashkv wrote
	for _, r := range v.Runs {
		sound := slices.DeleteFunc(slices.Collect(r.All()), func(t *manifest.Table) bool { return c.sound[t.Num] == nil })
		if len(sound) == 0 {
			continue
		}
		runs = append(runs, manifest.NewRun(v.Order, r.Level, sound))
		if t := sound[0]; r.Level == 0 && c.sound[t.Num].Ours {
			if newer != nil && c.sound[newer.Num].MaxSeq < c.sound[t.Num].MaxSeq {
				c.Fault(files.Table.Path(c.Store.Dir, t.Num), 0,
					fmt.Sprintf("it is newer than table %d of level 0, which has a higher number", newer.Num))
			}
			newer = t
		}
	}
	// Another program may number level 0 out of age order. Reads allow for that.
	return c.Layers(runs, func(upper, lower *manifest.Run) bool {
		return lower.Level == 0 && !c.sound[upper.At(0).Num].Ours
	})
}

// source remembers its current entry, so that a merged entry can be traced to its run.
type source struct {
	tables.Iterator
	entry *keys.Entry
}

func (s *source) First() *keys.Entry {
	s.entry = s.Iterator.First()
	return s.entry
}

func (s *source) Next() *keys.Entry {
	s.entry = s.Iterator.Next()
	return s.entry
}

// Layers checks that no old version of a key hides a newer one. runs are in the order
// in which reads search them. A pair of runs for which excused returns true is
// allowed to break the rule. It records at most one fault for a table.
func (c *Checker) Layers(runs []*manifest.Run, excused func(upper, lower *manifest.Run) bool) error {
	if len(runs) < 2 {
		return nil
	}
	var in merge.Iterator
	in.Reset(c.Store.Order)
	sources := make([]*source, len(runs))
	for i, r := range runs {
		s := new(source)
		s.Init(c.Store, r, keys.Range{})
		s.Uncached = true
		sources[i] = s
		defer s.Close()
		in.Add(s)
	}
	var last keys.Entry
	blamed, lastRun := map[files.Num]bool{}, -1
	for e := in.First(); e != nil; e = in.Next() {
		if c.stopped() {
			return compaction.ErrStopped
		}
		run := slices.IndexFunc(sources, func(s *source) bool { return s.entry == e })
		hidesNewer := run < lastRun && e.Seq() < last.Seq() && bytes.Equal(e.Key, last.Key)
		if hidesNewer && !excused(runs[run], runs[lastRun]) {
			if t := runs[run].At(runs[run].Search(e.Key)); !blamed[t.Num] {
				blamed[t.Num] = true
				c.Fault(files.Table.Path(c.Store.Dir, t.Num), 0,
					fmt.Sprintf("its key %.40q #%d hides the newer #%d in level %d", e.Key, e.Seq(), last.Seq(), runs[lastRun].Level))
			}
		}
		last.Key = append(last.Key[:0], e.Key...)
		last.Trailer = e.Trailer
		lastRun = run
	}
	return c.Note(in.Err())
}

// Log checks the records in the first size bytes of a log. It returns where the good
// records end, and how. The caller decides whether that ending is a fault.
func (c *Checker) Log(f io.ReaderAt, size int64, path string) (int64, wal.Ending, error) {
	var e keys.Entry
	blamed := false
	var batches batch.Sequence
	r := wal.NewReader(f, size)
	r.Follows = batches.Follows
	for record, ok := r.Next(); ok; record, ok = r.Next() {
		due := batches.Due
		b, err := batches.Parse(record)
		if err != nil {
			c.Fault(path, r.Offset(), err.Error())
			continue
		}
		if b.Seq() < due {
			c.Fault(path, r.Offset(), fmt.Sprintf("write %d follows write %d", b.Seq(), due-1))
		}
		for entries := b.Reader(); c.Format == manifest.Format1 && !blamed && entries.Next(&e); {
			if e.Kind() == keys.Expiring {
				blamed = true
			}
		}
	}
	ending, err := r.End()
	return r.Offset(), ending, err
}
