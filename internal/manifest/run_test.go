package manifest

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
)

func slotKey(i int) string { return fmt.Sprintf("%06d", i) }

// A run grows to many chunks and shrinks to nothing, by edits of every width. It
// must answer as a plain list does.
func TestRunAgreesWithAList(t *testing.T) {
	rng := enginetest.Rand(t)
	slots := make([]*Table, 12*maxChunk)
	run := NewRun(nil, 2, nil)
	mostChunks := 0
	edit := func(from, to int, density float64) {
		start := len(present(slots[:from]))
		end := start + len(present(slots[from:to]))
		for i := from; i < to; i++ {
			slots[i] = nil
			if rng.Float64() < density {
				slots[i] = table(2, files.Num(i+1), slotKey(10*i+rng.IntN(3)), slotKey(10*i+3+rng.IntN(7))).Table
				slots[i].Size = 1 + rng.Int64N(1000)
			}
		}
		old := run
		was := slices.Collect(old.All())
		run = old.splice(start, end, present(slots[from:to]))
		if !slices.Equal(slices.Collect(old.All()), was) {
			t.Fatal("an edit changed the run before it")
		}
		checkChunks(t, run)
		checkRun(t, rng, run, present(slots))
		mostChunks = max(mostChunks, len(run.chunks))
	}
	edit(0, len(slots)/2, 1)
	for _, density := range []float64{1, 0.5, 0.02, 0.9, 0} {
		for range 40 {
			from := rng.IntN(len(slots))
			width := rng.IntN([]int{3, 30, 3 * maxChunk}[rng.IntN(3)])
			edit(from, min(from+width, len(slots)), density)
		}
	}
	edit(0, len(slots), 0)
	if mostChunks < 6 {
		t.Errorf("the run never had more than %d chunks", mostChunks)
	}
}

func present(slots []*Table) []*Table {
	return slices.DeleteFunc(slices.Clone(slots), func(t *Table) bool { return t == nil })
}

func checkChunks(t *testing.T, run *Run) {
	t.Helper()
	for i, c := range run.chunks {
		if n := len(c.tables); n > maxChunk || n < maxChunk/2 && len(run.chunks) > 1 {
			t.Fatalf("chunk %d of %d has %d tables", i, len(run.chunks), n)
		}
	}
}

func checkRun(t *testing.T, rng *rand.Rand, run *Run, want []*Table) {
	t.Helper()
	if run.Len() != len(want) || run.Size != TotalSize(want) || !slices.Equal(slices.Collect(run.All()), want) {
		t.Fatalf("%d tables of %d bytes differ from the list's %d of %d", run.Len(), run.Size, len(want), TotalSize(want))
	}
	for i, table := range want {
		if run.At(i) != table || run.Search(table.Largest.Key) != i {
			t.Fatalf("table %d of %d is not found in its place", i, len(want))
		}
	}
	for range 10 {
		from := rng.IntN(125 * maxChunk)
		smallest := []byte(slotKey(from))
		largest := []byte(slotKey(from + rng.IntN([]int{5, 50, 50 * maxChunk}[rng.IntN(3)])))
		touched := slices.DeleteFunc(slices.Clone(want), func(t *Table) bool {
			return bytes.Compare(t.Largest.Key, smallest) < 0 || bytes.Compare(t.Smallest.Key, largest) > 0
		})
		if got := run.Overlapping(smallest, largest); !slices.Equal(got, touched) {
			t.Fatalf("%s to %s overlaps %d tables, want %d", smallest, largest, len(got), len(touched))
		}
		if got := run.SizeBetween(run.Span(smallest, largest)); got != TotalSize(touched) {
			t.Fatalf("%s to %s overlaps %d bytes, want %d", smallest, largest, got, TotalSize(touched))
		}
		if got := run.Touches(smallest, largest); got != (len(touched) > 0) {
			t.Fatalf("Touches(%s, %s) = %v, with %d tables there", smallest, largest, got, len(touched))
		}
	}
}

// Overlap is found wherever it is, and so also between two chunks.
func TestApplyRefusesOverlapInALongLevel(t *testing.T) {
	v, all := levelOf(t, 3*maxChunk)
	for i, old := range all[:len(all)-1] {
		forward := table(2, 9999, string(old.Smallest.Key), string(all[i+1].Smallest.Key)+"!")
		if _, err := v.Apply(&Edit{Removed: all[i : i+1], Added: []Placed{forward}}); err == nil {
			t.Fatalf("table %d may grow into the next", i)
		}
		back := table(2, 9999, string(old.Smallest.Key)+"!", string(all[i+1].Largest.Key))
		if _, err := v.Apply(&Edit{Removed: all[i+1 : i+2], Added: []Placed{back}}); err == nil {
			t.Fatalf("table %d may grow into the one before", i+1)
		}
	}
}

// LevelDB may split a key's versions between two tables, which may be in two chunks.
func TestTablesThatShareAKeyAreBothFound(t *testing.T) {
	var all []Placed
	for i := range 3 * maxChunk {
		next := table(2, files.Num(i+1), slotKey(i), slotKey(i+1))
		next.Smallest.Trailer = keys.MakeTrailer(1, keys.Set)
		next.Largest.Trailer = keys.MakeTrailer(2, keys.Set)
		all = append(all, next)
	}
	v, err := NewVersion(nil).Apply(&Edit{Added: all})
	must(t, err)
	for i := 1; i < len(all); i++ {
		key := []byte(slotKey(i))
		if start, end := v.Run(2).Span(key, key); start != i-1 || end != i+1 {
			t.Fatalf("%s is in the tables from %d up to %d", key, start, end)
		}
	}
}
