package tables

import (
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/sstable"
)

// Iterator is a keys.Iterator over a run. It has one table open at a time, and
// opens none that lies outside its bounds. It may give keys that do.
type Iterator struct {
	sstable.Iterator
	store  *Store
	run    *manifest.Run
	bounds keys.Range
	at     int
	table  *Pinned
	walked int // tables that it has stepped through to their end
	resume int // what the next seek sets walked to
	err    error
}

// Init points the iterator at run. Close must follow, and then Init may again.
func (it *Iterator) Init(s *Store, run *manifest.Run, bounds keys.Range) {
	it.store = s
	it.run = run
	it.bounds = bounds
	it.walked = 0
	it.resume = 0
	it.err = nil
}

// An iterator that has walked through this many tables is in a long scan.
const longScan = 2

// Resume says that the next seek only carries on a long scan.
func (it *Iterator) Resume() { it.resume = longScan }

// Close lets go of the open table.
func (it *Iterator) Close() {
	if it.table != nil {
		it.Reset(nil)
		it.table.Release()
		it.table = nil
	}
}

func (it *Iterator) open(i int) bool {
	if it.Err() != nil || uint(i) >= uint(it.run.Len()) {
		return false
	}
	it.Scanning = it.walked >= longScan
	if it.table != nil && it.at == i {
		return true
	}
	t := it.run.At(i)
	if !it.store.Order.Touches(it.bounds, t.Smallest.Key, t.Largest.Key) {
		return false
	}
	it.Close()
	// A long scan must not fill the table cache with indexes that it reads once.
	it.table, it.err = it.store.pin(t, !it.Uncached && !it.Scanning)
	if it.err != nil {
		return false
	}
	it.at = i
	it.Reset(it.table.Value.Reader)
	return true
}

// firstFrom returns the first entry of the tables from i on.
func (it *Iterator) firstFrom(i int) (e *keys.Entry) {
	for ; e == nil && it.open(i); i++ {
		e = it.Iterator.First()
	}
	return e
}

// lastFrom returns the last entry of the tables up to i.
func (it *Iterator) lastFrom(i int) (e *keys.Entry) {
	for ; e == nil && it.open(i); i-- {
		e = it.Iterator.Last()
	}
	return e
}

// First implements keys.Iterator. It is for an iterator with no lower bound.
func (it *Iterator) First() *keys.Entry { return it.firstFrom(0) }

// Last implements keys.Iterator. It is for an iterator with no upper bound.
func (it *Iterator) Last() *keys.Entry { return it.lastFrom(it.run.Len() - 1) }

// SeekGE implements keys.Iterator.
func (it *Iterator) SeekGE(key []byte) *keys.Entry {
	it.walked, it.resume = it.resume, 0
	if !it.open(it.run.Search(key)) {
		return nil
	}
	if e := it.Iterator.SeekGE(key); e != nil {
		return e
	}
	return it.firstFrom(it.at + 1)
}

// SeekLT implements keys.Iterator.
func (it *Iterator) SeekLT(key []byte) *keys.Entry {
	it.walked, it.resume = it.resume, 0
	i := it.run.Search(key)
	if i < it.run.Len() && it.store.Order.Compare(it.run.At(i).Smallest.Key, key) < 0 && it.open(i) {
		if e := it.Iterator.SeekLT(key); e != nil {
			return e
		}
	}
	return it.lastFrom(i - 1)
}

// Next implements keys.Iterator.
func (it *Iterator) Next() *keys.Entry {
	if e := it.Iterator.Next(); e != nil {
		return e
	}
	it.walked++
	return it.firstFrom(it.at + 1)
}

// Prev implements keys.Iterator.
func (it *Iterator) Prev() *keys.Entry {
	if e := it.Iterator.Prev(); e != nil {
		return e
	}
	it.walked++
	return it.lastFrom(it.at - 1)
}

// Err implements keys.Iterator.
func (it *Iterator) Err() error {
	if it.err != nil {
		return it.err
	}
	return it.Iterator.Err()
}

// StoredShare returns what a byte of the current table's entries takes on
// disk, or 1 if that is not known.
func (it *Iterator) StoredShare() float64 {
	if p := it.table.Value.Properties(); p != nil && p.RawBytes > 0 {
		return float64(it.run.At(it.at).Size) / float64(p.RawBytes)
	}
	return 1
}
