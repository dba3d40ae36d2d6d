package memtable_test

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/memtable"
)

// newTable fails the test if the table leaks or overruns a page.
func newTable(t testing.TB, order keys.Order, collectable func(*keys.Entry) bool) *memtable.Table {
	region := pagemem.NewUnbounded(0)
	m := memtable.New(region, order, collectable)
	t.Cleanup(func() {
		m.Free()
		enginetest.Must(t, region.Close())
	})
	return m
}

func numbered(i int) *keys.Entry {
	key := fmt.Appendf(nil, "%016d", uint32(i)*0x9e3779b1)
	return &keys.Entry{Key: key, Value: key, Trailer: keys.MakeTrailer(keys.SeqNum(i+1), keys.Set)}
}

// newest returns each key's first entry.
func newest(it keys.Iterator) (entries []keys.Entry) {
	for e := it.First(); e != nil; e = it.Next() {
		if len(entries) == 0 || !bytes.Equal(entries[len(entries)-1].Key, e.Key) {
			entries = append(entries, *e)
		}
	}
	return entries
}

func merged(order keys.Order, iters []memtable.Iterator) keys.Iterator {
	in := new(merge.Iterator)
	in.Reset(order)
	for i := range iters {
		in.Add(&iters[i])
	}
	return in
}

func expectSame(t *testing.T, what string, got, want []keys.Entry) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(a, b keys.Entry) bool { return enginetest.Same(&a, &b) }) {
		t.Fatalf("%s gives %d entries, which are not the %d expected", what, len(got), len(want))
	}
}

func TestModel(t *testing.T) {
	for name, order := range enginetest.Orders {
		t.Run(name, func(t *testing.T) {
			rng := enginetest.Rand(t)
			m := newTable(t, order, nil)
			entries := enginetest.Entries(rng, 5000)
			for _, size := range []int{64<<10 - 100, 1<<20 - 100, 1 << 20, 3 << 20} { // around the sizes of chunks
				e := &entries[rng.IntN(len(entries))]
				e.Value = bytes.Repeat([]byte{7}, size+rng.IntN(100))
			}
			var mark memtable.Mark
			var held []memtable.Iterator
			var heldWant []keys.Entry
			for added := 0; added < len(entries); {
				from := added
				added = min(len(entries), added+1+rng.IntN(1<<rng.IntN(12)))
				for ; from < added; from++ {
					m.Add(&entries[from])
					mark = m.Since(mark, keys.MaxSeq, func(e *keys.Entry) { expectSame(t, "Since", []keys.Entry{*e}, entries[from:from+1]) })
				}
				expectSame(t, "an older iterator", newest(merged(order, held)), heldWant)
				seq := added - rng.IntN(2)*rng.IntN(added)
				want := newest(&enginetest.Slice{Entries: enginetest.Sorted(order, entries[:seq])})
				held = m.AppendIterators(nil, keys.SeqNum(seq))
				heldWant = want
				expectSame(t, "a scan", newest(merged(order, held)), want)
				for range 50 {
					var got keys.Entry
					key := enginetest.Key(rng)
					i, exists := slices.BinarySearchFunc(want, key, func(e keys.Entry, key []byte) int { return order.Compare(e.Key, key) })
					if found := m.Get(key, keys.SeqNum(seq), &got); found != exists || found && !enginetest.Same(&got, &want[i]) {
						t.Fatalf("Get(%q, %d) = %v, #%d", key, seq, found, got.Seq())
					}
				}
			}
			for i := range held {
				enginetest.CheckIterator(t, rng, &held[i], order, newest(&held[i]))
			}
			var all, since []keys.Entry
			versions := m.Versions()
			for e := versions.First(); e != nil; e = versions.Next() {
				all = append(all, *e)
			}
			expectSame(t, "Versions", all, enginetest.Sorted(order, entries))
			m.Since(memtable.Mark{}, 3000, func(e *keys.Entry) { since = append(since, *e) })
			expectSame(t, "Since", since, entries[:3000])
		})
	}
}

func TestEmpty(t *testing.T) {
	m := newTable(t, nil, nil)
	if !m.Empty() || m.Size() != 0 || m.Get(nil, keys.MaxSeq, new(keys.Entry)) || m.Versions().First() != nil || len(m.AppendIterators(nil, 1)) > 0 {
		t.Error("a new table holds something")
	}
	m.Add(&keys.Entry{})
	if m.Empty() || m.Size() == 0 || !m.Get(nil, 0, new(keys.Entry)) {
		t.Error("the smallest entry is lost")
	}
}

func TestRunsStayFew(t *testing.T) {
	m := newTable(t, nil, nil)
	for i := range 20_000 {
		m.Add(numbered(i))
		if runs := len(m.AppendIterators(nil, keys.MaxSeq)); runs > 10 {
			t.Fatalf("%d runs after %d rounds of Add and seek", runs, i)
		}
	}
}

func TestGrowthIsOneSegmentAtATime(t *testing.T) {
	const n, slots = 100_000, 840
	m := newTable(t, nil, nil)
	step := int64(0)
	first := 0
	for i := range n {
		before := m.IndexSize()
		m.Add(numbered(i))
		if grown := m.IndexSize() - before; step == 0 {
			step, first = grown, i
		} else if grown != 0 && grown != step {
			t.Fatalf("Add %d grew the table by %d bytes, and a segment has %d", i, grown, step)
		}
	}
	if first < slots*8/10 || first > slots || m.IndexSize() > step*n/slots*22/10 {
		t.Errorf("the first split came after %d keys, and %d keys take %d bytes", first, n, m.IndexSize())
	}
}

func TestExpiredSlotsSpareSplits(t *testing.T) {
	const n, ttl = 20_000, 100
	now := 0
	m := newTable(t, nil, func(e *keys.Entry) bool { return !e.Live(keys.Millis(now)) })
	add := func(key []byte) {
		m.Add(&keys.Entry{
			Key:     key,
			Value:   keys.AppendDeadline(nil, keys.Millis(now+ttl)),
			Trailer: keys.MakeTrailer(keys.SeqNum(now+2), keys.Expiring),
		})
	}
	m.Add(&keys.Entry{Key: []byte("covered"), Trailer: keys.MakeTrailer(1, keys.Set)})
	add([]byte("covered"))
	for now = 1; now < n; now++ {
		add(numbered(now).Key)
	}
	var e keys.Entry
	if m.IndexSize() > 0 || m.Get(numbered(1).Key, keys.MaxSeq, &e) {
		t.Errorf("expired keys stay, and the table has grown by %d bytes", m.IndexSize())
	}
	if !m.Get([]byte("covered"), 1, &e) || !m.Get([]byte("covered"), keys.MaxSeq, &e) || e.Kind() != keys.Expiring {
		t.Error("a slot with an older version has been collected")
	}
	for i := n - ttl; i < n; i++ {
		if !m.Get(numbered(i).Key, keys.MaxSeq, &e) || e.Kind() != keys.Expiring {
			t.Fatalf("key %d has been collected before its time", i)
		}
	}
	// With the clock set back, a scan must not show what Get cannot find.
	for _, seen := range newest(m.Versions()) {
		if seen.Live(0) != m.Get(seen.Key, keys.MaxSeq, &e) {
			t.Fatalf("a scan and Get disagree on %q", seen.Key)
		}
	}
}

func TestReadersDuringSplits(t *testing.T) {
	const n = 3000 // in a small table, readers keep meeting the segment that splits
	entries := make([]*keys.Entry, n)
	for round := range 40 {
		for i := range entries {
			entries[i] = numbered(round*n + i)
		}
		m := newTable(t, nil, nil)
		var added atomic.Int64
		var readers, ready sync.WaitGroup
		ready.Add(2)
		readers.Go(func() {
			var e keys.Entry
			ready.Done()
			for i, have := int64(0), added.Load(); have < n; i, have = i+1, added.Load() {
				if have > 0 && (!m.Get(entries[i%have].Key, keys.MaxSeq, &e) || !enginetest.Same(&e, entries[i%have])) {
					t.Errorf("key %d of %d went missing", i%have, have)
					return
				}
			}
		})
		readers.Go(func() {
			ready.Done()
			for have := added.Load(); have < n && round%4 == 0; have = added.Load() {
				if got := newest(merged(nil, m.AppendIterators(nil, keys.SeqNum(int64(round*n)+have)))); int64(len(got)) != have {
					t.Errorf("a scan gives %d keys of %d", len(got), have)
					return
				}
			}
		})
		ready.Wait()
		for _, e := range entries {
			m.Add(e)
			added.Add(1)
		}
		readers.Wait()
	}
}

func TestAddGroupKeepsTheOrderOfVersions(t *testing.T) {
	entries := enginetest.Entries(enginetest.Rand(t), 3000)
	slices.SortFunc(entries, func(a, b keys.Entry) int { return cmp.Compare(a.Seq(), b.Seq()) })
	m := newTable(t, nil, nil)
	for group := range slices.Chunk(entries, 37) {
		m.AddGroup(group)
	}
	expectSame(t, "newest versions", newest(m.Versions()), newest(&enginetest.Slice{Entries: enginetest.Sorted(nil, entries)}))
}

// BenchmarkLargeTable adds to a table that is too large for the processor's cache.
func BenchmarkLargeTable(b *testing.B) {
	for _, size := range []int{1, 16} {
		b.Run(fmt.Sprint("group=", size), func(b *testing.B) {
			m := newTable(b, nil, nil)
			group := make([]keys.Entry, size)
			for i := 0; b.Loop(); i++ {
				e := &group[i%size]
				e.Key = strconv.AppendInt(e.Key[:0], int64(i), 10)
				e.Trailer = keys.MakeTrailer(keys.SeqNum(i+1), keys.Set)
				if i%size == size-1 {
					m.AddGroup(group)
				}
			}
		})
	}
}

// BenchmarkTable gives the cost for each key of a table that fills a write buffer.
func BenchmarkTable(b *testing.B) {
	const n = 30_000
	entries := make([]*keys.Entry, 2*n)
	region := pagemem.NewUnbounded(8 << 20)
	for i := range entries {
		entries[i] = numbered(i)
		entries[i].Value = make([]byte, 100)
	}
	fill := func(name string, each func(m *memtable.Table, i int)) {
		b.Run(name, func(b *testing.B) {
			m := memtable.New(region, nil, nil)
			for i := 0; b.Loop(); i = (i + 1) % n {
				m.Add(entries[i])
				each(m, i)
				if i == n-1 {
					m.Free()
					m = memtable.New(region, nil, nil)
				}
			}
			m.Free()
		})
	}
	fill("Add", func(*memtable.Table, int) {})
	fill("AddAndSortOnce", func(m *memtable.Table, i int) {
		if i == n-1 {
			m.Versions()
		}
	})
	var iters []memtable.Iterator
	fill("AddAndSeek", func(m *memtable.Table, i int) {
		iters = m.AppendIterators(iters[:0], keys.MaxSeq)
		for j := range iters {
			iters[j].SeekGE(entries[n+i].Key)
		}
	})
	m := newTable(b, nil, nil)
	for _, e := range entries[:n] {
		m.Add(e)
	}
	for i, name := range []string{"Hit", "Miss"} {
		b.Run(name, func(b *testing.B) {
			var e keys.Entry
			for j := 0; b.Loop(); j++ {
				m.Get(entries[i*n+j%n].Key, keys.MaxSeq, &e)
			}
		})
	}
}
