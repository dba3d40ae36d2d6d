package sstable

import (
	"bytes"
	"errors"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
)

// exercise uses a table in every way. If Verify passes it, all ways must agree.
func exercise(t *testing.T, table []byte) {
	s, err := Verify(&memFile{data: table}, "table", VerifyOptions{Salvage: true})
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		t.Fatal(err)
	}
	sound := len(s.Faults) == 0
	expect := func(ok bool, err error) {
		t.Helper()
		if err != nil && !errors.Is(err, files.ErrCorrupt) || sound && (!ok || err != nil) {
			t.Fatalf("a read gives %v, %v, where Verify finds %v", ok, err, s.Faults)
		}
	}
	r, err := Open(&memFile{data: table, unmapped: true}, "table", ReaderOptions{})
	expect(true, err)
	if err != nil {
		return
	}
	var it Iterator
	var some [][]byte
	forward, backward := int64(0), int64(0)
	it.Reset(r)
	for e := it.First(); e != nil; e = it.Next() {
		forward++
		if forward&(forward-1) == 0 {
			some = append(some, bytes.Clone(e.Key))
		}
	}
	expect(forward == s.Entries, it.Err())
	it.Reset(r)
	for e := it.Last(); e != nil; e = it.Prev() {
		backward++
	}
	expect(backward == s.Entries, it.Err())
	for _, key := range some {
		it.Reset(r)
		e := it.SeekGE(key)
		expect(e != nil && bytes.Equal(e.Key, key) && r.MayContain(&Probe{Key: key}), it.Err())
		e = it.SeekLT(key)
		expect(e == nil || bytes.Compare(e.Key, key) < 0, it.Err())
	}
	if p := r.Properties(); p != nil {
		p.Expired(keys.Never)
	}
	codec, err := r.Codec()
	expect(codec.String() != "", err)
	must(t, r.Close())
}

// FuzzBlock puts its input in a table as the data block, under a good checksum.
func FuzzBlock(f *testing.F) {
	for _, codec := range codecs {
		table := build(f, WriterOptions{BlockSize: 4096, Codec: codec}, fixedEntries(20))
		r, _ := open(f, table, ReaderOptions{})
		size := r.index.Load().handles[0].size
		f.Add(table[:size], table[size])
	}
	// Lengths that ask for 500 MB: Snappy's, a zstd frame's, and a second frame's.
	const zstdMagic = "\x28\xb5\x2f\xfd"
	const hugeFrame = zstdMagic + "\x80\x00\x00\x00\x00\x1e\x01\x00\x00"
	f.Add([]byte("\x80\x80\x80\xf0\x01\x00"), Snappy.tag())
	f.Add([]byte(hugeFrame), Zstd.tag())
	f.Add([]byte(zstdMagic+"\x20\x00\x01\x00\x00"+hugeFrame), Zstd.tag())
	f.Fuzz(func(t *testing.T, data []byte, tag byte) {
		// The most that the codec can expand a byte to, times the reads that exercise makes.
		ratio := 16 * map[byte]int{Plain.tag(): 4, Snappy.tag(): 22, Zstd.tag(): 32 << 10, Deflate.tag(): 1032}[tag]
		enginetest.LimitAllocs(t, len(data), max(64, ratio), func() { exercise(t, parts{data: data, tag: tag}.table()) })
	})
}

// FuzzTable varies the other blocks under good checksums, and then the table's
// last bytes as they are.
func FuzzTable(f *testing.F) {
	props := Properties{Entries: 2, RawBytes: 20, MinSeq: 1, MaxSeq: 1, Expiry: []Expiry{{1, 0}}}
	full := append(bytes.Clone(emptyFilter[:24]), bytes.Repeat([]byte{0xff}, 8)...)
	f.Add(indexFor("m", twoKeys), full, props.append(nil), false, []byte{})
	f.Add(indexFor("n", twoKeys), emptyLevelDBFilter, []byte{}, true, []byte{})
	f.Add([]byte{}, []byte{}, []byte{}, false, parts{data: twoKeys}.table())
	f.Add([]byte{}, []byte{}, []byte{}, false, []byte("no footer"))
	f.Fuzz(func(t *testing.T, index, filter, props []byte, levelDB bool, tail []byte) {
		table := parts{data: twoKeys, index: index, filter: filter, props: props, levelDBFilter: levelDB}.table()
		table = append(table[:max(0, len(table)-len(tail))], tail...)
		enginetest.LimitAllocs(t, len(table), 512, func() { exercise(t, table) })
	})
}
