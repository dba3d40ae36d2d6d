package compaction

import (
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// outputSplitter decides where output tables end.
type outputSplitter struct {
	order  keys.Order
	target int64
	// kept is the output level's tables that stay. No output may span one.
	kept []*manifest.Table
	// below is the level under the output. An output that ends where one of
	// these does makes its own compaction smaller.
	below      []*manifest.Table
	overlap    int64 // bytes of below that the output so far has passed
	maxOverlap int64 // see Plan
	keys       int   // in the output so far
}

// A table's writer keeps four bytes for each key, so tiny entries end it early.
const maxTableKeys = 2 << 20

func (c *outputSplitter) splitBefore(key []byte, size int64) bool {
	c.keys++
	cut := size >= c.target || c.keys > maxTableKeys
	for len(c.kept) > 0 && c.order.Compare(c.kept[0].Smallest.Key, key) < 0 {
		c.kept, cut = c.kept[1:], true
	}
	// A table that ends where one below does, or before it covers many, is cheaper
	// to merge down.
	for len(c.below) > 0 && c.order.Compare(c.below[0].Largest.Key, key) < 0 {
		c.overlap += c.below[0].Size
		cut = cut || size >= c.target/2 || size >= c.target/8 && c.overlap > 2*fanout*c.target
		cut = cut || c.maxOverlap > 0 && c.overlap >= c.maxOverlap
		c.below = c.below[1:]
	}
	if cut {
		c.overlap, c.keys = 0, 0
	}
	return cut
}
