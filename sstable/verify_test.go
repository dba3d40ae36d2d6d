package sstable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/crc"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
)

// parts is a table of one data block, to be put together with good checksums.
type parts struct {
	data, index, filter, props []byte
	tag                        byte // of the data block
	levelDBFilter              bool
}

func plainBlock(pairs ...string) []byte {
	var block, restarts []byte
	for i := 0; i < len(pairs); i += 2 {
		restarts = binary.LittleEndian.AppendUint32(restarts, uint32(len(block)))
		block = append(append(append(block, 0, byte(len(pairs[i])), byte(len(pairs[i+1]))), pairs[i]...), pairs[i+1]...)
	}
	return binary.LittleEndian.AppendUint32(append(block, restarts...), uint32(len(pairs)/2))
}

func stored(key string) string {
	return string(binary.LittleEndian.AppendUint64([]byte(key), uint64(keys.MakeTrailer(1, keys.Set))))
}

func indexFor(key string, data []byte) []byte {
	return plainBlock(stored(key), string(handle{0, int64(len(data))}.append(nil)))
}

func (p parts) table() (table []byte) {
	add := func(contents []byte, tag byte) []byte {
		h := handle{int64(len(table)), int64(len(contents))}
		table = append(append(table, contents...), tag)
		table = binary.LittleEndian.AppendUint32(table, crc.CRC(0).Add(table[h.offset:]).Stored())
		return h.append(nil)
	}
	add(p.data, p.tag)
	var meta []string
	if name := filterName; len(p.filter) > 0 {
		if p.levelDBFilter {
			name = levelDBFilter
		}
		meta = append(meta, name, string(add(p.filter, 0)))
	}
	if len(p.props) > 0 {
		meta = append(meta, propertiesName, string(add(p.props, 0)))
	}
	if len(p.index) == 0 {
		p.index = indexFor("\xff\xff\xff", p.data)
	}
	footer := slices.Concat(add(plainBlock(meta...), 0), add(p.index, 0), make([]byte, 40))
	return binary.LittleEndian.AppendUint64(append(table, footer[:40]...), magic)
}

var (
	twoKeys = plainBlock(stored("a"), "1", stored("m"), "2")
	// Filters with no bit set.
	emptyFilter        = append([]byte("\x00\x00\x00\x00\x00\x00\x00\x40\x00\x00\x00\x00\x00\x00\x00\x06\x00\x00\x00\x00\x00\x00\x00\x40"), make([]byte, 8)...)
	emptyLevelDBFilter = append(make([]byte, 8), "\x06\x00\x00\x00\x00\x09\x00\x00\x00\x0b"...)
)

func TestVerifyLooksBeyondChecksums(t *testing.T) {
	props := Properties{Entries: 2, RawBytes: 20, MinSeq: 1, MaxSeq: 1}
	miscounted, expired := props, props
	miscounted.MaxSeq, expired.Expiry = 0, []Expiry{{5, 20}}
	badRestart := bytes.Clone(twoKeys)
	badRestart[len(badRestart)-8]++
	for _, c := range []struct {
		problem string
		parts
	}{
		{"", parts{data: twoKeys, props: props.append(nil)}},
		{"out of order", parts{data: plainBlock(stored("m"), "", stored("a"), "")}},
		{"out of order", parts{data: plainBlock(stored("a"), "", stored("a"), "")}},
		{"malformed entry", parts{data: plainBlock("short", "")}},
		{"malformed entry", parts{data: badRestart}},
		{"unknown block type", parts{data: twoKeys, tag: 9}},
		{"index does not lead", parts{data: twoKeys, index: indexFor("b", twoKeys)}},
		{"filter denies", parts{data: twoKeys, filter: emptyFilter}},
		{"filter denies", parts{data: twoKeys, filter: emptyLevelDBFilter, levelDBFilter: true}},
		{"filter is malformed", parts{data: twoKeys, filter: emptyFilter[:25]}},
		{"properties do not match", parts{data: twoKeys, props: miscounted.append(nil)}},
		{"properties do not match", parts{data: twoKeys, props: expired.append(nil)}},
	} {
		s, _ := verify(t, c.table(), VerifyOptions{})
		if len(s.Faults) != min(1, len(c.problem)) || len(s.Faults) > 0 && !strings.Contains(s.Faults[0].Problem, c.problem) {
			t.Errorf("faults %v, want %q", s.Faults, c.problem)
		}
	}
}

func TestSalvageWithoutAnIndex(t *testing.T) {
	for _, codec := range codecs {
		rng, entries := enginetest.Rand(t), fixedEntries(400)
		table := build(t, WriterOptions{BlockSize: 600, BloomBits: 10, Codec: codec}, entries)
		table[len(table)-1]++
		if s, got := verify(t, table, VerifyOptions{Salvage: true}); !same(got, entries) || len(s.Faults) != 1 || s.Codec != codec {
			t.Errorf("%v: %d entries in %v, with faults %v", codec, len(got), s.Codec, s.Faults)
		}
		table[rng.IntN(len(table)/2)] ^= 0xff
		s, got := verify(t, table, VerifyOptions{Salvage: true})
		gap, missing := 0, len(entries)-len(got)
		for gap < len(got) && enginetest.Same(&got[gap], &entries[gap]) {
			gap++
		}
		if missing < 1 || missing > 40 || !same(got[gap:], entries[gap+missing:]) || len(s.Faults) != 2 {
			t.Errorf("%v: %d entries are missing from %d on, with faults %v", codec, missing, gap, s.Faults)
		}
	}
}

func TestSalvageTakesNoIndexForData(t *testing.T) {
	table := parts{data: twoKeys}.table()
	table[3]++
	if _, got := verify(t, table[:len(table)-1], VerifyOptions{Salvage: true}); len(got) > 0 {
		t.Errorf("salvaged %+v", got)
	}
	table = append(table[:len(table)-8], "\xf7\xcf\xf4\x85\xb7\x41\xe2\x88"...)
	if _, err := Verify(&memFile{data: table}, "table", VerifyOptions{Salvage: true}); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a table of RocksDB: %v", err)
	}
}
