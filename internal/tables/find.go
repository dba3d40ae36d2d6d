package tables

import (
	"bytes"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/sstable"
)

// LargeTable is the size from which a table's filter no longer stays in the
// processor's cache.
const LargeTable = 16 << 20

// Finder looks up single keys. The zero Finder is ready, and it is worth reusing,
// but only with one Store.
type Finder struct {
	// Probes counts the tables that the last Find consulted.
	Probes int

	table  *Pinned // that holds the last entry found, unless a cached block alone does
	nearby bool    // the last Find ended in FindNearby, so this one may need no filter
	iter   sstable.Iterator
	probe  sstable.Probe
}

// Find returns the newest version of key at or below seq in runs, or nil. The
// entry is good until Release, which must come before the next Find.
func (f *Finder) Find(s *Store, runs []*manifest.Run, key []byte, seq keys.SeqNum) (*keys.Entry, error) {
	f.probe = sstable.Probe{Key: key}
	f.Probes = 0
	f.iter.Loads = 0
	if len(runs) > 2 && !f.nearby { // wait for memory once, and not once for each filter
		for _, r := range runs {
			f.prefetchFilter(s, r)
		}
	}
	f.nearby = false
	roomy := s.Open.Roomy()
	for i, r := range runs {
		// Most of level 0 is passed by, which needs neither a search nor a pin.
		if r.Level == 0 && roomy && s.Denies(r.At(0), &f.probe) {
			f.Probes++
			continue
		}
		e, err := f.findIn(s, r, seq)
		if e != nil && r.Level == 0 && r.At(0).Props == nil && i+1 < len(runs) && runs[i+1].Level == 0 {
			return f.newestInLevel0(s, runs[i:], e.Seq(), seq)
		}
		if e != nil || err != nil {
			return e, err
		}
	}
	return nil, nil
}

// prefetchFilter starts loading the bits that a lookup in r will test.
func (f *Finder) prefetchFilter(s *Store, r *manifest.Run) {
	i := 0
	if r.Len() > 1 {
		i = min(r.Search(f.probe.Key), r.Len()-1)
	}
	if recent := s.recent.find(r.At(i).Num); recent != nil {
		recent.filter.Prefetch(&f.probe)
	}
}

// newestInLevel0 settles a hit in runs[0], which is from before Open. File
// numbers need not follow age there: goleveldb's do not, and LevelDB's repair
// puts every table in level 0, ours too.
func (f *Finder) newestInLevel0(s *Store, runs []*manifest.Run, newest, seq keys.SeqNum) (*keys.Entry, error) {
	best := runs[0]
	for _, r := range runs[1:] {
		if r.Level > 0 {
			break
		}
		f.Release()
		if e, err := f.findIn(s, r, seq); err != nil {
			return nil, err
		} else if e != nil && e.Seq() > newest {
			best, newest = r, e.Seq()
		}
	}
	f.Release()
	return f.findIn(s, best, seq)
}

func (f *Finder) findIn(s *Store, r *manifest.Run, seq keys.SeqNum) (e *keys.Entry, err error) {
	key := f.probe.Key
	for i := r.Search(key); i < r.Len(); i++ {
		t := r.At(i)
		if s.Order.Compare(t.Smallest.Key, key) > 0 {
			break
		}
		f.Probes++
		if e := f.iter.FindNearby(t.Num, key, seq); e != nil {
			f.nearby = true
			return e, nil
		}
		f.table, err = s.Get(t)
		if err != nil {
			return nil, err
		}
		if r.Level == 0 && s.Open.Roomy() {
			f.table.Value.LoadFilter()
		}
		if f.table.Value.MayContain(&f.probe) {
			f.iter.Reset(f.table.Value.Reader)
			if e := f.iter.Find(key, seq); e != nil {
				return e, nil
			}
			err = f.iter.Err()
		}
		f.Release()
		if err != nil || !bytes.Equal(t.Largest.Key, key) {
			break
		}
	}
	return nil, err
}

// Loads returns how many blocks the last Find read from files.
func (f *Finder) Loads() int { return f.iter.Loads }

// Release lets go of the last entry found, if any.
func (f *Finder) Release() {
	f.iter.Reset(nil)
	if f.table != nil {
		f.table.Release()
		f.table = nil
	}
}
