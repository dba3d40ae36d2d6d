package tables

import (
	"math/bits"
	"sync/atomic"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/sstable"
)

// OpenTable is what the table cache holds.
type OpenTable struct {
	*sstable.Reader

	num    files.Num
	filter sstable.FilterHint                      // may be used without a pin
	pinned atomic.Pointer[cache.Table[*OpenTable]] // the cache's entry; set before the table is in a slot
	slot   *atomic.Pointer[OpenTable]
}

// Close leaves no slot pointing at t, and closes its file.
func (t *OpenTable) Close() error {
	t.slot.CompareAndSwap(t, nil)
	return t.Reader.Close()
}

// recentTables finds an open table by its number without a lock, which spares
// most reads the table cache's. Each number has one slot, which it may share. So
// a miss means nothing, and a table that is found may have closed by then.
type recentTables []atomic.Pointer[OpenTable]

// newRecentTables makes four slots for each table, so that few share one.
func newRecentTables(openFiles int) recentTables {
	return make(recentTables, 4<<bits.Len(uint(min(openFiles, 1<<15))))
}

func (r recentTables) slot(num files.Num) *atomic.Pointer[OpenTable] {
	return &r[uint64(num)&uint64(len(r)-1)]
}

// find returns table num, or nil.
func (r recentTables) find(num files.Num) *OpenTable {
	if t := r.slot(num).Load(); t != nil && t.num == num {
		return t
	}
	return nil
}

// add puts a table in its slot. The caller's pin keeps it from closing meanwhile.
func (r recentTables) add(p *Pinned) {
	t := p.Value
	if t.slot.Load() != t {
		t.pinned.Store(p)
		t.slot.Store(t)
	}
}
