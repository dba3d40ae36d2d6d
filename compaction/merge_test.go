package compaction_test

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/sstable"
)

// parseEntries reads "a9 b7- c5@20": a put, a deletion, and a put with a deadline.
func parseEntries(t testing.TB, text string) (entries []keys.Entry) {
	for _, word := range strings.Fields(text) {
		var seq keys.SeqNum
		var deadline keys.Millis
		e, kind := keys.Entry{Key: []byte(word[:1]), Value: []byte("v")}, keys.Set
		if n, err := fmt.Sscanf(word[1:], "%d@%d", &seq, &deadline); n == 0 {
			t.Fatal(err)
		} else if n == 2 {
			e.Value, kind = append(keys.AppendDeadline(nil, deadline), 'v'), keys.Expiring
		} else if strings.HasSuffix(word, "-") {
			e.Value, kind = nil, keys.Delete
		}
		e.Trailer = keys.MakeTrailer(seq, kind)
		entries = append(entries, e)
	}
	return entries
}

// tree is real tables in levels.
type tree struct {
	t     testing.TB
	store *tables.Store
	v     *manifest.Version
	num   files.Num
}

func newTree(t testing.TB) *tree {
	store, err := tables.NewStore(memfs.New(), ".", nil, 0, 10, func(err error) { t.Error(err) })
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return &tree{t: t, store: store, v: manifest.NewVersion(nil)}
}

func (r *tree) output() *tables.Output {
	return &tables.Output{FS: r.store.FS, Dir: ".", Options: sstable.WriterOptions{BlockSize: 1}, NextNum: func() files.Num { r.num++; return r.num }}
}

func (r *tree) apply(e *manifest.Edit, err error) {
	must(r.t, err)
	r.v, err = r.v.Apply(e)
	must(r.t, err)
}

// add puts tables, parted by "|", in a level.
func (r *tree) add(level int, text string) {
	out := r.output()
	for table := range strings.SplitSeq(text, "|") {
		for _, e := range parseEntries(r.t, table) {
			must(r.t, out.Add(&e))
		}
		must(r.t, out.Cut())
	}
	written, err := out.Finish(nil)
	r.apply(&manifest.Edit{Added: manifest.Place(level, written)}, err)
}

func (r *tree) show(list []*manifest.Table) string {
	var words []string
	for _, t := range list {
		var it tables.Iterator
		it.Init(r.store, manifest.NewRun(nil, 1, []*manifest.Table{t}), keys.Range{})
		for e := it.First(); e != nil; e = it.Next() {
			if e.Kind() != keys.Delete && string(e.UserValue()) != "v" {
				r.t.Errorf("%s has the value %q", e.Key, e.Value)
			}
			words = append(words, fmt.Sprintf("%s%d%s", e.Key, e.Seq(), []string{"-", "", fmt.Sprint("@", e.Deadline())}[e.Kind()]))
		}
		must(r.t, it.Err())
		it.Close()
		words = append(words, "|")
	}
	return strings.TrimSuffix(strings.Join(words, " "), " |")
}

func TestMergeRules(t *testing.T) {
	type at = []compaction.Snapshot
	for _, c := range []struct {
		name, in, beneath string
		snapshots         at
		persist           bool
		want              string
	}{
		{"the newest stays", "a9 a5 a2 b3", "", nil, false, "a9 b3"},
		{"one for each snapshot", "a9 a8 a5 a4 a2 a1", "", at{{Seq: 2}, {Seq: 6}, {Seq: 7}}, false, "a9 a5 a2"},
		{"a deletion over nothing", "a9- a5 b3", "", nil, false, "b3"},
		{"a deletion over a table", "a9- a5 c8- e7-", "b1 | c1 d1", nil, false, "c8-"},
		{"a deletion after a snapshot", "a9- a5", "", at{{Seq: 6}}, false, "a9- a5"},
		{"a deletion before a snapshot", "a9 a5- a2", "", at{{Seq: 6}}, false, "a9"},
		{"expiry is at the deadline", "a9@10 b8@11", "", nil, false, "b8@11"},
		{"expiry uncovers nothing", "a9@10 a5 b8@10", "b1", nil, false, "b8-"},
		{"alive for a snapshot", "a5@8 b4@6", "", at{{Seq: 6, Now: 7}}, false, "a5@8"},
		{"alive for a later snapshot", "a5@8", "", at{{Seq: 6, Now: 9}, {Seq: 7, Now: 7}}, false, "a5@8"},
		{"unseen by the snapshot", "a9@8 a5", "", at{{Seq: 6, Now: 7}}, false, "a9- a5"},
		{"persisting", "a5@11 b4@9 c3", "b1", at{{Seq: 6, Now: 7}}, true, "a5 b4- c3"},
	} {
		r := newTree(t)
		r.add(6, c.beneath)
		m, out := compaction.Merge{Snapshots: c.snapshots, Now: 10, Beneath: r.v.Runs, Persist: c.persist}, r.output()
		written, err := out.Finish(m.Run(&enginetest.Slice{Entries: parseEntries(t, c.in)}, out))
		must(t, err)
		if r.show(written) != c.want {
			t.Errorf("%s: %q, want %q", c.name, r.show(written), c.want)
		}
	}
}

func TestAMergeThatEndsEarlyLeavesNoTable(t *testing.T) {
	var stop atomic.Bool
	for _, want := range []error{errors.ErrUnsupported, compaction.ErrStopped} {
		r, m := newTree(t), compaction.Merge{Stop: &stop}
		out := r.output()
		_, err := out.Finish(m.Run(&enginetest.Slice{Entries: parseEntries(t, "a1 b2"), Fail: errors.ErrUnsupported}, out))
		if left, listErr := r.store.FS.List("."); !errors.Is(err, want) || len(left) > 0 || listErr != nil {
			t.Errorf("got %v, want %v; files left: %v, %v", err, want, left, listErr)
		}
		stop.Store(true)
	}
}

// Each case takes the first table of level 4 to level 5. The first three have a
// key's versions around a table boundary, where an old value could come back.
func TestRun(t *testing.T) {
	snapshots := []compaction.Snapshot{{Seq: 2}, {Seq: 4}}
	for _, c := range []struct {
		name, upper, lower, beneath string
		snapshots                   []compaction.Snapshot
		tableSize                   int64
		wantUpper, wantLower        string
		kept                        int // of the lower tables
	}{
		{"versions stay together", "a9 k9 k4 k2 z9", "", "", snapshots, 1, "", "a9 k9 k4 k2 | z9", 0},
		{"split above", "a9 k9 | k4 m4 | x4", "", "", snapshots, 1000, "x4", "a9 k9 k4 m4", 0},
		{"split below", "a9 b9-", "b5 k5- | k2 m2 | x1", "", nil, 1000, "", "a9 m2 | x1", 1},
		{"untouched tables stay", "a9 m9 z9", "a1 | c1 d1 | m1 | p1", "", nil, 400, "", "a9 | c1 d1 | m9 | p1 | z9", 2},
		{"deletions stay above older values", "a9- m9-", "a5 m5", "m1", nil, 1000, "", "m9-", 0},
	} {
		r := newTree(t)
		r.add(4, c.upper)
		r.add(5, c.lower)
		r.add(6, c.beneath)
		fresh, plan := r.num+1, compaction.NewPlan(r.v, 4, 5, r.v.Tables(4)[:1])
		r.apply(plan.Run(r.store, r.v, compaction.Merge{Snapshots: c.snapshots}, r.output(), c.tableSize))
		kept := 0
		for _, table := range r.v.Tables(5) {
			if table.Num < fresh {
				kept++
			}
		}
		if upper, lower := r.show(r.v.Tables(4)), r.show(r.v.Tables(5)); upper != c.wantUpper || lower != c.wantLower || kept != c.kept {
			t.Errorf("%s: %q above %q, of which %d were kept", c.name, upper, lower, kept)
		}
	}
}

// Long keys that compress well would outgrow an index block before their table
// is large enough to be cut.
func TestLongKeysEndATable(t *testing.T) {
	out, key := newTree(t).output(), make([]byte, keys.MaxKeySize/4)
	out.Options.Codec = sstable.Snappy
	for i := range 24 {
		key[len(key)-1] = byte(i / 4)
		must(t, out.Add(&keys.Entry{Key: key, Trailer: keys.MakeTrailer(keys.SeqNum(99-i), keys.Set)}))
	}
	written, err := out.Finish(nil)
	must(t, err)
	if len(written) != 2 || string(written[0].Largest.Key) == string(written[1].Smallest.Key) {
		t.Errorf("got %d tables, want two that share no key", len(written))
	}
}
