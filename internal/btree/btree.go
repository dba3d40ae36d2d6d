// Package btree searches a fixed, sorted list of keys as a static B+tree.
//
// The tree holds an 8-byte abbreviation of each key: the bytes after the prefix that
// all keys share. A node is eight abbreviations, which is one cache line, and is
// searched without branches. Its children are found by arithmetic. Whole keys are
// compared only where abbreviations are equal. Under a custom order they all are.
package btree

import (
	"math"
	"math/bits"

	"github.com/dashkv/dashkv/internal/keys"
)

// A node's abbreviations fill one cache line.
const fanout = 8

// Tree does not change once it is in use.
type Tree struct {
	order  keys.Order
	key    func(i int) []byte
	n      int
	prefix []byte
	// levels runs from the root to the leaves. An inner entry is the last entry of
	// its child. Every level ends in padding, so a descent never runs off its end.
	levels [][]uint64
	// Near, if set, is called with the positions of the leaf that a search is about to
	// read. The caller can prefetch its own data for those positions, so that the cache
	// misses for that data and for the leaf overlap.
	Near func(start, end int)
}

// widths returns the padded length of each level, from the leaves up.
func widths(n int) (w []int) {
	n++ // at least one entry of padding
	for {
		nodes := (n + fanout - 1) / fanout
		w = append(w, nodes*fanout)
		if nodes == 1 {
			return w
		}
		n = nodes
	}
}

// Words returns how much storage a tree of n keys needs.
func Words(n int) (total int) {
	for _, w := range widths(n) {
		total += w
	}
	return total
}

// Build indexes the n keys that key returns, in Words(n) words of storage.
// Keys out of order give wrong answers, but never a panic.
func Build(order keys.Order, n int, key func(i int) []byte, storage []uint64) Tree {
	t := Tree{order: order, key: key, n: n}
	if order == nil && n > 0 {
		t.prefix = key(0)
		for i := 1; i < n; i++ {
			t.prefix = t.prefix[:keys.SharedLen(t.prefix, key(i))]
		}
	}
	for i := range n {
		storage[i], _ = order.Locate(t.prefix, key(i))
	}
	t.link(storage)
	return t
}

// link builds the inner levels. storage starts with the leaves, and has room for the rest.
func (t *Tree) link(storage []uint64) {
	w := widths(t.n)
	t.levels = make([][]uint64, len(w))
	var below []uint64
	for depth, width := range w {
		level, used := storage[:width], t.n
		if depth > 0 {
			used = len(below) / fanout
			for i := range used {
				level[i] = below[i*fanout+fanout-1]
			}
		}
		for i := used; i < width; i++ {
			level[i] = math.MaxUint64
		}
		t.levels[len(w)-1-depth] = level
		below = level
		storage = storage[width:]
	}
}

// Search returns the position of the first key at or after key, or n.
func (t *Tree) Search(key []byte) int {
	abbr, side := t.order.Locate(t.prefix, key)
	if side < 0 || t.n == 0 {
		return 0
	} else if side > 0 {
		return t.n
	}
	lo := t.lowerBound(abbr)
	hi := t.n
	if t.levels[len(t.levels)-1][lo] != abbr {
		return lo
	}
	if abbr < math.MaxUint64 {
		hi = t.lowerBound(abbr + 1)
	}
	for lo < hi {
		if mid := int(uint(lo+hi) / 2); t.order.Compare(t.key(mid), key) < 0 {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// lowerBound returns the position of the first abbreviation that is at least abbr, or n.
func (t *Tree) lowerBound(abbr uint64) int {
	i := 0
	for depth, level := range t.levels {
		if depth == len(t.levels)-1 && t.Near != nil && i*fanout < t.n {
			t.Near(i*fanout, min(t.n, (i+1)*fanout))
		}
		node := (*[fanout]uint64)(level[i*fanout:])
		i = i*fanout + int(less(node[0], abbr)+less(node[1], abbr)+less(node[2], abbr)+less(node[3], abbr)+
			less(node[4], abbr)+less(node[5], abbr)+less(node[6], abbr))
		if node[i%fanout] < abbr { // only if the keys are out of order
			return t.n
		}
	}
	return min(i, t.n)
}

// less returns 1 if a < b and otherwise 0, without a branch.
func less(a, b uint64) uint64 {
	_, borrow := bits.Sub64(a, b, 0)
	return borrow
}
