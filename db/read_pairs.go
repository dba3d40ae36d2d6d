package db

import (
	"slices"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// tableHistory tells whether a pair in the block cache is still up to date, so that
// writes never have to touch that cache. It is immutable.
//
// Each change of version starts a new stamp. A cached pair was its key's newest
// entry in any table at the time of its stamp. Compactions change no answer that is
// cached. So the pair is up to date unless a later flush wrote the key, and level 0
// can tell that for as long as it has the tables of those flushes.
//
// No view uses a pair with a later stamp than its own, because the view may still
// see an expiring entry that a compaction has since dropped or made permanent.
type tableHistory struct {
	stamp   cache.Stamp
	floor   cache.Stamp    // pairs from before this can no longer be checked
	flushed []flushedTable // the first tables of level 0, in its order
	lastSeq keys.SeqNum    // no table holds a later entry
}

type flushedTable struct {
	num   files.Num
	stamp cache.Stamp // the first that takes account of it
}

// after returns the history once c is committed.
func (h tableHistory) after(c versionChange) *tableHistory {
	h.lastSeq = max(h.lastSeq, c.lastSeq)
	h.stamp++
	switch {
	case c.compaction:
		h.flushed = slices.DeleteFunc(slices.Clone(h.flushed), func(f flushedTable) bool {
			gone := slices.ContainsFunc(c.edit.Removed, func(t manifest.Placed) bool { return t.Num == f.num })
			if gone {
				h.floor = max(h.floor, f.stamp)
			}
			return gone
		})
	case len(c.flushed) > 0 && len(c.edit.Removed) == 0 && !c.unlogged:
		for _, t := range c.edit.Added {
			h.flushed = append([]flushedTable{{t.Num, h.stamp}}, h.flushed...)
		}
	default:
		h.floor = h.stamp
		h.flushed = nil
	}
	return &h
}

// since returns how many tables have been flushed after a stamp.
func (h *tableHistory) since(stamp cache.Stamp) (n int) {
	for n < len(h.flushed) && h.flushed[n].stamp > stamp {
		n++
	}
	return n
}

// pairSampler lets a reader skip the cached pairs while fewer than one lookup in
// eight finds its key there, since each miss costs a wait for memory. To notice
// when some keys become hot, it still tries after every eighth hit on a cached block.
type pairSampler struct{ debt, blockHits int }

const pairShare, maxPairDebt = 8, 64

func (c *pairSampler) worthAsking() bool {
	if c.blockHits >= pairShare {
		c.blockHits = 0
		return true
	}
	return c.debt < maxPairDebt
}

func (c *pairSampler) note(hit bool) {
	if hit {
		c.debt = max(0, c.debt-(pairShare-1))
	} else {
		c.debt = min(2*maxPairDebt, c.debt+1)
	}
}

// findInTables is find for the tables alone.
func (r *reader) findInTables(d *DB, v *view, key []byte, seq keys.SeqNum) (*keys.Entry, error) {
	h := v.history
	runs := v.version.Runs
	if h == nil || len(runs) == 0 || !r.pairSampler.worthAsking() {
		e, err := r.findInRuns(d, runs, key, seq)
		if e != nil && r.finder.Loads() == 0 {
			r.pairSampler.blockHits++
		}
		return e, err
	}
	stamp, cached := d.store.Blocks.GetPair(key, h.floor, h.stamp, &r.pair)
	cached = cached && r.pair.Seq() <= seq
	r.pairSampler.note(cached)
	if cached && stamp == h.stamp {
		return r.cachedEntry(), nil
	}
	if cached {
		runs = runs[:h.since(stamp)]
	}
	e, err := r.findInRuns(d, runs, key, seq)
	if err != nil {
		return nil, err
	}
	if cached && e == nil {
		e = r.cachedEntry()
	}
	switch {
	case seq < h.lastSeq: // an older reader cannot tell whether it sees the newest
	case e == nil:
		d.store.Blocks.AddPair(&keys.Entry{Key: key, Trailer: noEntry}, h.stamp)
	case e.Kind() == keys.Expiring: // a compaction may drop it
	case cached || r.finder.Loads() == 0: // its block has been read before
		d.store.Blocks.AddPair(e, h.stamp)
	}
	return e, nil
}

// noEntry marks a cached key that no table holds. As a trailer it is a tombstone
// from before every write, which means the same.
const noEntry keys.Trailer = 0

func (r *reader) cachedEntry() *keys.Entry {
	if r.pair.Trailer == noEntry {
		return nil
	}
	return &r.pair
}
