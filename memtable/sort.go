package memtable

import (
	"cmp"
	"slices"
	"sort"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

const (
	minRadix = 48   // for fewer items, a comparison sort is faster than a radix sort
	minPaged = 1024 // in page memory, a shorter run would waste much of its last page
)

// pages returns room for n items in page memory.
func (t *Table) pages(n int) ([]item, pagemem.Run) {
	run, _ := t.arena.region.Alloc(pagemem.Order, pagemem.ID{}, n*itemSize)
	return pagemem.Cast[item](run.Bytes()[:n*itemSize]), run
}

// allocRun returns an empty slice with room for n items. A long one lies in page memory,
// where it costs the garbage collector nothing, but stays until Free. So it is used only
// twice for an entry: in its first sort, and in the final merge. The caller holds sorting.
func (t *Table) allocRun(n int) []item {
	if n < minPaged {
		return make([]item, 0, n)
	}
	items, run := t.pages(n)
	t.paged = append(t.paged, run)
	return items[:0]
}

// sortRange makes a run of the entries from start up to end.
func (t *Table) sortRange(start, end ref) run {
	var e keys.Entry
	n, minSeq := 0, keys.MaxSeq
	for next := start; next < end; n++ {
		_, next, _ = t.arena.scan(next, &e)
		minSeq = min(minSeq, e.Seq())
	}
	items := t.allocRun(n)
	for next := start; next < end; {
		var at, older ref
		at, next, older = t.arena.scan(next, &e)
		if older != 0 && older >= start {
			items[indexOf(items, older)].abbr = superseded
		}
		items = append(items, item{ref: at})
	}
	items = slices.DeleteFunc(items, func(it item) bool { return it.abbr == superseded })
	var scratch []item
	if len(items) >= minRadix {
		var run pagemem.Run
		scratch, run = t.pages(len(items))
		defer t.arena.region.Free(run)
	}
	prefix := t.sort(items, scratch, -1)

	// A key can still be there twice, if its slot was freed. The newest is last.
	unique := items[:0]
	for i, it := range items {
		if i+1 == len(items) || items[i+1].abbr != it.abbr ||
			string(t.arena.key(items[i+1].ref)) != string(t.arena.key(it.ref)) {
			unique = append(unique, it)
		}
	}
	return run{prefix: prefix, items: unique, minSeq: minSeq}
}

// superseded, as an item's abbr, marks an entry that has a newer version in the same
// range. Only the newest version needs sorting, since the others chain behind it.
const superseded = 1

// indexOf finds r among items in arena order. It looks near the end first,
// where a key that is written often has its last version.
func indexOf(items []item, r ref) int {
	from := len(items) - 1
	for step := 1; items[from].ref > r; step *= 4 {
		from = max(0, from-step)
	}
	return from + sort.Search(len(items)-from, func(i int) bool { return items[from+i].ref >= r })
}

// sort orders items by key and then oldest first, sets their abbreviations, and returns
// their common prefix. It radix sorts the abbreviations, which reads no key. Each group
// of equal abbreviations is then sorted in the same way, on the bytes that follow.
// known is the length of the caller's prefix. Once the prefix stops growing, sort
// falls back on comparing keys.
func (t *Table) sort(items, scratch []item, known int) (prefix []byte) {
	if t.order == nil {
		prefix = t.arena.key(items[0].ref)
		for _, it := range items[1:] {
			prefix = prefix[:keys.SharedLen(prefix, t.arena.key(it.ref))]
		}
		for i := range items {
			items[i].abbr = keys.Abbreviate(t.arena.key(items[i].ref), len(prefix))
		}
	}
	if t.order != nil || len(items) < minRadix || len(prefix) <= known {
		t.sortByComparing(items)
		return prefix
	}
	radixSort(items, scratch)
	for len(items) > 0 {
		abbr, n := items[0].abbr, 1
		for n < len(items) && items[n].abbr == abbr {
			n++
		}
		if n >= minRadix {
			t.sort(items[:n], scratch[:n], len(prefix))
			for i := range n {
				items[i].abbr = abbr
			}
		} else if n > 1 {
			t.sortByComparing(items[:n])
		}
		items = items[n:]
	}
	return prefix
}

func (t *Table) sortByComparing(items []item) {
	slices.SortFunc(items, func(a, b item) int {
		if a.abbr != b.abbr {
			return cmp.Compare(a.abbr, b.abbr)
		}
		return cmp.Or(t.order.Compare(t.arena.key(a.ref), t.arena.key(b.ref)), cmp.Compare(a.ref, b.ref))
	})
}

// radixSort is stable, and skips the bytes in which no abbreviations differ.
func radixSort(items, scratch []item) {
	var varying uint64
	for _, it := range items {
		varying |= it.abbr ^ items[0].abbr
	}
	from, to := items, scratch
	for shift := 0; shift < 64; shift += 8 {
		if uint8(varying>>shift) == 0 {
			continue
		}
		var starts [256]int32
		for _, it := range from {
			starts[uint8(it.abbr>>shift)]++
		}
		var sum int32
		for i, n := range starts {
			starts[i] = sum
			sum += n
		}
		for _, it := range from {
			digit := uint8(it.abbr >> shift)
			to[starts[digit]] = it
			starts[digit]++
		}
		from, to = to, from
	}
	copy(items, from)
}
