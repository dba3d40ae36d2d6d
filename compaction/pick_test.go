package compaction_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/sstable"
)

var must = enginetest.Must

// parseState reads tables such as "L6 a-f 1000, L0 b-c 50 expired=40". They are
// numbered from 1, the table size is 100, and the time is 10.
func parseState(t testing.TB, text string) *compaction.State {
	s := &compaction.State{TableSize: 100, Now: 10, Facts: map[files.Num]*compaction.Facts{}}
	var edit manifest.Edit
	for i, spec := range strings.FieldsFunc(text, func(r rune) bool { return r == ',' }) {
		table, fields := manifest.Placed{Table: &manifest.Table{Num: files.Num(i + 1)}}, strings.Fields(spec)
		_, err := fmt.Sscanf(fields[0]+" "+fields[2], "L%d %d", &table.Level, &table.Size)
		must(t, err)
		smallest, largest, _ := strings.Cut(fields[1], "-")
		table.Smallest = manifest.Bound{Key: []byte(smallest), Trailer: keys.MakeTrailer(2, keys.Set)}
		table.Largest = manifest.Bound{Key: []byte(largest), Trailer: keys.MakeTrailer(3, keys.Set)}
		facts := &compaction.Facts{Props: &sstable.Properties{RawBytes: table.Size, MaxSeq: 5, Expiry: []sstable.Expiry{{Deadline: 10}}}}
		for _, fact := range fields[3:] {
			name, value, _ := strings.Cut(fact, "=")
			facts.Damaged = name == "damaged"
			if !facts.Damaged {
				_, err := fmt.Sscan(value, map[string]*int64{"expired": &facts.Props.Expiry[0].Bytes, "hidden": &facts.Props.HiddenBytes, "hides": &facts.Hides}[name])
				must(t, err)
			}
		}
		edit.Added, s.Facts[table.Num] = append(edit.Added, table), facts
	}
	var err error
	s.Version, err = manifest.NewVersion(nil).Apply(&edit)
	must(t, err)
	return s
}

func describe(p *compaction.Plan) string {
	if p == nil {
		return "nothing"
	}
	text := fmt.Sprintf("%s L%d to L%d:", []string{"rewrite", "move", "drop"}[p.Action], p.From, p.To)
	if p.From == 0 && len(p.Upper) > 1 {
		text += fmt.Sprintf(" all %d", len(p.Upper))
	} else {
		for _, t := range p.Upper {
			text += fmt.Sprint(" ", t.Num)
		}
	}
	for _, t := range p.Lower {
		text += fmt.Sprint(" +", t.Num)
	}
	return text
}

func TestPick(t *testing.T) {
	n := -compaction.Backlog(manifest.NewVersion(nil)) // tables that fill level 0
	full, all := strings.Repeat(",L0 c-e 50", n), fmt.Sprint(" all ", n)
	apart := func(size int) (text string) {
		for i := range n {
			text += fmt.Sprintf(",L0 x%02d0-x%02[1]d9 %d", i, size)
		}
		return text
	}
	reads := func(waste int64) func(*compaction.State) { return func(s *compaction.State) { s.ReadWaste = waste } }
	quiet := func(s *compaction.State) { s.ReadWaste, s.Quiet = 200, true }
	snapshot := func(seq keys.SeqNum, now keys.Millis) func(*compaction.State) {
		return func(s *compaction.State) { s.Snapshots = []compaction.Snapshot{{Seq: seq, Now: now}} }
	}
	for _, c := range []struct {
		name, tables, want string
		set                func(*compaction.State)
	}{
		{"empty", "", "nothing", nil},
		{"level 0 has room", strings.Repeat("L0 c-e 50,", n-1), "nothing", nil},
		{"a small database skips the middle", "L6 a-b 100, L6 d-f 100, L6 g-h 100" + full, "rewrite L0 to L6:" + all + " +2", nil},
		{"one huge table fills level 0", "L6 a-z 100, L0 a-z 100000", "rewrite L0 to L6: 2 +1", nil},
		{"a larger one starts a level", "L6 a-z 4000" + full, "rewrite L0 to L5:" + all, nil},
		{"no level with tables is jumped", "L6 a-z 100000, L5 a-z 10, L4 a-z 10, L3 d-z 10, L2 d-z 1" + full, "rewrite L0 to L2:" + all + " +5", nil},
		{"sequential writes move", "L6 a-b 100" + apart(100), "move L0 to L6:" + all, nil},
		{"tiny tables are merged", "L6 a-b 100" + apart(1), "rewrite L0 to L6:" + all, nil},
		{"the cheapest table goes down", "L6 a-f 3000, L6 g-z 1000, L5 b-c 900, L5 h-i 900", "rewrite L5 to L6: 4 +2", nil},
		{"a table over a gap moves", "L6 a-f 3000, L5 b-c 900, L5 h-i 900", "move L5 to L6: 3", nil},
		{"the worst level goes first", "L6 a-z 4000, L5 a-z 3900" + full, "rewrite L5 to L6: 2 +1", nil},
		{"LevelDB's levels sink first", "L1 a-z 100, L2 a-z 1000" + full, "move L2 to L3: 2", nil},
		{"a split key goes down whole", "L6 a-f 3000, L5 b-c 1, L5 c-h 900, L5 h-i 900", "rewrite L5 to L6: 2 3 4 +1", nil},
		{"a split key below is read whole", "L6 a-f 100, L6 f-k 100, L6 l-m 100" + full, "rewrite L0 to L6:" + all + " +1 +2", nil},
		{"level 0 stays above damage", "L6 a-z 100 damaged" + full, "rewrite L0 to L5:" + all, nil},
		{"damage is never read", "L6 a-z 1000 damaged, L5 a-z 900", "nothing", nil},

		{"all expired", "L6 a-f 100 expired=100", "drop L6 to L6: 1", nil},
		{"expired above older values", "L6 a-f 1000, L5 b-c 100 expired=100", "rewrite L5 to L5: 2", nil},
		{"mostly expired", "L6 a-f 100 expired=10, L6 g-h 100 expired=60", "rewrite L6 to L6: 2", nil},
		{"much garbage goes before size", "L6 a-b 100 expired=60, L6 d-f 100" + full, "rewrite L6 to L6: 1", nil},
		{"some garbage goes after", "L6 a-b 100 expired=26, L6 d-f 100" + full, "rewrite L0 to L6:" + all + " +2", nil},
		{"hardly expired", "L6 a-f 100 expired=5", "nothing", nil},
		{"not yet expired", "L6 a-f 100 expired=100", "nothing", func(s *compaction.State) { s.Now = 9 }},
		{"not expired for a snapshot", "L6 a-f 100 expired=100", "nothing", snapshot(5, 9)},
		{"few deletions over much", "L6 a-f 1000, L0 b-c 5 hidden=5 hides=900", "rewrite L0 to L6: 2 +1", nil},
		{"deletions over little", "L6 a-f 1000, L0 b-c 5 hidden=5 hides=9", "nothing", nil},
		{"old versions", "L6 a-f 100 hidden=60", "rewrite L6 to L6: 1", snapshot(5, 10)},
		{"old versions in use", "L6 a-f 100 hidden=60", "nothing", snapshot(4, 10)},

		{"reads have lost little", "L6 a-z 1000, L0 a-z 100", "nothing", reads(100)},
		{"reads have lost enough", "L6 a-z 1000, L0 a-z 100", "rewrite L0 to L6: 2 +1", reads(10_000)},
		{"a few writes among many reads", "L6 a-z 1000000, L0 a-z 1", "nothing", reads(1 << 40)},
		{"a quiet level 0 is tidied", "L6 a-z 1000, L0 a-z 100, L0 a-z 100", "rewrite L0 to L6: all 2 +1", quiet},
		{"and so is its last table", "L6 a-z 2000, L0 a-z 100", "rewrite L0 to L6: 2 +1", quiet},
		{"unless that is wasteful", "L6 a-z 10000, L0 a-z 100, L0 a-z 100", "nothing", quiet},
		{"large tables count twice", "L6 a-z 100" + strings.Repeat(",L0 c-e 20000000", n/2), "rewrite L0 to L6: all 4 +1",
			func(s *compaction.State) { s.TableSize = 64 << 20 }},
		{"one run cannot be bettered", "L6 a-z 1000", "nothing", reads(1 << 40)},
	} {
		s := parseState(t, c.tables)
		if c.set != nil {
			c.set(s)
		}
		if got := describe(s.Pick()); got != c.want {
			t.Errorf("%s: %s, want %s", c.name, got, c.want)
		}
	}
}
