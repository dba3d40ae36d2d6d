package compaction

import (
	"bytes"
	"slices"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
)

// Garbage is collected when it is a quarter of what must be rewritten, and
// before all else when it is a third.
const garbageShare, urgentShare = 4, 3

// byGarbage goes where most can be freed for the bytes rewritten.
func (s *State) byGarbage() *Plan { return s.collect(1.0 / garbageShare) }

// byMuchGarbage does not wait for the levels to be in shape, which under
// sustained writes they never are.
func (s *State) byMuchGarbage() *Plan { return s.collect(1.0 / urgentShare) }

func (s *State) collect(bestYield float64) (best *Plan) {
	v := s.Version
	consider := func(p *Plan, freed int64) {
		if p != nil && freed > 0 && float64(freed) >= bestYield*float64(p.size()) {
			best = p
			bestYield = float64(freed) / float64(p.size()+1)
		}
	}
	var level0 garbage
	oldest := s.oldestReader()
	for i, r := range v.Runs {
		for _, t := range s.inWindow(r) {
			g := s.garbage(t, oldest)
			if g.expired+g.hidden+g.beneath == 0 {
				continue
			}
			last := !touches(v.Runs[i+1:], t)
			switch {
			case g.all && last && len(r.Overlapping(t.Smallest.Key, t.Largest.Key)) == 1:
				if drop := (&Plan{Action: Drop, From: r.Level, To: r.Level, Upper: []*manifest.Table{t}}); !s.collides(drop) {
					return drop
				}
			case r.Level == 0:
				level0 = garbage{expired: level0.expired + g.expired, hidden: level0.hidden + g.hidden + g.beneath}
			case last:
				consider(s.plan(r.Level, r.Level, t), g.expired+g.hidden)
			default:
				consider(s.plan(r.Level, r.Level, t), g.expired)
				consider(s.plan(r.Level, Below(v, r.Level), t), g.expired+g.hidden+g.beneath)
			}
		}
	}
	if below := Below(v, 0); level0 != (garbage{}) {
		consider(s.plan(0, below), level0.expired+level0.hidden)
		if best == nil && below > 1 { // level 0 cannot be rewritten in place
			consider(s.plan(0, below-1), level0.expired)
		}
	}
	return best
}

// garbage is estimated in stored bytes.
type garbage struct {
	expired int64
	hidden  int64 // its deletions and old versions
	beneath int64 // in other tables, covered by its deletions
	all     bool  // every entry has expired
}

// oldestReader returns the earliest sequence number and time of any reader.
func (s *State) oldestReader() Snapshot {
	oldest := Snapshot{keys.MaxSeq, s.Now}
	for _, snap := range s.Snapshots {
		oldest = Snapshot{min(oldest.Seq, snap.Seq), min(oldest.Now, snap.Now)}
	}
	return oldest
}

// garbage finds none that a snapshot may still see, so that collecting it
// always makes progress.
func (s *State) garbage(t *manifest.Table, oldest Snapshot) garbage {
	p, beneath := t.Props, int64(0)
	if f := s.Facts[t.Num]; f != nil {
		p, beneath = f.Props, f.Hides
	}
	if p == nil || p.RawBytes == 0 || oldest.Seq < p.MaxSeq {
		return garbage{}
	}
	stored := func(raw int64) int64 { return int64(float64(raw) / float64(p.RawBytes) * float64(t.Size)) }
	expired := p.Expired(oldest.Now)
	return garbage{stored(expired), stored(p.HiddenBytes), beneath, expired == p.RawBytes}
}

func touches(runs []*manifest.Run, t *manifest.Table) bool {
	return slices.ContainsFunc(runs, func(r *manifest.Run) bool { return r.Touches(t.Smallest.Key, t.Largest.Key) })
}

// Hidden estimates the stored bytes in beneath that are covered by those entries
// that are dead at now. It looks each one up, because a few may cover very large
// values. With an error it returns what it has found so far.
func Hidden(s *tables.Store, entries keys.Iterator, now keys.Millis, beneath []*manifest.Run, stop *atomic.Bool) (int64, error) {
	iters := make([]tables.Iterator, len(beneath))
	for i := range iters {
		iters[i].Init(s, beneath[i], keys.Range{})
		iters[i].Uncached = true
		defer iters[i].Close()
	}
	hidden := 0.0
	for e := entries.First(); e != nil; e = entries.Next() {
		if stop.Load() {
			return 0, ErrStopped
		}
		for i := 0; i < len(iters) && !e.Live(now); i++ {
			if old := iters[i].SeekGE(e.Key); old != nil && bytes.Equal(old.Key, e.Key) {
				hidden += float64(old.Size()) * iters[i].StoredShare()
			} else if err := iters[i].Err(); err != nil {
				return int64(hidden), err
			}
		}
	}
	return int64(hidden), entries.Err()
}
