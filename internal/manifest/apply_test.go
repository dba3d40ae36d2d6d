package manifest

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
)

// A level that has been spliced many times searches as one that is built anew.
func TestApplyAgreesWithARebuild(t *testing.T) {
	rng, v := enginetest.Rand(t), NewVersion(nil)
	key := func(i int) string { return fmt.Sprintf("%05d", i) }
	live, num := map[int]Placed{}, files.Num(0)
	for range 2000 {
		var e Edit
		from := rng.IntN([]int{8, 90, 900}[rng.IntN(3)])
		for slot := from; slot < from+1+rng.IntN(6); slot++ {
			if old, ok := live[slot]; ok {
				e.Removed = append(e.Removed, old)
				delete(live, slot)
			}
			if rng.IntN(3) == 0 {
				num++
				live[slot] = table(2, num, key(10*slot+rng.IntN(3)), key(10*slot+3+rng.IntN(7)))
				e.Added = append(e.Added, live[slot])
			}
		}
		var err error
		v, err = v.Apply(&e)
		must(t, err)
		run := v.Run(2)
		if run.Len() != len(live) || run.Size != TotalSize(v.Tables(2)) {
			t.Fatalf("%d tables of %d bytes, want %d", run.Len(), run.Size, len(live))
		}
		smallest, largest := []byte(key(10*from-rng.IntN(30))), []byte(key(10*from+rng.IntN(300)))
		want := slices.DeleteFunc(slices.Clone(v.Tables(2)), func(t *Table) bool {
			return bytes.Compare(t.Largest.Key, smallest) < 0 || bytes.Compare(t.Smallest.Key, largest) > 0
		})
		if got := run.Overlapping(smallest, largest); !slices.Equal(got, want) {
			t.Fatalf("%s to %s overlaps %s, want %s", smallest, largest, layout(Place(2, got)), layout(Place(2, want)))
		}
	}
	for _, old := range live {
		last := string(old.Largest.Key)
		if _, err := v.Apply(&Edit{Added: []Placed{table(2, num+1, string(old.Smallest.Key)+"!", last+"!")}}); err == nil {
			t.Fatalf("a table that overlaps the one ending at %s is accepted", last)
		}
	}
}

// levelOf returns a version with n tables in level 2. Table i has the number i+1.
func levelOf(t *testing.T, n int) (*Version, []Placed) {
	var all []Placed
	for i := range n {
		all = append(all, table(2, files.Num(i+1), fmt.Sprintf("%06d0", i), fmt.Sprintf("%06d9", i)))
	}
	v, err := NewVersion(nil).Apply(&Edit{Added: all})
	must(t, err)
	return v, all
}

func TestApplyCopiesLittleOfALongLevel(t *testing.T) {
	allocated := func(n int) uint64 {
		v, all := levelOf(t, n)
		some := all[n/3 : n/3+6]
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for range 100 {
			_, err := v.Apply(&Edit{Removed: some, Added: some})
			must(t, err)
		}
		runtime.ReadMemStats(&after)
		return (after.TotalAlloc - before.TotalAlloc) / 100
	}
	if few, many := allocated(500), allocated(50_000); many > 4*few {
		t.Errorf("an edit allocates %d bytes among 50,000 tables, and %d among 500", many, few)
	}
}
