package memtable

import (
	"math"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/prefetch"
)

// Entries lie in the order they came, so a walk in key order jumps about. It
// prefetches this far ahead.
const lookAhead, lookAheadBytes = 4, 128

// longExpired stands in for the value of a collected entry, which so stays gone
// if the clock goes back. It is not shown as a deletion: the log still holds the
// entry, and whoever deletes a range must see it and log a real one.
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
	pos   int
	older ref
	entry keys.Entry
}

// AppendIterators appends iterators that between them give each key's newest
// version at or below seq. More than one may give a key: the newest entry
// counts. Entries that are added later do not disturb them.
func (t *Table) AppendIterators(dst []Iterator, seq keys.SeqNum) []Iterator {
	for _, r := range t.ordered(false).runs {
		if r.minSeq <= seq { // or else all that is in sight is in the runs before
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
func (it *Iterator) First() *keys.Entry { return it.settle(0, 1) }

// Last implements keys.Iterator.
func (it *Iterator) Last() *keys.Entry { return it.settle(len(it.run.items)-1, -1) }

// SeekGE implements keys.Iterator.
func (it *Iterator) SeekGE(key []byte) *keys.Entry { return it.settle(it.search(key), 1) }

// SeekLT implements keys.Iterator.
func (it *Iterator) SeekLT(key []byte) *keys.Entry { return it.settle(it.search(key)-1, -1) }

// Next implements keys.Iterator.
func (it *Iterator) Next() *keys.Entry {
	if it.all && it.older != 0 {
		it.older, _ = it.t.arena.read(it.older, &it.entry)
		return &it.entry
	}
	it.prefetch(it.pos + lookAhead)
	return it.settle(it.pos+1, 1)
}

// Prev implements keys.Iterator.
func (it *Iterator) Prev() *keys.Entry {
	it.prefetch(it.pos - lookAhead)
	return it.settle(it.pos-1, -1)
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

// settle moves from pos, by step, to the first key that has a visible version.
func (it *Iterator) settle(pos, step int) *keys.Entry {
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
