package sstable

import (
	"bytes"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/bits-and-blooms/bitset"
	"github.com/bits-and-blooms/bloom/v3"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

func filterBlock(t *testing.T, table []byte) []byte {
	f := newFile(&memFile{data: table}, "table", nil)
	h, _, err := f.footer()
	must(t, err)
	named, err := f.metaindex(h)
	must(t, err)
	contents, _, err := f.heapBlock(named[filterName])
	must(t, err)
	return contents
}

func TestFilterAgreesWithTheLibrary(t *testing.T) {
	rng := enginetest.Rand(t)
	var all [][]byte
	var entries []keys.Entry
	for i := range 4000 {
		key := make([]byte, i/20)
		for j := range key {
			key[j] = byte(rng.Uint32())
		}
		all = append(all, key)
		if i%10 == 0 {
			entries = append(entries, keys.Entry{Key: key, Trailer: keys.MakeTrailer(keys.SeqNum(i), keys.Set)})
		}
	}
	for i, bits := range []int{1, 3, 5, 10, 64, 1, 10, 64} {
		table := build(t, WriterOptions{BlockSize: 4096, BloomBits: bits, SparseFilter: i > 4}, enginetest.Sorted(nil, entries))
		r, _ := open(t, table, ReaderOptions{})
		var library bloom.BloomFilter
		_, err := library.ReadFrom(bytes.NewReader(filterBlock(t, table)))
		must(t, err)
		admitted := 0
		for i, key := range all {
			got := r.MayContain(&Probe{Key: key})
			if got != library.Test(key) || !got && i%10 == 0 {
				t.Fatalf("%d bits, a key of %d bytes: the probe says %v, and the library %v", bits, len(key), got, library.Test(key))
			} else if got {
				admitted++
			}
		}
		if bits >= 10 && admitted > len(entries)+len(all)/30 {
			t.Errorf("%d bits admit %d keys for %d", bits, admitted, len(entries))
		}
	}
}

// Each table that is opened takes over the pages of the one before.
func TestHintNeverDeniesByFreedPages(t *testing.T) {
	entries := fixedEntries(100)
	ours := build(t, WriterOptions{BlockSize: 4096, BloomBits: 10}, entries)
	other := build(t, WriterOptions{BlockSize: 4096, BloomBits: 10}, entries[:1])
	pages, hint := pagemem.NewUnbounded(0), new(FilterHint)
	cycle := func(table []byte, hint *FilterHint, whileOpen func()) {
		r, err := Open(&memFile{data: table}, "table", ReaderOptions{Pages: pages, Hint: hint})
		must(t, err)
		r.MayContain(new(Probe))
		whileOpen()
		must(t, r.Close())
	}
	absent := func() (denied int) {
		for i := range 100 {
			if hint.Denies(&Probe{Key: []byte{byte(i)}}) {
				denied++
			}
		}
		return denied
	}
	cycle(ours, hint, func() {
		if n := absent(); n < 90 {
			t.Errorf("an open table's hint denies %d of 100 absent keys", n)
		}
	})
	if n := absent(); n > 0 {
		t.Errorf("a closed table's hint denies %d keys", n)
	}
	var stop atomic.Bool
	var reader sync.WaitGroup
	reader.Go(func() {
		for i := 0; !stop.Load(); i++ {
			if key := entries[i%len(entries)].Key; hint.Denies(&Probe{Key: key}) {
				t.Errorf("the hint hides %q", key)
				return
			}
		}
	})
	for range 5000 {
		cycle(ours, hint, func() {})
		cycle(other, nil, func() {})
	}
	stop.Store(true)
	reader.Wait()
	must(t, pages.Close())
}

// An upgrade of the library that moved a bit would hide keys in old tables.
func TestFilterBitsAreThoseOfTheGoldenTable(t *testing.T) {
	golden, err := os.ReadFile(filepath.Join("testdata", "none.ldb"))
	must(t, err)
	if now := build(t, WriterOptions{BlockSize: 1024, BloomBits: 10}, fixedEntries(100)); !bytes.Equal(filterBlock(t, now), filterBlock(t, golden)) {
		t.Errorf("the filter is now %x", filterBlock(t, now))
	}
}

// Any package in the program can change the byte order that the library writes.
func TestFilterIgnoresTheLibrarysByteOrder(t *testing.T) {
	bitset.LittleEndian()
	defer bitset.BigEndian()
	entries := fixedEntries(100)
	r, _ := open(t, build(t, WriterOptions{BlockSize: 1024, BloomBits: 10}, entries), ReaderOptions{})
	for _, e := range entries {
		if !r.MayContain(&Probe{Key: e.Key}) {
			t.Fatalf("the filter hides %q", e.Key)
		}
	}
}
