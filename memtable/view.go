package memtable

import "github.com/dashkv/dashkv/internal/keys"

// view is the sorted order of the entries below end, as a few sorted runs. It is
// immutable. A reader that needs later entries sorts only those, as a new run. It then
// merges runs until each is several times the size of the next. So there are few runs,
// and an entry is merged a logarithmic number of times.
type view struct {
	runs []run // oldest first
	end  ref
}

// run lists entries in key order. It holds only the newest of each key's entries.
type run struct {
	prefix []byte // shared by all its keys; empty under a custom order
	items  []item
	minSeq keys.SeqNum // the lowest among the entries that it was made from
}

// item is one entry of a run.
type item struct {
	abbr uint64 // the key's 8 bytes after the prefix; zero under a custom order
	ref  ref
}

const (
	itemSize = 16
	runRatio = 6  // a run is merged with the next unless it is this many times as long
	minRun   = 16 // a shorter run is always merged with the next
)

// ordered returns a view of all entries so far, as one run if whole is set.
func (t *Table) ordered(whole bool) *view {
	end := ref(t.arena.end.Load())
	current := func(v *view) bool { return v.end >= end && (!whole || len(v.runs) <= 1) }
	if v := t.sorted.Load(); current(v) {
		return v
	}
	t.sorting.Lock()
	defer t.sorting.Unlock()
	v := t.sorted.Load()
	if current(v) {
		return v
	}
	kept := len(t.paged)
	// If a custom order panics, free the pages taken so far. Each retry would leak more.
	defer func() {
		for _, run := range t.paged[kept:] {
			t.arena.region.Free(run)
		}
		t.paged = t.paged[:kept]
	}()
	runs := append(make([]run, 0, len(v.runs)+1), v.runs...)
	if v.end < end {
		runs = append(runs, t.sortRange(v.end, end))
	}
	for n := len(runs); n > 1; n-- {
		older, newer := runs[n-2], runs[n-1]
		if !whole && len(older.items) >= max(minRun, runRatio*len(newer.items)) {
			break
		}
		var out []item
		if size := len(older.items) + len(newer.items); whole && n == 2 {
			out = t.allocRun(size)
		} else {
			out = make([]item, 0, size)
		}
		runs = append(runs[:n-2], t.merge(out, older, newer))
	}
	v = &view{runs: runs, end: max(end, v.end)}
	t.sorted.Store(v)
	kept = len(t.paged)
	return v
}

// merge merges two runs into out. Of a key that is in both, it keeps the newer entry.
func (t *Table) merge(out []item, older, newer run) run {
	prefix := older.prefix[:keys.SharedLen(older.prefix, newer.prefix)]
	a, b := older.rebased(len(prefix)), newer.rebased(len(prefix))
	for _, it := range b {
		n := 0
		for n < len(a) && a[n].abbr < it.abbr {
			n++
		}
		out = append(out, a[:n]...)
		a = a[n:]
		if len(a) > 0 && a[0].abbr == it.abbr {
			key := t.arena.key(it.ref)
			n = t.search(a, it.abbr, key)
			out = append(out, a[:n]...)
			a = a[n:]
			if len(a) > 0 && a[0].abbr == it.abbr && string(t.arena.key(a[0].ref)) == string(key) {
				a = a[1:]
			}
		}
		out = append(out, it)
	}
	return run{prefix: prefix, items: append(out, a...), minSeq: min(older.minSeq, newer.minSeq)}
}

// rebased returns r's items with the abbreviations that they have after a shorter prefix.
func (r run) rebased(prefixLen int) []item {
	if prefixLen == len(r.prefix) {
		return r.items
	}
	head := keys.Abbreviate(r.prefix, prefixLen)
	shift := 8 * uint(len(r.prefix)-prefixLen)
	items := make([]item, len(r.items))
	for i, it := range r.items {
		items[i] = item{abbr: head | it.abbr>>shift, ref: it.ref}
	}
	return items
}

// search returns the position of the first item at or after key.
func (t *Table) search(items []item, abbr uint64, key []byte) int {
	lo, hi := 0, len(items)
	for lo < hi {
		mid := int(uint(lo+hi) / 2)
		if it := items[mid]; it.abbr < abbr || it.abbr == abbr && t.order.Compare(t.arena.key(it.ref), key) < 0 {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}
