package merge

import (
	"errors"
	"fmt"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
)

// deal spreads entries over n sources at random.
func deal(t testing.TB, m *Iterator, order keys.Order, n int, entries []keys.Entry) []enginetest.Slice {
	rng := enginetest.Rand(t)
	sources := make([]enginetest.Slice, n)
	for _, e := range entries {
		s := &sources[rng.IntN(n)]
		s.Order = order
		s.Entries = append(s.Entries, e)
	}
	m.Reset(order)
	for i := range sources {
		m.Add(&sources[i])
	}
	return sources
}

func TestMergeIsTheSortedUnion(t *testing.T) {
	var m Iterator
	rng := enginetest.Rand(t)
	for _, order := range enginetest.Orders {
		for _, c := range []struct{ sources, entries int }{{0, 0}, {3, 0}, {1, 50}, {2, 500}, {9, 5}, {20, 2000}} {
			entries := enginetest.Sorted(order, enginetest.Entries(rng, c.entries))
			deal(t, &m, order, c.sources, entries)
			enginetest.CheckIterator(t, rng, &m, order, entries)
		}
	}
}

func TestTheFirstErrorEndsIt(t *testing.T) {
	entry := func(key string) keys.Entry { return keys.Entry{Key: []byte(key)} }
	for good := range 2 { // entries that the failing source gives
		var m Iterator
		m.Reset(nil)
		m.Add(&enginetest.Slice{Entries: []keys.Entry{entry("b"), entry("c")}})
		m.Add(&enginetest.Slice{Entries: []keys.Entry{entry("a")}[:good], Fail: errors.ErrUnsupported})
		m.Add(&enginetest.Slice{Entries: []keys.Entry{entry("d")}})
		seen := 0
		for e := m.First(); e != nil; e = m.Next() {
			seen++
		}
		if seen != good || !errors.Is(m.Err(), errors.ErrUnsupported) || m.Last() != nil {
			t.Errorf("%d entries, want %d; then %v", seen, good, m.Err())
		}
	}
}

func BenchmarkNext(b *testing.B) {
	entries := make([]keys.Entry, 50_000)
	for i := range entries {
		entries[i].Key = fmt.Appendf(nil, "%016d", i)
	}
	for _, n := range []int{1, 2, 8} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			var m Iterator
			deal(b, &m, nil, n, entries)
			for m.First(); b.Loop(); {
				if m.Next() == nil {
					m.First()
				}
			}
		})
	}
}
