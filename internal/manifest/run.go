package manifest

import (
	"iter"
	"slices"

	"github.com/dashkv/dashkv/internal/btree"
	"github.com/dashkv/dashkv/internal/keys"
)

// maxChunk is the most tables in a chunk. An edit rebuilds a chunk or two, which
// takes far less than its sync. Reads are quickest in a run of one chunk.
const maxChunk = 1024

// Run is a list of tables in key order that do not overlap. dashkv never
// splits a key's versions between two of them, but LevelDB may.
//
// A Run is immutable. It keeps its tables in chunks, so that the run after an edit
// can share all the chunks that the edit leaves alone.
type Run struct {
	Level int
	Size  int64

	order keys.Order
	count int
	first chunk // a copy of chunks[0], since most runs have no other

	// There is at least one chunk. If there are more, each is at least half full.
	chunks []*chunk
	starts []int      // the position in the run of each chunk's first table
	tree   btree.Tree // of each chunk's largest key, if there are several
}

// chunk is a stretch of a run's tables.
type chunk struct {
	tables  []*Table
	size    int64
	largest []byte
	tree    btree.Tree // of each table's largest key
}

// NewRun indexes tables, which it may keep.
func NewRun(order keys.Order, level int, tables []*Table) *Run {
	return runOf(order, level, cutIntoChunks(order, tables))
}

// cutIntoChunks returns as few chunks as will hold tables, and at least one.
func cutIntoChunks(order keys.Order, tables []*Table) []*chunk {
	if len(tables) <= maxChunk {
		return []*chunk{newChunk(order, tables)}
	}
	n := (len(tables) + maxChunk - 1) / maxChunk
	chunks := make([]*chunk, n)
	for i := range chunks {
		part := tables[i*len(tables)/n : (i+1)*len(tables)/n]
		chunks[i] = newChunk(order, slices.Clone(part)) // or one chunk would keep the others' tables
	}
	return chunks
}

func newChunk(order keys.Order, tables []*Table) *chunk {
	c := &chunk{tables: tables, size: TotalSize(tables)}
	if len(tables) > 0 {
		c.largest = tables[len(tables)-1].Largest.Key
	}
	c.tree = buildTree(order, len(tables), func(i int) []byte { return tables[i].Largest.Key })
	return c
}

func runOf(order keys.Order, level int, chunks []*chunk) *Run {
	r := &Run{Level: level, order: order, first: *chunks[0], chunks: chunks, starts: make([]int, len(chunks))}
	for i, c := range chunks {
		r.starts[i] = r.count
		r.count += len(c.tables)
		r.Size += c.size
	}
	if len(chunks) > 1 {
		r.tree = buildTree(order, len(chunks), func(i int) []byte { return chunks[i].largest })
	}
	return r
}

func buildTree(order keys.Order, n int, key func(i int) []byte) btree.Tree {
	return btree.Build(order, n, key, make([]uint64, btree.Words(n)))
}

// splice returns a run that has fresh in place of the tables from start up to end.
func (r *Run) splice(start, end int, fresh []*Table) *Run {
	from := r.chunkOf(start)
	to := r.chunkOf(max(start, end-1)) + 1
	if left := r.startOf(to) - r.startOf(from) - (end - start) + len(fresh); left < maxChunk/2 {
		// Take in a neighbour, or chunks could dwindle to one table each.
		if to < len(r.chunks) {
			to++
		} else if from > 0 {
			from--
		}
	}
	tables := slices.Concat(r.Slice(r.startOf(from), start), fresh, r.Slice(end, r.startOf(to)))
	chunks := slices.Concat(r.chunks[:from], cutIntoChunks(r.order, tables), r.chunks[to:])
	return runOf(r.order, r.Level, chunks)
}

// chunkOf returns the chunk that holds position i. The last one also holds Len.
func (r *Run) chunkOf(i int) int {
	c, isStart := slices.BinarySearch(r.starts, i)
	if isStart {
		return c
	}
	return c - 1
}

// startOf returns the position of chunk c's first table, or Len after the last chunk.
func (r *Run) startOf(c int) int {
	if c == len(r.chunks) {
		return r.count
	}
	return r.starts[c]
}

// Len returns the number of tables.
func (r *Run) Len() int { return r.count }

// At returns the table at position i.
func (r *Run) At(i int) *Table {
	if i < len(r.first.tables) {
		return r.first.tables[i]
	}
	return r.atLaterChunk(i)
}

func (r *Run) atLaterChunk(i int) *Table {
	c := r.chunkOf(i)
	return r.chunks[c].tables[i-r.starts[c]]
}

// All yields the tables in order.
func (r *Run) All() iter.Seq[*Table] {
	return func(yield func(*Table) bool) {
		for _, c := range r.chunks {
			for _, t := range c.tables {
				if !yield(t) {
					return
				}
			}
		}
	}
}

// Slice returns the tables from start up to end. The caller must not change them.
// It copies the list only if they lie in several chunks.
func (r *Run) Slice(start, end int) []*Table {
	c := r.chunkOf(start)
	if end <= r.startOf(c+1) {
		return slices.Clip(r.within(c, start, end))
	}
	tables := make([]*Table, 0, end-start)
	for ; r.startOf(c) < end; c++ {
		tables = append(tables, r.within(c, start, end)...)
	}
	return tables
}

// SizeBetween returns the bytes in the tables from start up to end.
func (r *Run) SizeBetween(start, end int) (size int64) {
	for c := r.chunkOf(start); r.startOf(c) < end; c++ {
		part := r.within(c, start, end)
		if len(part) == len(r.chunks[c].tables) {
			size += r.chunks[c].size
		} else {
			size += TotalSize(part)
		}
	}
	return size
}

// within returns those of chunk c's tables that lie from start up to end.
func (r *Run) within(c, start, end int) []*Table {
	tables := r.chunks[c].tables
	return tables[max(0, start-r.starts[c]):min(len(tables), end-r.starts[c])]
}

// Search returns the position of the first table that ends at or after key, or Len.
func (r *Run) Search(key []byte) int {
	if r.count == 1 { // as for each table of level 0
		if r.order.Compare(r.first.largest, key) < 0 {
			return 1
		}
		return 0
	}
	if len(r.chunks) == 1 {
		return r.first.tree.Search(key)
	}
	c := r.tree.Search(key)
	if c == len(r.chunks) {
		return r.count
	}
	return r.starts[c] + r.chunks[c].tree.Search(key)
}

// Span returns the positions between which tables touch the keys from smallest to
// largest. If none does, both are where such a table would go.
func (r *Run) Span(smallest, largest []byte) (start, end int) {
	start = r.Search(smallest)
	for end = start; end < r.count && r.order.Compare(r.At(end).Smallest.Key, largest) <= 0; {
		end++
		if end == start+2 { // there may be thousands
			end = max(end, r.Search(largest))
		}
	}
	return start, end
}

// Overlapping returns the tables that touch the keys from smallest to largest.
func (r *Run) Overlapping(smallest, largest []byte) []*Table {
	return r.Slice(r.Span(smallest, largest))
}

// Touches reports whether any table touches the keys from smallest to largest.
func (r *Run) Touches(smallest, largest []byte) bool {
	i := r.Search(smallest)
	return i < r.count && r.order.Compare(r.At(i).Smallest.Key, largest) <= 0
}
