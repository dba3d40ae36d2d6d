// Package enginetest holds what the tests of the engine's packages share.
package enginetest

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/keys"
)

// Seed returns DASHKV_SEED, or else a fresh seed, and logs it.
func Seed(t testing.TB) uint64 {
	t.Helper()
	seed := rand.Uint64()
	if s := os.Getenv("DASHKV_SEED"); s != "" {
		var err error
		seed, err = strconv.ParseUint(s, 10, 64)
		Must(t, err)
	}
	t.Logf("DASHKV_SEED=%d", seed)
	return seed
}

// Rand returns a generator that starts from Seed.
func Rand(t testing.TB) *rand.Rand {
	t.Helper()
	return rand.New(rand.NewPCG(Seed(t), 0))
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Orders holds, by name, byte order and two custom orders that disagree with it.
var Orders = map[string]keys.Order{
	"bytes":    nil,
	"reversed": func(a, b []byte) int { return bytes.Compare(b, a) },
	"by length": func(a, b []byte) int {
		return cmp.Or(cmp.Compare(len(a), len(b)), bytes.Compare(a, b))
	},
}

// Key returns a key that is hard on abbreviations and shared prefixes: it may be
// empty, end in zeros or 0xff, or differ from others only far in.
func Key(rng *rand.Rand) []byte {
	stems := []string{"", "", "k", "seven..", "eight...", strings.Repeat("\xff", 9), strings.Repeat("\x00", 9), strings.Repeat("long/", 30)}
	key := []byte(stems[rng.IntN(len(stems))])
	for range rng.IntN(1 + rng.IntN(12)) {
		key = append(key, "\x00\x01ab\xff"[rng.IntN(5)])
	}
	return key
}

// Entries returns n entries of all kinds, with sequence numbers from 1.
func Entries(rng *rand.Rand, n int) []keys.Entry {
	entries := make([]keys.Entry, n)
	for i := range entries {
		e := &entries[i]
		e.Key = Key(rng)
		e.Trailer = keys.MakeTrailer(keys.SeqNum(i+1), keys.Kind(rng.IntN(3)))
		if e.Kind() == keys.Expiring {
			e.Value = keys.AppendDeadline(nil, keys.Millis(rng.IntN(1000)))
		}
		if e.Kind() != keys.Delete {
			e.Value = append(e.Value, strings.Repeat(fmt.Sprint(i), rng.IntN(1+rng.IntN(60)))...)
		}
	}
	return entries
}

// Sorted returns entries by key, then newest first.
func Sorted(order keys.Order, entries []keys.Entry) []keys.Entry {
	return slices.SortedFunc(slices.Values(entries), func(a, b keys.Entry) int {
		return cmp.Or(order.Compare(a.Key, b.Key), cmp.Compare(b.Trailer, a.Trailer))
	})
}

// Same reports whether two entries are equal, or both nil.
func Same(a, b *keys.Entry) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Trailer == b.Trailer && bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value)
}

// Slice is a simple keys.Iterator over sorted entries.
type Slice struct {
	Order   keys.Order
	Entries []keys.Entry
	// Fail, if set, is what Err returns after a move past either end.
	Fail error

	pos int
}

func (s *Slice) at(pos int) *keys.Entry {
	s.pos = pos
	if pos < 0 || pos >= len(s.Entries) {
		return nil
	}
	return &s.Entries[pos]
}

func (s *Slice) search(key []byte) int {
	i, _ := slices.BinarySearchFunc(s.Entries, key, func(e keys.Entry, key []byte) int { return s.Order.Compare(e.Key, key) })
	return i
}

func (s *Slice) First() *keys.Entry            { return s.at(0) }
func (s *Slice) Last() *keys.Entry             { return s.at(len(s.Entries) - 1) }
func (s *Slice) SeekGE(key []byte) *keys.Entry { return s.at(s.search(key)) }
func (s *Slice) SeekLT(key []byte) *keys.Entry { return s.at(s.search(key) - 1) }
func (s *Slice) Next() *keys.Entry             { return s.at(s.pos + 1) }
func (s *Slice) Prev() *keys.Entry             { return s.at(s.pos - 1) }

func (s *Slice) Err() error {
	if s.at(s.pos) != nil {
		return nil
	}
	return s.Fail
}

// CheckIterator compares the iterator with sorted entries, in full scans and after seeks.
func CheckIterator(t testing.TB, rng *rand.Rand, it keys.Iterator, order keys.Order, entries []keys.Entry) {
	t.Helper()
	model := &Slice{Order: order, Entries: entries}
	walk := func(what string, steps int, start, step func(keys.Iterator) *keys.Entry) {
		t.Helper()
		for i, move := 0, start; i <= steps; i, move = i+1, step {
			got, want := move(it), move(model)
			if !Same(got, want) || it.Err() != nil {
				t.Fatalf("%s, then %d steps: got %+v, %v; want %+v", what, i, got, it.Err(), want)
			} else if got == nil {
				return
			}
		}
	}
	walk("First", len(entries), keys.Iterator.First, keys.Iterator.Next)
	walk("Last", len(entries), keys.Iterator.Last, keys.Iterator.Prev)
	for i := range 100 {
		key := Key(rng)
		if i%2 == 0 && len(entries) > 0 {
			key = entries[rng.IntN(len(entries))].Key
		}
		walk(fmt.Sprintf("SeekGE(%.200q)", key), rng.IntN(30), func(it keys.Iterator) *keys.Entry { return it.SeekGE(key) }, keys.Iterator.Next)
		walk(fmt.Sprintf("SeekLT(%.200q)", key), rng.IntN(30), func(it keys.Iterator) *keys.Entry { return it.SeekLT(key) }, keys.Iterator.Prev)
	}
}

// LimitAllocs runs parse on an input of size bytes. It fails the test if parse allocates
// more than 4 MiB plus ratio bytes for each byte of input. It leaves hangs to the
// fuzzer, which gives an input ten seconds.
func LimitAllocs(t testing.TB, size, ratio int, parse func()) {
	t.Helper()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	parse()
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > 4<<20+uint64(ratio)*uint64(size) {
		t.Fatalf("%d bytes of input made it allocate %d", size, used)
	}
}
