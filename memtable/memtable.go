// Package memtable holds recent writes in memory.
//
// Entries are appended to an arena. A Dashtable maps each key to its newest
// entry, and older versions chain behind that one, so a snapshot is only a
// sequence number. A hash table has no order, so the keys are sorted only when an
// iterator needs them, and the result is kept for the next one: see view.
//
// One goroutine at a time may Add. Any number may read meanwhile, and none of
// them waits for it. The slices that readers get are good until Free.
package memtable

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

// Table is a memtable.
type Table struct {
	order keys.Order
	arena arena
	index dashtable

	sorting sync.Mutex // held by a reader while it builds a newer view
	sorted  atomic.Pointer[view]
	paged   []pagemem.Run // the page memory of sorted runs; guarded by sorting
}

// seed is random, so that nobody can choose keys that all fall in one segment.
var seed = maphash.MakeSeed()

// New returns an empty memtable whose memory comes from an unbounded region.
//
// collectable may be nil. Before Add splits a segment, it asks collectable about the
// expiring entries there, and frees the slots of those for which it returns true. It
// may do so only if the entry has expired for every reader, and no older version of
// its key lies outside this memtable.
func New(region *pagemem.Region, order keys.Order, collectable func(*keys.Entry) bool) *Table {
	t := &Table{order: order}
	t.arena.region = region
	t.index.init(&t.arena, collectable)
	t.sorted.Store(new(view))
	return t
}

// Add copies in an entry, which must be newer than its key's other versions.
func (t *Table) Add(e *keys.Entry) { t.add(hash(maphash.Bytes(seed, e.Key)), e) }

// AddGroup adds entries in order. It is faster than an Add for each, because it
// prefetches the buckets of up to 16 entries at once.
func (t *Table) AddGroup(entries []keys.Entry) {
	var hashes [16]hash
	for len(entries) > 0 {
		group := entries[:min(len(entries), len(hashes))]
		for i := range group {
			hashes[i] = hash(maphash.Bytes(seed, group[i].Key))
			t.index.prefetch(hashes[i])
		}
		for i := range group {
			t.add(hashes[i], &group[i])
		}
		entries = entries[len(group):]
	}
}

func (t *Table) add(h hash, e *keys.Entry) {
	if slot, older := t.index.find(h, e.Key); slot != nil {
		r := t.arena.append(e, older)
		slot.Store(h.slot(r))
	} else {
		r := t.arena.append(e, 0)
		t.index.insert(h, r)
	}
	t.index.expiring = t.index.expiring || e.Kind() == keys.Expiring
}

// Get points e at the newest version of key at or below seq, if there is one.
func (t *Table) Get(key []byte, seq keys.SeqNum, e *keys.Entry) bool {
	return !t.empty() && t.arena.readAt(t.index.get(hash(maphash.Bytes(seed, key)), key), seq, e)
}

func (t *Table) empty() bool { return t.arena.end.Load() == 0 }

// Size returns the bytes that the entries and the Dashtable take.
func (t *Table) Size() int64 { return t.arena.size() + t.IndexSize() }

// IndexSize returns the bytes that the Dashtable alone takes.
func (t *Table) IndexSize() int64 { return t.index.size.Load() }

// Mark is a place in the sequence of added entries. The zero Mark is the start.
type Mark struct{ at ref }

// Since visits the entries after m in the order they came, up to the first one
// above seq, and returns where it stopped.
func (t *Table) Since(m Mark, seq keys.SeqNum, visit func(*keys.Entry)) Mark {
	var e keys.Entry
	for end := ref(t.arena.end.Load()); m.at < end; {
		_, next, _ := t.arena.scan(m.at, &e)
		if e.Seq() > seq {
			break
		}
		visit(&e)
		m.at = next
	}
	return m
}

// Free gives the memory back. No reader may remain.
func (t *Table) Free() {
	t.arena.free()
	t.index.free()
	for _, run := range t.paged {
		t.arena.region.Free(run)
	}
}
