package sstable

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

// countingFile counts the reads of a table.
type countingFile struct {
	memFile
	reads, bytes int
}

func (f *countingFile) ReadAt(p []byte, off int64) (int, error) {
	f.reads++
	f.bytes += len(p)
	return f.memFile.ReadAt(p, off)
}

// lookUp checks that r finds the newest version of each of its keys.
func lookUp(t *testing.T, r *Reader, entries []keys.Entry) {
	t.Helper()
	var it Iterator
	defer it.Reset(nil)
	for i, want := range entries {
		if i > 0 && bytes.Equal(want.Key, entries[i-1].Key) {
			continue
		}
		it.Reset(r)
		if e := it.Find(want.Key, keys.MaxSeq); !r.MayContain(&Probe{Key: want.Key}) || !enginetest.Same(e, &want) {
			t.Fatalf("a lookup of %q gives %v, %v", want.Key, e, it.Err())
		}
	}
}

func TestLargeTableReadsTheSameFromTheFileAndFromMemory(t *testing.T) {
	for name, order := range enginetest.Orders {
		rng := enginetest.Rand(t)
		all := enginetest.Sorted(order, enginetest.Entries(rng, 1500))
		for _, blocks := range []int{blocksPerPage + 1, 2 * blocksPerPage, 2*blocksPerPage + 1, len(all)} {
			entries := all[:blocks]
			table := build(t, WriterOptions{Order: order, BlockSize: 1, BloomBits: 10, Codec: Snappy}, entries)
			for _, limit := range []int64{0, 1 << 30} {
				r, it := open(t, table, ReaderOptions{Order: order, Budget: &pagemem.Budget{Limit: limit}})
				enginetest.CheckIterator(t, rng, it, order, entries)
				lookUp(t, r, entries)
				if loaded := r.index.Load() != nil; loaded != (limit > 0) {
					t.Errorf("%s, %d blocks, a budget of %d: the index is loaded: %v", name, blocks, limit, loaded)
				}
			}
			if s, got := verify(t, table, VerifyOptions{Order: order}); len(s.Faults) > 0 || !same(got, entries) {
				t.Errorf("%s, %d blocks: %v", name, blocks, s.Faults)
			}
		}
	}
}

// A program may spell out byte order as a comparer of its own, as users of
// goleveldb do, and read what was written without it.
func TestLargeTableReadsUnderASpelledOutByteOrder(t *testing.T) {
	entries := fixedEntries(3 * blocksPerPage)
	table := build(t, WriterOptions{BlockSize: 1, BloomBits: 10}, entries)
	order := func(a, b []byte) int {
		if len(a) == 0 || len(b) == 0 || a[0] != entries[0].Key[0] || b[0] != a[0] {
			t.Fatalf("the comparer is given the ends of keys: %q and %q", a, b)
		}
		return bytes.Compare(a, b)
	}
	if s, got := verify(t, table, VerifyOptions{Order: order}); len(s.Faults) > 0 || !same(got, entries) {
		t.Errorf("faults: %v", s.Faults)
	}
	r, _ := open(t, table, ReaderOptions{Order: order, Budget: new(pagemem.Budget)})
	lookUp(t, r, entries)
}

func TestLargeTableIsCheapToOpenAndStaysWithinItsBudget(t *testing.T) {
	entries := fixedEntries(100_000)
	table := build(t, WriterOptions{BlockSize: 1024, BloomBits: 10}, entries)
	for _, limit := range []int64{16 << 10, 150 << 10, 1 << 20} {
		f := &countingFile{memFile: memFile{data: table, unmapped: true}}
		budget, pages := &pagemem.Budget{Limit: limit}, pagemem.NewUnbounded(0)
		r, err := Open(f, "table", ReaderOptions{Budget: budget, Pages: pages})
		must(t, err)
		lookUp(t, r, entries[5000:5001])
		if f.reads > 5 || f.bytes > 8<<10 {
			t.Errorf("opening a table of %d bytes for one lookup took %d reads of %d bytes", len(table), f.reads, f.bytes)
		}
		lookUp(t, r, entries[:5000])
		filter, index := r.filter.Load() != nil, r.index.Load() != nil
		if budget.Used() > limit || filter != (limit > 16<<10) || index != (limit > 150<<10) {
			t.Errorf("%d bytes of %d are used; loaded are the filter: %v, and the index: %v", budget.Used(), limit, filter, index)
		}
		must(t, errors.Join(r.Close(), pages.Close()))
		if budget.Used() != 0 {
			t.Errorf("%d bytes are still charged", budget.Used())
		}
	}
}

func TestLineFilterAdmitsFewStrangers(t *testing.T) {
	const total = 40_000
	for _, c := range []struct {
		opts   WriterOptions
		format string
		most   float64
	}{
		{WriterOptions{BloomBits: 10}, "%016d", 0.014},
		{WriterOptions{BloomBits: 10}, "%d", 0.014},
		{WriterOptions{BloomBits: 10}, "%07d/and the same long tail", 0.014},
		{WriterOptions{BloomBits: 10, SparseFilter: true}, "%016d", 0.003},
		{WriterOptions{BloomBits: 1}, "%016d", 0.7},
	} {
		var hashes []lineHash
		for i := range total {
			hashes = append(hashes, hashForLines(fmt.Appendf(nil, c.format, 2*i)))
		}
		c.opts.Yield = func() {}
		f, admitted := lineFilter(appendLineFilter(nil, 0, hashes, &c.opts)), 0
		for i := range total {
			if !f.lineFor(hashes[i]).mayContain(hashes[i]) {
				t.Fatalf("the filter denies key %d", 2*i)
			}
			if h := hashForLines(fmt.Appendf(nil, c.format, 2*i+1)); f.lineFor(h).mayContain(h) {
				admitted++
			}
		}
		if share := float64(admitted) / total; share > c.most {
			t.Errorf("%+v: it admits %.4f of the absent keys", c, share)
		}
	}
}

// Damage to the index pages, the index or the filter costs no entry, since each
// has a stand-in.
func TestEveryFlippedByteOfALargeTableIsCaught(t *testing.T) {
	entries := fixedEntries(blocksPerPage + 6)
	table := build(t, WriterOptions{BlockSize: 1, BloomBits: 10}, entries)
	sound, _ := open(t, table, ReaderOptions{})
	for i := int(sound.indexHandle.offset); i < len(table); i++ {
		table[i] ^= 0x10
		if s, _ := verify(t, table, VerifyOptions{}); len(s.Faults) == 0 {
			t.Errorf("Verify misses byte %d of %d", i, len(table))
		}
		for _, limit := range []int64{0, 1 << 30} {
			r, err := Open(&memFile{data: table}, "table", ReaderOptions{Budget: &pagemem.Budget{Limit: limit}})
			if err == nil {
				lookUp(t, r, entries)
			} else if i < len(table)-footerSize || !errors.Is(err, files.ErrCorrupt) {
				t.Errorf("byte %d: %v", i, err)
			}
		}
		table[i] ^= 0x10
	}
}

// The golden file is never written again. A change to the hash or to the pages
// would hide its keys.
func TestGoldenLargeTable(t *testing.T) {
	entries, path := fixedEntries(700), filepath.Join("testdata", "large.ldb")
	table, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) && os.Getenv("DASHKV_WRITE_GOLDEN") != "" {
		table = build(t, WriterOptions{BlockSize: 300, BloomBits: 10, Codec: Snappy}, entries)
		err = os.WriteFile(path, table, 0o644)
	}
	must(t, err)
	r, err := Open(&memFile{data: table}, "table", ReaderOptions{Budget: new(pagemem.Budget)})
	must(t, err)
	lookUp(t, r, entries)
	admitted := 0
	for i := range 1000 {
		if r.MayContain(&Probe{Key: fmt.Appendf(nil, "absent-%d", i)}) {
			admitted++
		}
	}
	if s, _ := verify(t, table, VerifyOptions{}); len(s.Faults) > 0 || admitted > 30 || r.index.Load() != nil || r.filter.Load() != nil {
		t.Errorf("faults %v; the filter admits %d absent keys; something was loaded whole", s.Faults, admitted)
	}
}

func FuzzIndexPage(f *testing.F) {
	var b pageBuilder
	b.add(handle{0, 10}, []byte("key-a"))
	b.add(handle{15, 10}, []byte("key-b"))
	b.add(handle{30, 10}, []byte("key-c"))
	page, _ := b.appendPage(nil, nil)
	f.Add(page, []byte("key-b"))
	f.Fuzz(func(t *testing.T, contents, key []byte) {
		p, ok := parseIndexPage(contents)
		if !ok {
			return
		}
		i := p.search(nil, key)
		if h, ok := p.handle(i); i < 0 || i >= p.count() || ok && (h.offset < 0 || h.size < 0) {
			t.Errorf("block %d of %d is at %v", i, p.count(), h)
		}
	})
}
