package list

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/db"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func errOf[T any](_ T, err error) error { return err }

func equal(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

func words(s string) [][]byte { return bytes.Fields([]byte(s)) }

func open(t testing.TB, dir string, o *db.Options) *db.DB {
	t.Helper()
	d, err := db.Open(dir, o)
	ok(t, err)
	t.Cleanup(func() {
		if err := d.Close(); !errors.Is(err, db.ErrClosed) {
			ok(t, err)
		}
	})
	return d
}

func newList(t testing.TB, o *Options) *List { return must(Open(open(t, t.TempDir(), nil), "l", o)) }

func all(t *testing.T, l *List, from End) (elems [][]byte) {
	t.Helper()
	for elem, err := range l.All(from) {
		ok(t, err)
		elems = append(elems, elem)
	}
	return elems
}

func pairs(t testing.TB, d *db.DB, prefix []byte) (found []db.Pair) {
	t.Helper()
	for p, err := range d.All(&db.IterOptions{Prefix: prefix}) {
		ok(t, err)
		found = append(found, db.Pair{Key: clone(p.Key), Value: clone(p.Value)})
	}
	return found
}

func TestBadArguments(t *testing.T) {
	l := newList(t, nil)
	must(l.Push(Tail, words("a")...))
	for want, errs := range map[string][]error{
		"node size":      {errOf(Open(l.db, "", &Options{NodeSize: -6})), errOf(Open(l.db, "", &Options{NodeSize: 65536}))},
		"compress depth": {errOf(Open(l.db, "", &Options{CompressDepth: -1})), errOf(Open(l.db, "", &Options{CompressDepth: 65536}))},
		"nil":            {errOf(Open(nil, "", nil))},
		"negative":       {errOf(l.PopN(Head, -1))},
		"Head or Tail":   {errOf(l.Push(2)), errOf(l.Pop(2)), errOf(l.PopWait(t.Context(), 2)), errOf(l.Insert(2, nil, nil)), l.scanSnapshot(2, nil)},
	} {
		for i, err := range errs {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("case %d: got %v, want an error about %q", i, err, want)
			}
		}
	}
}

func TestNameTooLarge(t *testing.T) {
	l := must(Open(open(t, t.TempDir(), nil), strings.Repeat("n", db.MaxKeySize), nil))
	if _, err := l.Push(Tail, nil); !errors.Is(err, db.ErrTooLarge) || must(l.Len()) != 0 {
		t.Errorf("got %v", err)
	}
}

func TestElementTooLarge(t *testing.T) {
	l := newList(t, &Options{NodeSize: 2, CompressDepth: 1})
	huge := make([]byte, db.MaxValueSize-4)
	want := words("a b c d e")
	must(l.Push(Tail, want...))
	for i, err := range []error{errOf(l.Push(Tail, nil, huge, nil)), l.Set(2, huge), errOf(l.Insert(Head, want[2], huge))} {
		if !errors.Is(err, db.ErrTooLarge) {
			t.Errorf("case %d: %v", i, err)
		}
	}
	if got := must(l.Range(0, -1)); !equal(got, want) {
		t.Errorf("the list has changed: %.9q", got)
	}
}

func TestNamesCannotCollide(t *testing.T) {
	reversed := &db.Comparer{Name: "reversed", Compare: func(a, b []byte) int { return bytes.Compare(b, a) }}
	for _, comparer := range []*db.Comparer{nil, reversed} {
		d := open(t, t.TempDir(), &db.Options{Comparer: comparer})
		ok(t, d.Put([]byte("\xfflist"), nil))
		ok(t, d.Put([]byte("\xff\xff"), nil))
		names := []string{"", "\x00", "\x01a", "a", "a\x00", "ad\x01\x01", "at\x00", strings.Repeat("b", 200), Prefix}
		for _, name := range names {
			must(must(Open(d, name, &Options{NodeSize: 2})).Push(Tail, slices.Repeat([][]byte{[]byte(name)}, 5)...))
		}
		for len(names) > 0 {
			var got []string
			for name, err := range Names(d) {
				ok(t, err)
				got = append(got, name)
				if !equal(all(t, must(Open(d, name, nil)), Head), slices.Repeat([][]byte{[]byte(name)}, 5)) {
					t.Fatalf("list %q has changed", name)
				}
			}
			if comparer != nil {
				slices.Reverse(got)
			}
			if !slices.Equal(got, names) {
				t.Fatalf("Names = %q, want %q", got, names)
			}
			ok(t, must(Open(d, names[0], nil)).Delete())
			names = names[1:]
		}
		if left := pairs(t, d, nil); len(left) != 2 {
			t.Errorf("keys left: %q", left)
		}
	}
}

func TestSettingsLastUntilEmpty(t *testing.T) {
	first := newList(t, &Options{NodeSize: 3, CompressDepth: 1})
	second := must(Open(first.db, "l", nil))
	must(first.Push(Tail, words("a")...))
	must(second.Push(Tail, words("b c d")...))
	want := Info{Len: 4, Nodes: 2, NodeSize: 3, CompressDepth: 1, PlainBytes: 8, StoredBytes: 9}
	if got := must(second.Info()); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	must(first.PopN(Head, 9))
	if _, err := first.Info(); !errors.Is(err, ErrEmpty) {
		t.Errorf("Info of an empty list: %v", err)
	}
	must(second.Push(Tail, nil))
	want = Info{Len: 1, Nodes: 1, NodeSize: -2, CompressDepth: 0, PlainBytes: 1, StoredBytes: 1}
	if got := must(first.Info()); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if elem := must(first.Pop(Head)); elem == nil || len(elem) > 0 {
		t.Errorf("the empty element came back as %#v", elem)
	}
}

func TestNodeSizes(t *testing.T) {
	elems := slices.Repeat([][]byte{make([]byte, 127)}, 1024) // 128 KiB packed
	for size, want := range map[int]int{-1: 32, -2: 16, 0: 16, -3: 8, -4: 4, -5: 2, 1: 1024, 32: 32, 1000: 16} {
		l := newList(t, &Options{NodeSize: size})
		must(l.Push(Head, elems...))
		if got := must(l.Info()).Nodes; got != want {
			t.Errorf("size %d: %d nodes, want %d", size, got, want)
		}
		must(l.Push(Head, make([]byte, 70_000), nil))
		if got := must(l.Info()).Nodes; got != want+2 {
			t.Errorf("size %d: %d nodes after a large and a small element, want %d", size, got, want+2)
		}
	}
}

func TestCompressDepth(t *testing.T) {
	for depth, want := range []string{"pppppppp", "pCCCCCCC", "ppCCCCCp", "pppCCCpp"} { // and a loose tail
		l := newList(t, &Options{NodeSize: 2, CompressDepth: depth})
		for range 17 {
			must(l.Push(Tail, make([]byte, 100)))
		}
		got, s := "", l.s.state
		for n := must(s.step(&s.root, Tail)); n != &s.root; n = must(s.step(n, Tail)) {
			got += string("pC"[must(s.get(nil, kindNode, n.id))[0]])
		}
		if got != want {
			t.Errorf("depth %d: nodes are %s, want %s", depth, got, want)
		}
	}
}

func TestWritesFollowTheElement(t *testing.T) {
	const rounds, size = 3000, 100
	l := newList(t, &Options{NodeSize: -5, CompressDepth: 1})
	elem := make([]byte, size)
	push := func(end End) { must(l.Push(end, elem)) }
	pop := func(end End) { must(l.Pop(end)) }
	measure := func(name string, limit int64, round func()) {
		before := l.db.Stats().UserBytes
		for range rounds {
			round()
		}
		if got := (l.db.Stats().UserBytes - before) / rounds; got == 0 || got > limit {
			t.Errorf("%s writes %d bytes, want 1 to %d", name, got, limit)
		}
	}
	measure("a push", 2*size+50, func() { push(Tail) })
	measure("a queue's round", 2*size+150, func() {
		push(Tail)
		pop(Head)
	})
	measure("a capped timeline's round", 2*size+150, func() {
		push(Head)
		ok(t, l.Trim(0, rounds-1))
	})
	for len(l.s.state.ends[Tail].elems) != 64<<10/(size+1) {
		push(Tail)
	}
	measure("two pushes and pops across a node's edge", 2*size+200, func() {
		push(Tail)
		pop(Tail)
		pop(Tail)
		push(Tail)
	})
	measure("a pop", 100, func() { pop(Head) })
}

// countingReader counts reads of nodes.
type countingReader struct {
	reader
	prefix []byte
	nodes  int
}

func (r *countingReader) AppendGet(dst, key []byte) ([]byte, error) {
	if bytes.HasPrefix(key, r.prefix) {
		r.nodes++
	}
	return r.reader.AppendGet(dst, key)
}

func TestWholeNodesAreSkipped(t *testing.T) {
	l := newList(t, &Options{NodeSize: 10})
	for i := range 1000 {
		must(l.Push(Tail, fmt.Append(nil, i)))
	}
	r := &countingReader{reader: l.db, prefix: append(newKeys("l").body, byte(kindNode))}
	l.s.state = must(load(r, "l"))
	if got := must(l.Index(456)); string(got) != "456" || r.nodes != 1 {
		t.Errorf("Index read %d nodes for %q", r.nodes, got)
	}
	ok(t, l.Trim(405, 604))
	if r.nodes != 3 {
		t.Errorf("Trim read %d nodes, want 2", r.nodes-1)
	}
}

func TestLinkCacheIsBounded(t *testing.T) {
	l := newList(t, &Options{NodeSize: 1})
	const n = maxLinks + 100
	must(l.Push(Tail, make([][]byte, n)...))
	if got := must(l.Info()).Nodes; got != n || len(l.s.state.links) > maxLinks {
		t.Errorf("%d nodes, %d links cached", got, len(l.s.state.links))
	}
	if got := must(l.Range(0, -1)); len(got) != n || len(must(l.PopN(Head, n))) != n {
		t.Errorf("read back %d elements, want %d", len(got), n)
	}
}

func TestAllSeesOneMoment(t *testing.T) {
	l := newList(t, &Options{NodeSize: 2})
	want := words("a b c d e f g")
	must(l.Push(Tail, want...))
	var got [][]byte
	for elem, err := range l.All(Head) {
		ok(t, err)
		ok(t, l.Delete())
		must(l.Push(Head, words("x y z")...))
		got = append(got, elem)
	}
	for _, err := range l.All(Tail) {
		ok(t, err)
		break
	}
	if open := l.db.Stats().Snapshots; !equal(got, want) || open != 0 {
		t.Errorf("got %q, with %d snapshots left open", got, open)
	}
}

func TestClosedDatabase(t *testing.T) {
	for i, op := range []func(*List) error{
		func(l *List) error { return errOf(l.Len()) },
		func(l *List) error { return errOf(l.Index(0)) },
		func(l *List) error { return errOf(l.Push(Head, nil)) },
		func(l *List) error { return errOf(l.Pop(Head)) },
		func(l *List) error { return l.Set(9, nil) },
		(*List).Delete,
		func(l *List) (err error) {
			for _, err = range l.All(Head) {
			}
			return err
		},
		func(l *List) (err error) {
			for _, err = range Names(l.db) {
			}
			return err
		},
	} {
		l := newList(t, nil)
		must(l.Push(Tail, nil))
		ok(t, l.db.Close())
		if err := op(l); !errors.Is(err, db.ErrClosed) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestPushDoesNotAllocate(t *testing.T) {
	l := newList(t, nil)
	elem := make([]byte, 100)
	if n := testing.AllocsPerRun(2000, func() { must(l.Push(Tail, elem)) }); n > 0 {
		t.Errorf("%v allocations per push", n)
	}
}

func BenchmarkPush(b *testing.B) {
	l := newList(b, nil)
	elem := make([]byte, 100)
	for b.Loop() {
		must(l.Push(Tail, elem))
	}
}

func BenchmarkIndex(b *testing.B) {
	const n = 100_000
	l := newList(b, nil)
	must(l.Push(Tail, slices.Repeat([][]byte{make([]byte, 100)}, n)...))
	for i := 0; b.Loop(); i = (i + 7919) % n {
		must(l.Index(i))
	}
}
