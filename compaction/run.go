package compaction

import (
	"bytes"
	"slices"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
)

// Run carries out p, which was picked from v, and returns the edit that makes
// it count. New tables go to out and are durable. tableSize is the least size
// that TableSize may give them.
func (p *Plan) Run(s *tables.Store, v *manifest.Version, m Merge, out *tables.Output, tableSize int64) (*manifest.Edit, error) {
	edit := &manifest.Edit{Removed: manifest.Place(p.From, p.Upper)}
	switch p.Action {
	case Drop:
		return edit, nil
	case Move:
		edit.Added = manifest.Place(p.To, p.Upper)
		return edit, nil
	}

	var in merge.Iterator
	in.Reset(v.Order)
	var sources []*tables.Iterator
	defer func() {
		for _, it := range sources {
			it.Close()
		}
	}()
	read := func(level int, run []*manifest.Table) {
		it := new(tables.Iterator)
		it.Init(s, manifest.NewRun(v.Order, level, run), keys.Range{})
		it.Uncached = true
		sources = append(sources, it)
		in.Add(it)
	}
	if p.From > 0 || disjoint(v.Order, p.Upper) {
		read(p.From, sorted(v.Order, p.Upper))
	} else {
		for i := range p.Upper {
			read(0, p.Upper[i:i+1])
		}
	}

	cut := &outputSplitter{order: v.Order, target: p.outputSize(v, tableSize), maxOverlap: p.MaxOverlap}
	var rewritten []*manifest.Table
	absorbable := cut.target
	for i, t := range p.Lower {
		// A table that no upper key falls in stays as it is, unless it shares a
		// key with a neighbour, or is small enough to be worth absorbing.
		e := in.SeekGE(t.Smallest.Key)
		switch {
		case e != nil && v.Order.Compare(e.Key, t.Largest.Key) <= 0 || joined(p.Lower, i) || joined(p.Lower, i+1):
			rewritten = append(rewritten, t)
		case t.Size < min(cut.target/tinyShare, absorbable):
			absorbable -= t.Size
			rewritten = append(rewritten, t)
		default:
			cut.kept = append(cut.kept, t)
		}
	}
	read(p.To, rewritten)
	for _, r := range v.Runs {
		if r.Level > p.To || p.To == 0 && !slices.Contains(p.Upper, r.At(0)) {
			m.Beneath = append(m.Beneath, r)
		}
	}
	if len(m.Beneath) > 0 {
		cut.below = m.Beneath[0].Overlapping(span(v.Order, p.Upper, rewritten))
		// Most lookups pass by the upper levels, and they hold few of the keys.
		out.Options.SparseFilter = len(cut.below) > 0
	}
	if p.To > 0 {
		m.splitter = cut
	}

	written, err := out.Finish(m.Run(&in, out))
	edit.Removed = append(edit.Removed, manifest.Place(p.To, rewritten)...)
	edit.Added = manifest.Place(p.To, written)
	return edit, err
}

// outputSize returns how large the new tables should be.
func (p *Plan) outputSize(v *manifest.Version, least int64) int64 {
	if 0 < p.From && p.From < p.To && len(p.Lower) == 0 { // see State.joinSmallTables
		return TableSize(v, lastLevel, least)
	}
	return TableSize(v, p.To, least)
}

// joined reports whether one key's versions lie in both tables i-1 and i.
func joined(run []*manifest.Table, i int) bool {
	return i > 0 && i < len(run) && shareKey(run[i-1], run[i])
}

// shareKey reports whether a table ends with the key that the next one begins with.
func shareKey(t, next *manifest.Table) bool { return bytes.Equal(t.Largest.Key, next.Smallest.Key) }
