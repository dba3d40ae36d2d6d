package sstable

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/vfs"
)

var (
	must   = enginetest.Must
	codecs = []Codec{Plain, Snappy, Zstd, Zlib, Deflate}
)

// memFile is a table in memory, to write or to read.
type memFile struct {
	vfs.Writer
	data     []byte
	unmapped bool
}

func (f *memFile) WriteAt(p []byte, off int64) (int, error) {
	f.data = append(f.data[:off], p...)
	return len(p), nil
}

func (f *memFile) ReadAt(p []byte, off int64) (int, error) {
	return bytes.NewReader(f.data).ReadAt(p, off)
}
func (f *memFile) Close() error { return nil }
func (f *memFile) Size() int64  { return int64(len(f.data)) }

func (f *memFile) Bytes() []byte {
	if f.unmapped {
		return nil
	}
	return f.data
}

func build(t testing.TB, opts WriterOptions, entries []keys.Entry) []byte {
	var w Writer
	var f memFile
	w.Reset(&f, opts)
	for i := range entries {
		must(t, w.Add(&entries[i]))
	}
	_, err := w.Finish()
	must(t, err)
	return f.data
}

func open(t testing.TB, table []byte, opts ReaderOptions) (*Reader, *Iterator) {
	r, err := Open(&memFile{data: table, unmapped: len(table)%2 == 0}, "table", opts)
	must(t, err)
	must(t, r.Damage())
	it := new(Iterator)
	it.Reset(r)
	t.Cleanup(func() { it.Reset(nil); must(t, r.Close()) })
	return r, it
}

// verify returns the entries that Verify hands on, too.
func verify(t testing.TB, table []byte, opts VerifyOptions) (s *Summary, got []keys.Entry) {
	opts.Visit = func(e *keys.Entry) error {
		got = append(got, keys.Entry{Key: bytes.Clone(e.Key), Value: bytes.Clone(e.Value), Trailer: e.Trailer})
		return nil
	}
	s, err := Verify(&memFile{data: table}, "table", opts)
	must(t, err)
	return s, got
}

func same(a, b []keys.Entry) bool {
	return slices.EqualFunc(a, b, func(a, b keys.Entry) bool { return enginetest.Same(&a, &b) })
}

// fixedEntries never changes, since the golden files hold the first hundred.
func fixedEntries(n int) (entries []keys.Entry) {
	for i := range n {
		e := keys.Entry{Key: fmt.Appendf(nil, "key-%06d", i*4/5), Trailer: keys.MakeTrailer(keys.SeqNum(1e6-i), keys.Kind(i%3))}
		if e.Kind() == keys.Expiring {
			e.Value = keys.AppendDeadline(nil, keys.Millis(1000+i))
		}
		if e.Kind() != keys.Delete {
			e.Value = fmt.Appendf(e.Value, "value %d %s", i, strings.Repeat("-", i%40))
		}
		entries = append(entries, e)
	}
	return entries
}

func TestRoundTrip(t *testing.T) {
	for name, order := range enginetest.Orders {
		for _, codec := range codecs {
			t.Run(fmt.Sprint(name, "/", codec), func(t *testing.T) {
				rng, blocks, pages := enginetest.Rand(t), cache.NewBlocks(200<<10), pagemem.NewUnbounded(0)
				t.Cleanup(func() { must(t, errors.Join(blocks.Close(), pages.Close())) })
				for i, c := range []struct{ entries, blockSize int }{{0, 4096}, {1, 4096}, {40, 1}, {600, 700}, {1200, 20_000}} {
					entries := enginetest.Sorted(order, enginetest.Entries(rng, c.entries))
					table := build(t, WriterOptions{Order: order, BlockSize: c.blockSize, BloomBits: 10 * (i % 2), Codec: codec}, entries)
					r, it := open(t, table, ReaderOptions{Order: order, Blocks: blocks, LargeCache: codec != Zstd, Num: files.Num(i), Pages: pages})
					enginetest.CheckIterator(t, rng, it, order, entries)
					s, got := verify(t, table, VerifyOptions{Order: order})
					if shown, err := r.Codec(); len(s.Faults) > 0 || !same(got, entries) || shown != codec || err != nil {
						t.Fatalf("%+v: faults %v, codec %v, %v", c, s.Faults, shown, err)
					}
					if codec != Plain && c.entries > 1000 && int64(len(table)) > s.RawBytes/2 {
						t.Errorf("%d bytes are stored in %d", s.RawBytes, len(table))
					}
				}
			})
		}
	}
}

func TestHugeEntries(t *testing.T) {
	var entries []keys.Entry
	for i := range 6 {
		entries = append(entries, keys.Entry{Key: append(make([]byte, 300<<10), byte(i)), Value: make([]byte, i<<16), Trailer: keys.MakeTrailer(1, keys.Set)})
	}
	for _, blockSize := range []int{4096, 8 << 20} {
		_, it := open(t, build(t, WriterOptions{BlockSize: blockSize, Codec: Snappy}, entries), ReaderOptions{})
		for i, e := len(entries)-1, it.Last(); i >= 0; i, e = i-1, it.Prev() {
			if !enginetest.Same(e, &entries[i]) {
				t.Fatalf("entry %d is wrong in blocks of %d: %v", i, blockSize, it.Err())
			}
		}
	}
}

// The golden files are never written again: every later version must read them.
func TestGoldenTables(t *testing.T) {
	entries := fixedEntries(100)
	for _, codec := range codecs {
		table, err := os.ReadFile(filepath.Join("testdata", codec.String()+".ldb"))
		must(t, err)
		r, it := open(t, table, ReaderOptions{})
		enginetest.CheckIterator(t, enginetest.Rand(t), it, nil, entries)
		p := r.Properties()
		if p.Codec != codec || p.Entries != 100 || p.Deletions != 34 || p.MinSeq != 1e6-99 || p.MaxSeq != 1e6 || p.Expired(1001) != 0 || p.Expired(1098) == 0 {
			t.Errorf("%v: properties %+v", codec, p)
		}
		admitted := 0
		for i := range 1000 {
			if r.MayContain(&Probe{Key: fmt.Appendf(nil, "key-%06d", i)}) {
				admitted++
			} else if i < 80 {
				t.Errorf("%v: the filter denies key %d", codec, i)
			}
		}
		if s, _ := verify(t, table, VerifyOptions{}); len(s.Faults) > 0 || admitted > 80+30 {
			t.Errorf("%v: faults %v; the filter admits %d keys", codec, s.Faults, admitted)
		}
	}
}

func TestPublicTables(t *testing.T) {
	root := os.Getenv("DASHKV_SAMPLES")
	if root == "" {
		t.Skip("DASHKV_SAMPLES is not set")
	}
	table, err := os.ReadFile(filepath.Join(root, "df-8mib-key", "000005.ldb"))
	must(t, err)
	if s, _ := verify(t, table, VerifyOptions{}); len(s.Faults) > 0 || len(s.First.Key) < 8<<20 {
		t.Errorf("faults %v, and a key of %d bytes", s.Faults, len(s.First.Key))
	}
	table, err = os.ReadFile(filepath.Join(root, "hamlet-bloom", "h.bloom.no-compression.ldb"))
	must(t, err)
	r, it := open(t, table, ReaderOptions{RawKeys: true})
	count, strangers := 0, 0
	for e := it.First(); e != nil && r.MayContain(&Probe{Key: e.Key}); e = it.Next() {
		count++
		if r.MayContain(&Probe{Key: append(bytes.Clone(e.Key), '?')}) {
			strangers++
		}
	}
	if count != 1710 || strangers > 50 {
		t.Errorf("LevelDB's filter admits %d keys and %d strangers", count, strangers)
	}
}

func TestWriterRefusesDisorder(t *testing.T) {
	for name, order := range enginetest.Orders {
		entries := enginetest.Sorted(order, fixedEntries(4)) // two are versions of one key
		for i := range entries {
			for j := range entries {
				var w Writer
				w.Reset(new(memFile), WriterOptions{Order: order, BlockSize: 4096})
				must(t, w.Add(&entries[i]))
				if err := w.Add(&entries[j]); errors.Is(err, errOrder) != (j <= i) {
					t.Errorf("%s: entry %d after %d: %v", name, j, i, err)
				}
			}
		}
	}
}

func TestBlocksFitAPageAndScansSpareTheCache(t *testing.T) {
	blocks, entries := cache.NewBlocks(8<<20), fixedEntries(5000)
	t.Cleanup(func() { must(t, blocks.Close()) })
	_, it := open(t, build(t, WriterOptions{BlockSize: pagemem.PageSize, Codec: Snappy}, entries), ReaderOptions{Blocks: blocks})
	cached := func() (pages int) {
		for _, c := range blocks.Counters() {
			pages += int(c.Load / pagemem.PageSize)
		}
		return pages
	}
	for e := it.First(); e != nil; {
		e = it.Next()
	}
	count := it.Loads
	if count < 40 || cached() > 4 {
		t.Errorf("a scan of %d blocks cached %d", count, cached())
	}
	for range 2 {
		it.Loads = 0
		for _, e := range entries {
			it.SeekGE(e.Key)
		}
	}
	if it.Loads != 0 || cached() != count {
		t.Errorf("%d blocks take %d pages, and %d were read again", count, cached(), it.Loads)
	}
}

func TestEveryFlippedByteIsCaught(t *testing.T) {
	entries := fixedEntries(60)
	table := build(t, WriterOptions{BlockSize: 500, BloomBits: 10, Codec: Snappy}, entries)
	for i := range table {
		table[i] ^= 0x10
		if s, _ := verify(t, table, VerifyOptions{}); len(s.Faults) == 0 {
			t.Errorf("Verify misses byte %d of %d", i, len(table))
		}
		r, err := Open(&memFile{data: table}, "table", ReaderOptions{})
		if err == nil {
			var it Iterator
			it.Reset(r)
			n := 0
			for e := it.First(); e != nil && enginetest.Same(e, &entries[n]) && r.MayContain(&Probe{Key: e.Key}); e = it.Next() {
				n++
			}
			err = it.Err()
			if err == nil && n != len(entries) {
				t.Errorf("byte %d changes entry %d unnoticed", i, n)
			}
		}
		if err != nil && !errors.Is(err, files.ErrCorrupt) {
			t.Errorf("byte %d: %v", i, err)
		}
		table[i] ^= 0x10
	}
}

func BenchmarkTable(b *testing.B) {
	entries, opts := fixedEntries(50_000), WriterOptions{BlockSize: 4096, BloomBits: 10, Codec: Snappy}
	blocks := cache.NewBlocks(16 << 20)
	b.Cleanup(func() { must(b, blocks.Close()) })
	r, it := open(b, build(b, opts, entries), ReaderOptions{Blocks: blocks})
	b.Run("Write", func(b *testing.B) {
		for b.Loop() {
			build(b, opts, entries)
		}
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/float64(len(entries)), "ns/entry")
	})
	for _, uncached := range []bool{false, true} {
		b.Run(fmt.Sprint("Seek/uncached=", uncached), func(b *testing.B) {
			it.Uncached = uncached
			for i := 0; b.Loop(); i = (i + 7919) % len(entries) {
				it.SeekGE(entries[i].Key)
			}
		})
	}
	b.Run("Seek/rebuilding keys", func(b *testing.B) {
		_, it := open(b, build(b, opts, entries), ReaderOptions{Blocks: blocks, Num: 1, Order: bytes.Compare})
		for i := 0; b.Loop(); i = (i + 7919) % len(entries) {
			it.SeekGE(entries[i].Key)
		}
	})
	b.Run("Next", func(b *testing.B) {
		for it.First(); b.Loop(); {
			if it.Next() == nil {
				it.First()
			}
		}
	})
	b.Run("FilterMiss", func(b *testing.B) {
		for i := 0; b.Loop(); i = (i + 7919) % len(entries) {
			r.MayContain(&Probe{Key: entries[i].Key[1:]})
		}
	})
}
