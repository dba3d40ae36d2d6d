package db

import (
	"bytes"
	"compress/flate"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/golang/snappy"
	"github.com/klauspost/compress/zstd"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/crc"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
	"github.com/dashkv/dashkv/wal"
)

// stranger writes a directory as another program would, without sstable.Writer.
// The real programs are tested in peers/interop.
type stranger struct {
	t    *testing.T
	fs   vfs.FS
	dir  string
	seq  keys.SeqNum
	want map[string]string
}

func newStranger(t *testing.T) *stranger {
	s := &stranger{t: t, fs: vfs.OS, dir: filepath.Join(t.TempDir(), "db"), want: map[string]string{}}
	must(t, os.Mkdir(s.dir, 0o755))
	return s
}

// next returns the next writes in history: n keys from first on, which compress.
func (s *stranger) next(first, n int) (entries []keys.Entry) {
	for i := range n {
		s.seq++
		key := fmt.Sprintf("key%04d", first+i)
		value := strings.Repeat(fmt.Sprint(s.seq, " "), 40)
		s.want[key] = value
		entries = append(entries, keys.Entry{Key: []byte(key), Value: []byte(value), Trailer: keys.MakeTrailer(s.seq, keys.Set)})
	}
	return entries
}

// table uses the codecs in turn, a block for each entry, and the first for the index.
func (s *stranger) table(level int, num files.Num, entries []keys.Entry, codecs ...sstable.Codec) manifest.Placed {
	var file, index []byte
	entry := func(dst []byte, e keys.Entry, value []byte) []byte {
		dst = binary.AppendUvarint(binary.AppendUvarint(append(dst, 0), uint64(len(e.Key)+8)), uint64(len(value)))
		return append(binary.LittleEndian.AppendUint64(append(dst, e.Key...), uint64(e.Trailer)), value...)
	}
	block := func(contents []byte, codec sstable.Codec) (handle []byte) {
		stored := s.compress(append(contents, 0, 0, 0, 0, 1, 0, 0, 0), codec)
		handle = binary.AppendUvarint(binary.AppendUvarint(nil, uint64(len(file))), uint64(len(stored)-1))
		file = binary.LittleEndian.AppendUint32(append(file, stored...), crc.CRC(0).Add(stored).Stored())
		return handle
	}
	for i, e := range entries {
		index = entry(index, e, block(entry(nil, e, e.Value), codecs[i%len(codecs)]))
	}
	footer := append(append(block(nil, sstable.Plain), block(index, codecs[0])...), make([]byte, 40)...)
	file = binary.LittleEndian.AppendUint64(append(file, footer[:40]...), 0xdb4775248b80fb57)
	must(s.t, vfs.WriteFile(s.fs, files.Table.Path(s.dir, num), file))
	first := entries[0]
	last := entries[len(entries)-1]
	return manifest.Placed{Level: level, Table: &manifest.Table{Num: num, Size: int64(len(file)),
		Smallest: manifest.Bound{Key: first.Key, Trailer: first.Trailer}, Largest: manifest.Bound{Key: last.Key, Trailer: last.Trailer}}}
}

// compress returns a block as it is stored, followed by its type.
func (s *stranger) compress(block []byte, codec sstable.Codec) []byte {
	var out bytes.Buffer
	var w io.WriteCloser
	var err error
	typ := byte(2)
	switch codec {
	case sstable.Plain:
		return append(block, 0)
	case sstable.Snappy:
		return append(snappy.Encode(nil, block), 1)
	case sstable.Zstd:
		w, err = zstd.NewWriter(&out, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<10))
	case sstable.Zlib:
		w = zlib.NewWriter(&out)
	case sstable.Deflate:
		typ = 4
		w, err = flate.NewWriter(&out, flate.BestSpeed)
	}
	must(s.t, err)
	_, err = w.Write(block)
	must(s.t, errors.Join(err, w.Close()))
	return append(out.Bytes(), typ)
}

func (s *stranger) records(path string, records ...[]byte) {
	w, err := wal.Create(s.fs, path, false)
	must(s.t, err)
	for _, r := range records {
		must(s.t, w.Append(r, false))
	}
	must(s.t, w.Close())
}

// log writes a batch for each entry, and returns the file's path.
func (s *stranger) log(num files.Num, entries []keys.Entry) string {
	var records [][]byte
	for _, e := range entries {
		b := batch.Data(nil).Reset().Append(keys.Set, e.Key, e.Value, 0)
		b.SetSeq(e.Seq())
		records = append(records, b)
	}
	s.records(files.Log.Path(s.dir, num), records...)
	return files.Log.Path(s.dir, num)
}

// manifest writes a new database's first edit, as LevelDB does, and then these.
func (s *stranger) manifest(edits ...manifest.Edit) {
	first := manifest.Edit{Comparer: new(keys.BytewiseName), Log: new(files.Num(0)), NextFile: new(files.Num(2)), LastSeq: new(keys.SeqNum(0))}
	records := [][]byte{first.Encode()}
	for _, e := range edits {
		records = append(records, e.Encode())
	}
	s.records(files.Manifest.Path(s.dir, 1), records...)
	must(s.t, vfs.WriteFile(s.fs, filepath.Join(s.dir, files.Current), []byte("MANIFEST-000001\n")))
}

func (s *stranger) add(tables ...manifest.Placed) manifest.Edit {
	return manifest.Edit{Added: tables, LastSeq: new(s.seq)}
}

// check opens the directory, and reads all by Get and by scan.
func (s *stranger) check(o Options) {
	s.t.Helper()
	o.fs, o.StrictRecovery = s.fs, true
	d := mustOpen(s.t, s.dir, o)
	defer func() { must(s.t, d.Close()) }()
	expectExactly(s.t, d, s.want)
	expectNoFaults(s.t, d)
}

func expectNoFaults(t *testing.T, d *DB) {
	t.Helper()
	if faults, err := d.Check(); len(faults) > 0 || err != nil {
		t.Fatalf("Check: %v, %v", faults, err)
	}
}

// adopt checks the directory as it is, after recovery and after a compaction.
func (s *stranger) adopt() {
	s.t.Helper()
	s.check(Options{ReadOnly: true})
	s.check(Options{})
	d := mustOpen(s.t, s.dir, Options{fs: s.fs})
	s.want["key0001"] = "from dashkv"
	must(s.t, errors.Join(d.Put([]byte("key0001"), []byte("from dashkv")), d.Compact(nil, nil), d.Close()))
	s.check(Options{ReadOnly: true})
}

func expectExactly(t *testing.T, d *DB, want map[string]string) {
	t.Helper()
	var scanned []string
	for p, err := range d.All(nil) {
		must(t, err)
		got, err := d.Get(p.Key)
		if value, ok := want[string(p.Key)]; !ok || err != nil || string(p.Value) != value || string(got) != value {
			t.Fatalf("%q: scanned %.24q and got %.24q, %v; want %.24q", p.Key, p.Value, got, err, value)
		}
		scanned = append(scanned, string(p.Key))
	}
	if !slices.Equal(scanned, slices.Sorted(maps.Keys(want))) {
		t.Fatalf("scanned %d keys, want %d in order", len(scanned), len(want))
	}
}

// storedCodecs names the compressions in dir's data and index blocks. It reads
// them without package sstable, as their own program would.
func storedCodecs(t *testing.T, dir string) string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*.[ls][ds][bt]"))
	must(t, err)
	found := map[string]bool{}
	for _, path := range paths {
		file, err := os.ReadFile(path)
		must(t, err)
		number := func(p *[]byte) uint64 {
			v, n := binary.Uvarint(*p)
			*p = (*p)[n:]
			return v
		}
		block := func(handle *[]byte) (contents []byte) {
			offset, size := number(handle), number(handle)
			stored := file[offset : offset+size]
			var r io.Reader = bytes.NewReader(stored)
			switch typ := file[offset+size]; {
			case typ == 1:
				found["snappy"] = true
				contents, err = snappy.Decode(nil, stored)
				r = bytes.NewReader(contents)
			case typ == 2 && stored[0] == 0x28:
				found["zstd"] = true
				r, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
			case typ == 2:
				found["zlib"] = true
				r, err = zlib.NewReader(r)
			case typ == 4:
				found["deflate"] = true
				r = flate.NewReader(r)
			}
			must(t, err)
			contents, err = io.ReadAll(r)
			must(t, err)
			return contents
		}
		footer := file[len(file)-48:]
		block(&footer)
		index := block(&footer)
		for index = index[:len(index)-4-4*int(binary.LittleEndian.Uint32(index[len(index)-4:]))]; len(index) > 0; {
			number(&index) // shared bytes
			keySize := number(&index)
			number(&index) // size of the value
			index = index[keySize:]
			block(&index)
		}
	}
	return strings.Join(slices.Sorted(maps.Keys(found)), " ")
}
