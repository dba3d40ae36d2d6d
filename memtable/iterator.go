package memtable

import (
	"math"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/prefetch"
)

// Entries lie in the order of their arrival, so a walk in key order jumps about in
// memory. An iterator therefore prefetches the start of an entry that is still to come.
const (
	lookAhead      = 4 // entries
	lookAheadBytes = 128
)

// longExpired replaces the value of an entry whose slot has been collected. Its deadline
// is far in the past, so the key stays expired even if the clock goes back. The entry is
// not shown as a tombstone, because the log still holds it: a range deletion must see
// the key, and log a real tombstone for it.
var longExpired = keys.AppendDeadline(nil, math.MinInt64+1)

// collected reports whether an expiring entry's slot has been freed.
func (t *Table) collected(e *keys.Entry) bool {
	var same keys.Entry
	return int64(e.Deadline()) <= t.index.collectedTo.Load() && !t.Get(e.Key, e.Seq(), &same)
}

// Iterator is a keys.Iterator over one sorted run of a memtable.
type Iterator struct {
	t     *Table
	run   run
	seq   keys.SeqNum
	all   bool // give every version, going forward
	pos   int  // in run.items
	older ref  // the version before entry
	entry keys.Entry
}

// AppendIterators appends iterators that together give each key's newest version at or
// below seq. Several of them may give the same key, and then the newest entry counts.
// Entries that are added later do not disturb them.
func (t *Table) AppendIterators(dst []Iterator, seq keys.SeqNum) []Iterator {
	for _, r := range t.ordered(false).runs {
		if r.minSeq <= seq { // otherwise the run has only versions that are too new
			dst = append(dst, Iterator{t: t, run: r, seq: seq})
		}
	}
	return dst
}

// Versions returns an iterator over every version of every key, for a flush.
// It only goes forward.
func (t *Table) Versions() *Iterator {
	it := &Iterator{t: t, seq: keys.MaxSeq, all: true}
	if runs := t.ordered(true).runs; len(runs) > 0 {
		it.run = runs[0]
	}
	return it
}

// First implements keys.Iterator.
func (it *Iterator) First() *keys.Entry { return it.findVisible(0, 1) }

// Last implements keys.Iterator.
func (it *Iterator) Last() *keys.Entry { return it.findVisible(len(it.run.items)-1, -1) }

// SeekGE implements keys.Iterator.
func (it *Iterator) SeekGE(key []byte) *keys.Entry { return it.findVisible(it.search(key), 1) }

// SeekLT implements keys.Iterator.
func (it *Iterator) SeekLT(key []byte) *keys.Entry { return it.findVisible(it.search(key)-1, -1) }

// Next implements keys.Iterator.
func (it *Iterator) Next() *keys.Entry {
	if it.all && it.older != 0 {
		it.older, _ = it.t.arena.read(it.older, &it.entry)
		return &it.entry
	}
	it.prefetch(it.pos + lookAhead)
	return it.findVisible(it.pos+1, 1)
}

// Prev implements keys.Iterator.
func (it *Iterator) Prev() *keys.Entry {
	it.prefetch(it.pos - lookAhead)
	return it.findVisible(it.pos-1, -1)
}

func (it *Iterator) prefetch(pos int) {
	if uint(pos) < uint(len(it.run.items)) {
		entry := it.t.arena.at(it.run.items[pos].ref)
		prefetch.Bytes(entry[:min(len(entry), lookAheadBytes)])
	}
}

// Err implements keys.Iterator.
func (*Iterator) Err() error { return nil }

func (it *Iterator) search(key []byte) int {
	abbr, side := it.t.order.Locate(it.run.prefix, key)
	if side < 0 {
		return 0
	} else if side > 0 {
		return len(it.run.items)
	}
	return it.t.search(it.run.items, abbr, key)
}

// findVisible moves from pos, by step, to the first key that has a visible version.
func (it *Iterator) findVisible(pos, step int) *keys.Entry {
	for ; uint(pos) < uint(len(it.run.items)); pos += step {
		it.older, _ = it.t.arena.read(it.run.items[pos].ref, &it.entry)
		if it.entry.Seq() <= it.seq || it.t.arena.readAt(it.older, it.seq, &it.entry) {
			it.pos = pos
			if it.entry.Kind() == keys.Expiring && it.t.collected(&it.entry) {
				it.entry.Value = longExpired
			}
			return &it.entry
		}
	}
	return nil
}
