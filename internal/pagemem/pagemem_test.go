package pagemem

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/dashkv/dashkv/internal/enginetest"
)

func TestRunsNeverOverlapOrExceedTheBudget(t *testing.T) {
	const budget = 1500*PageSize + 100
	rng := enginetest.Rand(t)
	for bounded, g := range map[bool]*Region{true: NewBounded(budget), false: NewUnbounded(0)} {
		var runs []Run
		used, refused := int64(0), 0
		free := func(i int) {
			r := runs[i]
			if p := r.Bytes(); bytes.Count(p, p[:1]) != len(p) {
				t.Fatal("a run has been overwritten")
			}
			g.Free(r)
			runs, used = slices.Delete(runs, i, i+1), used-int64(r.Pages())*PageSize
		}
		for i := range 1500 {
			size := rng.IntN(1 << rng.IntN(18))
			if i%500 == 0 {
				size = 5 << 20 // more than a segment
			}
			if r, ok := g.Alloc(Block, ID{Offset: int64(i)}, size); !ok {
				refused++
			} else if len(r.Bytes()) < size || r.Pages() != PagesFor(size) {
				t.Fatalf("%d pages for %d bytes", r.Pages(), size)
			} else {
				copy(r.Bytes(), bytes.Repeat([]byte{byte(i)}, len(r.Bytes())))
				runs, used = append(runs, r), used+int64(r.Pages())*PageSize
			}
			if len(runs) > 0 && rng.IntN(3) == 0 {
				free(rng.IntN(len(runs)))
			}
			if g.Used() != used || bounded && used > budget {
				t.Fatalf("Used = %d, want %d", g.Used(), used)
			}
		}
		if refused > 0 != bounded {
			t.Errorf("bounded is %v, and %d were refused", bounded, refused)
		}
		for len(runs) > 0 {
			free(0)
		}
		enginetest.Must(t, g.Close())
	}
}

func TestCloseReportsMisuse(t *testing.T) {
	for want, misuse := range map[string]func(*Region, Run){
		"leaked":      func(*Region, Run) {},
		"overwritten": func(g *Region, r Run) { r.memory()[0]++; g.Free(r) },
	} {
		g := NewUnbounded(0)
		r, _ := g.Alloc(Arena, ID{}, 10)
		misuse(g, r)
		if err := g.Close(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Close = %v, want %q", err, want)
		}
	}
	if unsafe.Sizeof(header{}) > HeaderSize {
		t.Error("the header has outgrown its room")
	}
}

func TestAStaleSliceDoesNotFault(t *testing.T) {
	g := NewUnbounded(0)
	r, _ := g.Alloc(Arena, ID{}, 1<<20)
	stale := r.Bytes()
	copy(stale, bytes.Repeat([]byte{1}, len(stale)))
	g.Free(r)
	enginetest.Must(t, g.Close())
	if bytes.Count(stale, []byte{0})+bytes.Count(stale, []byte{1}) != len(stale) {
		t.Error("the slice holds neither its old bytes nor zeros")
	}
}

func TestNeighbours(t *testing.T) {
	g := NewBounded(6 * PageSize)
	var runs []Run
	for i, pages := range []int{1, 2, 1, 2} {
		r, _ := g.Alloc(Block, ID{Offset: int64(i)}, pages*PageSize-HeaderSize)
		runs = append(runs, r)
	}
	for _, c := range []struct {
		run, pages int
		want       []ID
	}{{0, 1, []ID{{}}}, {0, 2, []ID{{}, {Offset: 1}}}, {3, 4, []ID{{Offset: 1}, {Offset: 2}, {Offset: 3}}}} {
		if got := g.Neighbours(nil, runs[c.run], c.pages); !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
	for _, r := range runs {
		g.Free(r)
	}
	enginetest.Must(t, g.Close())
}

func TestTableAgreesWithAMap(t *testing.T) {
	var table Table[int]
	rng, model := enginetest.Rand(t), map[ID]*int{}
	for i := range 100_000 {
		id := ID{File: 3, Offset: rng.Int64N(1 + int64(i)/30)}
		if table.Get(id) != model[id] {
			t.Fatalf("step %d: the table and the map disagree on %v", i, id)
		}
		if rng.IntN(3) == 0 {
			table.Delete(id)
			delete(model, id)
		} else if model[id] == nil {
			model[id] = new(i)
			table.Add(id, model[id])
		}
	}
}
