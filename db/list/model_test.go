package list

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/enginetest"
)

var steps = flag.Int("steps", 1500, "operations per random test")

var testSeed = enginetest.Seed

// model drives a list and a slice with the same random operations.
type model struct {
	*testing.T
	*rand.Rand
	list  *List
	want  [][]byte
	large int // length of the largest elements
	// refused, if set, is how every write must fail.
	refused error
}

func newModel(t *testing.T, l *List, stream uint64) *model {
	m := &model{T: t, Rand: rand.New(rand.NewPCG(testSeed(t), stream)), list: l, large: 40}
	if l.settings.nodeSize < 0 || l.settings.nodeSize > 10 {
		m.large = 6000
	}
	return m
}

// elem draws from few values, so that pivots and removals match.
func (m *model) elem() []byte {
	n := m.IntN(4) * 10
	if m.IntN(8) == 0 {
		n = m.large >> m.IntN(5) << m.IntN(2)
	}
	return bytes.Repeat([]byte{byte(m.IntN(5) * 51)}, n)
}

func (m *model) index() int {
	if m.IntN(20) == 0 {
		return []int{math.MinInt, math.MaxInt, 0, -1}[m.IntN(4)]
	}
	return m.IntN(2*len(m.want)+5) - len(m.want) - 2
}

// within lists the positions from start to stop, without the product's arithmetic.
func (m *model) within(start, stop int) (at []int) {
	for i := range m.want {
		back := i - len(m.want)
		if (start >= 0 && i >= start || start < 0 && back >= start) && (stop >= 0 && i <= stop || stop < 0 && back <= stop) {
			at = append(at, i)
		}
	}
	return at
}

func (m *model) pick(at []int) (elems [][]byte) {
	for _, i := range at {
		elems = append(elems, m.want[i])
	}
	return elems
}

// facing returns a copy of elems with the given end first.
func facing(end End, elems [][]byte) [][]byte {
	elems = slices.Clone(elems)
	if end == Tail {
		slices.Reverse(elems)
	}
	return elems
}

// step runs one operation.
func (m *model) step() {
	l := m.list
	end := End(m.IntN(2))
	next := m.want
	var got, want [][]byte
	var n, wantN int
	var err, wantErr error
	op := m.IntN(100)
	switch {
	case op < 40:
		elems := [][]byte{m.elem()}
		for extra := m.IntN(8) / 7 * m.IntN(60); extra > 0; extra-- {
			elems = append(elems, m.elem())
		}
		next = facing(end, slices.Concat(facing(Tail, elems), facing(end, m.want)))
		lent := make([][]byte, len(elems))
		for i, e := range elems {
			lent[i] = clone(e)
		}
		n, err = l.Push(end, lent...)
		wantN = len(next)
		scribble(lent)
	case op < 65:
		count := []int{1, 1, 1, 1, 0, 2, 5, m.IntN(40)}[m.IntN(8)]
		got, err = l.PopN(end, count)
		all := facing(end, m.want)
		count = min(count, len(all))
		want = all[:count]
		next = facing(end, all[count:])
		if len(all) == 0 {
			wantErr = ErrEmpty
		}
	case op < 72:
		start, stop := m.index(), m.index()
		got, err = l.Range(start, stop)
		want = m.pick(m.within(start, stop))
	case op < 78:
		i := m.index()
		var elem []byte
		elem, err = l.Index(i)
		if err == nil {
			got = [][]byte{elem}
		}
		want = m.pick(m.within(i, i))
		if want == nil {
			wantErr = ErrIndex
		}
	case op < 83:
		i := m.index()
		elem := m.elem()
		err = l.Set(i, elem)
		wantErr = ErrIndex
		if len(m.want) == 0 {
			wantErr = ErrEmpty
		}
		for _, i := range m.within(i, i) {
			next = slices.Clone(next)
			wantErr = nil
			next[i] = elem
		}
	case op < 89:
		pivot, elem := m.elem(), m.elem()
		n, err = l.Insert(end, pivot, elem)
		if i := slices.IndexFunc(m.want, func(e []byte) bool { return bytes.Equal(e, pivot) }); i >= 0 {
			next = slices.Insert(slices.Clone(next), i+int(end), elem)
			wantN = len(next)
		} else if len(m.want) == 0 {
			wantErr = ErrEmpty
		} else {
			wantErr = ErrPivot
		}
	case op < 95:
		count := []int{0, 1, 2, 7, -1, -2, -7, math.MinInt}[m.IntN(8)]
		elem := m.elem()
		n, err = l.Remove(count, elem)
		end = Head
		if count < 0 {
			end = Tail
		}
		next = facing(end, slices.DeleteFunc(facing(end, m.want), func(e []byte) bool {
			match := bytes.Equal(e, elem) && (count == 0 || wantN != count && -wantN != count)
			if match {
				wantN++
			}
			return match
		}))
	case op < 99 || m.IntN(4) > 0:
		start, stop := m.IntN(12), -1-m.IntN(12)
		if m.IntN(15) == 0 {
			start, stop = m.index(), m.index()
		}
		err = l.Trim(start, stop)
		next = m.pick(m.within(start, stop))
	default:
		err = l.Delete()
		next = nil
	}
	if m.refused != nil && (!equal(next, m.want) || errors.Is(err, m.refused) && op >= 78 && op < 83) {
		next = m.want
		want = nil
		wantN = 0
		wantErr = m.refused
	}
	if !errors.Is(err, wantErr) || n != wantN || !equal(got, want) {
		m.Fatalf("operation %d: got %d, %d elements, %v; want %d, %d elements, %v", op, n, len(got), err, wantN, len(want), wantErr)
	}
	scribble(got)
	m.want = next
}

func scribble(elems [][]byte) {
	for _, e := range elems {
		copy(e, "scribbled")
	}
}

// verify compares the cached list, and the stored one in both directions.
func (m *model) verify() {
	m.Helper()
	if got := must(m.list.Range(0, -1)); !equal(got, m.want) {
		m.Fatalf("Range gives other elements: %d of them, want %d", len(got), len(m.want))
	}
	for end := Head; end <= Tail; end++ {
		if got := all(m.T, m.list, end); !equal(got, facing(end, m.want)) {
			m.Fatalf("All(%d) gives other elements: %d of them, want %d", end, len(got), len(m.want))
		}
	}
	checkShape(m.T, m.list)
}

// checkShape checks the stored list's invariants, and that it has no spare keys.
func checkShape(t *testing.T, l *List) {
	t.Helper()
	s := must(load(l.db, l.s.name))
	spare := map[string]bool{}
	for _, pair := range pairs(t, l.db, s.keys.body) {
		spare[string(pair.Key)] = true
	}
	var chain []*node
	for n := must(s.step(&s.root, Tail)); n != &s.root; n = must(s.step(n, Tail)) {
		chain = append(chain, n)
		delete(spare, string(s.keys.at(kindNode, uint64(n.id))))
		delete(spare, string(s.keys.at(kindLink, uint64(n.id))))
	}
	for end, e := range s.ends {
		for i := range max(e.stale, len(e.elems)) {
			delete(spare, string(s.keys.slot(End(end), i)))
		}
	}
	if len(spare) > 0 || len(chain) != s.nodes {
		t.Fatalf("%d nodes, header says %d; spare keys: %#v", len(chain), s.nodes, spare)
	}
	for i, n := range chain {
		back := len(chain) - 1 - i
		switch value := must(s.get(nil, kindNode, n.id)); {
		case n.count > 1 && !s.fits(n.count, n.size):
			t.Fatalf("node %d is overfull", i)
		case i > 0 && n.popped[Head] > 0, back > 0 && n.popped[Tail] > 0:
			t.Fatalf("node %d keeps popped elements inside the list", i)
		case i > 0 && back > 1 && s.fits(n.count+chain[i+1].count, n.size+chain[i+1].size):
			t.Fatalf("nodes %d and %d should have merged", i, i+1)
		case s.depth > 0 && min(i, back) >= s.depth && !n.deep:
			t.Fatalf("node %d of %d should be compressed", i, len(chain))
		case len(value) != n.stored, value[0] != codecPlain && (!n.deep || s.depth == 0):
			t.Fatalf("node %d disagrees with its link", i)
		}
	}
}

func TestModel(t *testing.T) {
	for i, o := range []Options{
		{NodeSize: 1}, {NodeSize: 2, CompressDepth: 1}, {NodeSize: 5, CompressDepth: 3}, {NodeSize: 8},
		{NodeSize: 50, CompressDepth: 2}, {NodeSize: -1, CompressDepth: 1}, {}, {NodeSize: -3, CompressDepth: 2},
	} {
		t.Run(fmt.Sprintf("size %d depth %d", o.NodeSize, o.CompressDepth), func(t *testing.T) {
			dir := t.TempDir()
			d := open(t, dir, nil)
			m := newModel(t, must(Open(d, "l", &o)), uint64(i))
			for step := range *steps {
				m.step()
				switch {
				case step%500 == 499:
					ok(t, d.Close())
					d = open(t, dir, nil)
					m.list = must(Open(d, "l", &o))
				case m.IntN(30) == 0:
					m.list.s.state = nil
				case m.IntN(10) == 0:
					m.verify()
				}
			}
			m.verify()
			ok(t, m.list.Delete())
			if left := pairs(t, d, nil); len(left) > 0 {
				t.Errorf("Delete left %d keys", len(left))
			}
		})
	}
}

// A read-only database refuses each write after the cached state has changed.
func TestFailedWritesChangeNothing(t *testing.T) {
	dir := t.TempDir()
	o := &Options{NodeSize: 5, CompressDepth: 2}
	d := open(t, dir, nil)
	m := newModel(t, must(Open(d, "l", o)), 0)
	for len(m.want) < 60 {
		m.step()
	}
	ok(t, d.Close())
	m.list = must(Open(open(t, dir, &db.Options{ReadOnly: true}), "l", o))
	m.refused = db.ErrReadOnly
	for range 300 {
		m.step()
		m.verify()
	}
}
