package compaction_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/manifest"
)

// level returns n tables that each cover width numbers, from the given one on.
func level(level, from, n, width, size int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, ",L%d %08d-%08d %d", level, from+i*width, from+(i+1)*width-1, size)
	}
	return text.String()
}

func TestTablesGrowWithTheDatabase(t *testing.T) {
	const least = 4 << 20
	for _, c := range []struct{ database, last, above int64 }{
		{100 << 20, least, least},
		{1 << 30, 16 << 20, 8 << 20},
		{1 << 40, 64 << 20, 32 << 20},
	} {
		v := parseState(t, fmt.Sprint("L6 a-z ", c.database)).Version
		if last, above := compaction.TableSize(v, 6, least), compaction.TableSize(v, 5, least); last != c.last || above != c.above {
			t.Errorf("in %d bytes, the last two levels have tables of %d and %d", c.database, last, above)
		}
	}
}

func TestPickBySizeOfTables(t *testing.T) {
	n := -compaction.Backlog(manifest.NewVersion(nil))
	for _, c := range []struct{ name, tables, want string }{
		{"small tables are joined on their way down", "L6 !-# 32000" + level(5, 0, 50, 10, 100), "rewrite L5 to L6: 2 3 4 5 6"},
		{"but not around a table below", "L6 !-# 32000, L6 00000025-00000026 100" + level(5, 0, 50, 10, 100), "rewrite L5 to L6: 3 4"},
		{"large ones move", "L6 !-# 32000" + level(5, 0, 25, 10, 200), "move L5 to L6: 2"},
		{"a merge absorbs tiny neighbours", "L6 a-a0 50, L6 b-b0 5, L6 c-c0 5, L6 x-y 5" + strings.Repeat(",L0 d-e 1", n),
			fmt.Sprintf("rewrite L0 to L6: all %d +2 +3 +4", n)},
		{"a few writes stay above a large level", "L6 a-z 1000" + strings.Repeat(",L0 a-z 1", n), fmt.Sprint("rewrite L0 to L5: all ", n)},
	} {
		if got := describe(parseState(t, c.tables).Pick()); got != c.want {
			t.Errorf("%s: %s, want %s", c.name, got, c.want)
		}
	}
}

func TestPlansThatRunTogetherShareNoTable(t *testing.T) {
	s := parseState(t, level(6, 0, 400, 100, 100)+level(5, 50, 100, 400, 100)+level(4, 0, 20, 2000, 100)+
		strings.Repeat(",L0 00000000-00005000 50", 8))
	var taken []*manifest.Table
	for p := s.Pick(); p != nil; p = s.Pick() {
		for _, table := range slices.Concat(p.Upper, p.Lower) {
			if slices.Contains(taken, table) {
				t.Fatalf("%s takes table %d again", describe(p), table.Num)
			}
			taken = append(taken, table)
		}
		s.Running = append(s.Running, p)
	}
	if len(s.Running) < 16 {
		t.Errorf("only %d plans can run at once", len(s.Running))
	}
}

func TestWindowsTakeInEveryTable(t *testing.T) {
	s := parseState(t, level(6, 0, 1000, 10, 100)+",L6 x-y 100 expired=100")
	found := 0
	for s.Window = 1; s.Window <= 8; s.Window++ {
		if s.Pick() != nil {
			found++
		}
	}
	if found != 1 {
		t.Errorf("%d of 8 windows found the one expired table", found)
	}
}

// BenchmarkPickAndApply is what a compaction costs besides its I/O.
func BenchmarkPickAndApply(b *testing.B) {
	for _, n := range []int{500, 50_000} {
		s := parseState(b, level(6, 0, n*5/6, 100, 100)+level(5, 50, n/6, 500, 100))
		b.Run(fmt.Sprint("tables=", n), func(b *testing.B) {
			for b.Loop() {
				s.Window++
				p := s.Pick()
				lower := manifest.Place(p.To, p.Lower)
				_, err := s.Version.Apply(&manifest.Edit{Removed: append(manifest.Place(p.From, p.Upper), lower...), Added: lower})
				must(b, err)
			}
		})
	}
}
