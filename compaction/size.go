package compaction

import "github.com/dashkv/dashkv/internal/manifest"

const (
	// The last level is cut into about this many tables, until they reach
	// maxTableSize. More would crowd the table cache. Fewer would make each
	// compaction, and the spare disk that it needs, a large part of the database.
	lastLevelTables = 64
	maxTableSize    = 64 << 20

	// A table is tiny below this part of the least table size.
	tinyShare = 8
)

// TableSize returns how large a level's new tables should be, given the least
// size. They grow with the database, and each level's are half those of the one
// below, since compactions near the top should be quick.
func TableSize(v *manifest.Version, level int, least int64) int64 {
	return max(least, min(largestLevel(v)/lastLevelTables, maxTableSize)>>(lastLevel-level))
}

func largestLevel(v *manifest.Version) (size int64) {
	for level := 1; level <= lastLevel; level++ {
		size = max(size, v.Size(level))
	}
	return size
}

// orMove turns p into a move if nothing needs merging. Small tables are merged
// all the same, or they would pile up.
func (s *State) orMove(p *Plan) *Plan {
	switch {
	case p == nil || len(p.Lower) > 0:
	case p.From > 0:
		if join := s.joinSmallTables(p); join != nil {
			return join
		}
		p.Action = Move
	case disjoint(s.Version.Order, p.Upper) && p.size() >= int64(len(p.Upper))*s.TableSize/tinyShare:
		p.Action = Move
	}
	return p
}

// joinSmallTables returns a plan that joins p's table and the next ones into one of the
// last level's size, or nil. Keys that are written in order only ever move down,
// so this is the one time that their tables grow.
func (s *State) joinSmallTables(p *Plan) *Plan {
	v := s.Version
	target := TableSize(v, lastLevel, s.TableSize)
	size := p.size()
	if target == s.TableSize || size >= target/4 || v.Size(p.From) < target/2 {
		return nil
	}
	run, below := v.Run(p.From), v.Run(p.To)
	start := run.Search(p.Upper[0].Largest.Key)
	smallest := run.At(start).Smallest.Key
	end := start + len(p.Upper)
	for ; end < run.Len(); end++ {
		next := run.At(end)
		if size+next.Size > target || next.Size >= target/4 || below.Touches(smallest, next.Largest.Key) {
			break
		}
		size += next.Size
	}
	if end-start == len(p.Upper) {
		return nil
	}
	return s.plan(p.From, p.To, run.Slice(start, end)...)
}

// withTinyNeighbours widens a merge to the tiny tables on either side of it, up
// to one table's worth. A program that appends a few keys each time it runs
// would otherwise leave a table for every few runs.
func (s *State) withTinyNeighbours(p *Plan) *Plan {
	if p.Action != Rewrite || p.From == p.To {
		return p
	}
	run, room := s.Version.Run(p.To), s.TableSize
	take := func(i int) bool {
		if i < 0 || i >= run.Len() || run.At(i).Size >= min(room, s.TableSize/tinyShare) {
			return false
		}
		room -= run.At(i).Size
		return true
	}
	smallest, _ := p.span(s.Version.Order)
	start := run.Search(smallest)
	end := start + len(p.Lower)
	for take(start - 1) {
		start--
	}
	for take(end) {
		end++
	}
	if end-start == len(p.Lower) {
		return p
	}
	wider := *p
	wider.Lower = overlapping(s.Version, p.To, run.Slice(start, end))
	if !s.allows(&wider) {
		return p
	}
	return &wider
}
