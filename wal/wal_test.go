package wal_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/crc"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/wal"
)

const block, header = 32 << 10, 7

var must = enginetest.Must

func filled(sizes ...int) (records [][]byte) {
	for i, n := range sizes {
		records = append(records, bytes.Repeat([]byte{byte('a' + i%26)}, n))
	}
	return records
}

func readFile(t testing.TB, fs vfs.FS, name string) []byte {
	data, err := vfs.ReadFile(fs, name)
	must(t, err)
	return data
}

func encode(t testing.TB, records ...[]byte) []byte {
	fs := memfs.New()
	w, err := wal.Create(fs, "log", false)
	must(t, err)
	for _, r := range records {
		must(t, w.Append(r, false))
	}
	must(t, w.Close())
	return readFile(t, fs, "log")
}

func decode(t testing.TB, log []byte) (records [][]byte, ending wal.Ending, offset int64) {
	r := wal.NewReader(bytes.NewReader(log), int64(len(log)))
	for record, ok := r.Next(); ok; record, ok = r.Next() {
		records = append(records, bytes.Clone(record))
	}
	ending, err := r.End()
	must(t, err)
	return records, ending, r.Offset()
}

func salvage(t testing.TB, log []byte) (records [][]byte, lost []int64) {
	visit := func(record []byte) error {
		records = append(records, bytes.Clone(record))
		return nil
	}
	lose := func(offset int64, _ string) { lost = append(lost, offset) }
	must(t, wal.NewReader(bytes.NewReader(log), int64(len(log))).Salvage(visit, lose))
	return records, lost
}

func same(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

func TestGoldenBytes(t *testing.T) {
	// The third record leaves room for a header alone, and the fourth for less.
	log := encode(t, filled(3, 0, block-31, 2*block-17, 1)...)
	for offset, want := range map[int]string{
		0:           "7b183bee030001616161",
		10:          "052b2843000001",
		block - 7:   "6451d0e90000026d7b7ebaf97f03",
		2 * block:   "ab9f5a54f67f04",
		3*block - 3: "000000c0583a7401000165",
	} {
		if got := hex.EncodeToString(log[offset:][:len(want)/2]); got != want {
			t.Errorf("at offset %d: %s, want %s", offset, got, want)
		}
	}
	if len(log) != 3*block+8 {
		t.Errorf("the log has %d bytes", len(log))
	}
}

func TestMappedAndPlainWritesGiveTheSameLog(t *testing.T) {
	rng := enginetest.Rand(t)
	var sizes []int
	for left := range 12 { // end a record at each distance from a block's end
		sizes = append(sizes, block-header-left, max(0, left-header), block-header)
	}
	for range 600 {
		sizes = append(sizes, rng.IntN(1<<rng.IntN(15)))
	}
	records := filled(append(sizes, 700<<10, 5)...)
	want := encode(t, records...)
	for name, fs := range map[string]vfs.FS{"log": memfs.New(), filepath.Join(t.TempDir(), "log"): vfs.OS} {
		w, err := wal.Create(fs, name, true)
		must(t, err)
		for _, r := range records {
			must(t, w.Append(r, rng.IntN(5) == 0))
		}
		// This is what the death of the process would leave.
		if got, ending, _ := decode(t, readFile(t, fs, name)); !same(got, records) || ending != wal.Clean {
			t.Errorf("%s: before Close, %d of %d records and %v", name, len(got), len(records), ending)
		}
		must(t, w.Close())
		if !bytes.Equal(readFile(t, fs, name), want) || w.Size() != int64(len(want)) || w.Append(nil, false) == nil {
			t.Errorf("%s: the closed log differs from a plain one, or takes more", name)
		}
	}
}

func TestEndings(t *testing.T) {
	records := filled(100, 2*block, 9000)
	const second, third = 107, 107 + 2*block + 3*header
	flip := func(at int) func([]byte) []byte {
		return func(p []byte) []byte {
			p[at] ^= 0x40
			return p
		}
	}
	zero := func(from, to int) func([]byte) []byte {
		return func(p []byte) []byte {
			clear(p[from:to])
			return p
		}
	}
	const size = third + header + 9000
	for _, c := range []struct {
		name     string
		damage   func([]byte) []byte
		ending   wal.Ending
		offset   int64
		salvaged []int
	}{
		{"whole", zero(0, 0), wal.Clean, size, []int{0, 1, 2}},
		{"empty", func([]byte) []byte { return nil }, wal.Clean, 0, nil},
		{"zeros follow", func(p []byte) []byte { return append(p, make([]byte, 3*block)...) }, wal.Clean, size, []int{0, 1, 2}},
		{"cut in a header", func(p []byte) []byte { return p[:third+3] }, wal.Torn, third, []int{0, 1}},
		{"cut in a payload", func(p []byte) []byte { return p[:size-1] }, wal.Torn, third, []int{0, 1}},
		{"cut between fragments", func(p []byte) []byte { return p[:block] }, wal.Torn, second, []int{0}},
		{"type not yet stored", zero(third+6, third+7), wal.Torn, third, []int{0, 1}},
		{"last pages unwritten", zero(2*block+4096, size), wal.Torn, third, []int{0, 1}},
		{"last payload", flip(size - 1), wal.Garbled, third, []int{0, 1}},
		{"last checksum", flip(third), wal.Garbled, third, []int{0, 1}},
		{"first payload", flip(50), wal.Broken, 0, []int{1, 2}},
		{"first length", flip(5), wal.Broken, 0, []int{1, 2}},
		{"first fragment", flip(500), wal.Broken, second, []int{0, 2}},
		{"middle fragment", flip(block + 500), wal.Broken, second, []int{0, 2}},
		{"hole", zero(0, 4096), wal.Broken, 0, []int{2}},
	} {
		t.Run(c.name, func(t *testing.T) {
			log := c.damage(encode(t, records...))
			got, ending, offset := decode(t, log)
			good := slices.Index([]int64{0, second, third, size}, c.offset)
			if ending != c.ending || offset != c.offset || !same(got, records[:good]) {
				t.Errorf("%d records, then at %d: %v", len(got), offset, ending)
			}
			var want [][]byte
			for _, i := range c.salvaged {
				want = append(want, records[i])
			}
			if got, lost := salvage(t, log); !same(got, want) || slices.Equal(lost, []int64{c.offset}) != (c.ending > wal.Torn) {
				t.Errorf("salvaged %d records, with losses at %v", len(got), lost)
			}
		})
	}
}

func TestSalvageIgnoresALogInsideADamagedRecord(t *testing.T) {
	log := encode(t, append([]byte("value:"), encode(t, []byte("inner"))...), []byte("next"))
	log[header]++
	if got, _ := salvage(t, log); !same(got, [][]byte{[]byte("next")}) {
		t.Errorf("salvaged %q", got)
	}
}

func TestFailuresAreSticky(t *testing.T) {
	for _, prealloc := range []bool{false, true} {
		fs := memfs.New()
		fs.SetTraits(memfs.Traits{Capacity: 100 << 10})
		w, err := wal.Create(fs, "log", prealloc)
		must(t, err)
		acked := -1
		for ; err == nil; acked++ {
			err = w.Append(filled(1000)[0], false)
		}
		fs.SetTraits(memfs.Traits{})
		if again := w.Append(nil, false); !errors.Is(err, syscall.ENOSPC) || !errors.Is(again, syscall.ENOSPC) {
			t.Errorf("on a full disk %v, and then %v", err, again)
		}
		fs.SetHooks(memfs.Hooks{Before: func(memfs.Op) error { return syscall.EIO }})
		err = w.Sync()
		fs.SetHooks(memfs.Hooks{})
		if again := w.Sync(); !errors.Is(err, syscall.EIO) || !errors.Is(again, syscall.EIO) {
			t.Errorf("a sync gave %v, and the next %v", err, again)
		}
		must(t, w.Close())
		if got, ending, _ := decode(t, readFile(t, fs, "log")); len(got) != acked || ending > wal.Torn {
			t.Errorf("%d of %d records, then %v", len(got), acked, ending)
		}
	}
}

type failingFile struct{}

func (failingFile) ReadAt([]byte, int64) (int, error) { return 0, syscall.EIO }

func TestAReadErrorIsNoEnding(t *testing.T) {
	r := wal.NewReader(failingFile{}, 100)
	_, ok := r.Next()
	if _, err := r.End(); ok || !errors.Is(err, syscall.EIO) {
		t.Errorf("Next = %v, End = %v", ok, err)
	}
}

func TestWritersShareSyncs(t *testing.T) {
	const writers = 80
	fs := memfs.New()
	w, err := wal.Create(fs, "log", true)
	must(t, errors.Join(err, fs.SyncDir(".")))
	var syncs atomic.Int64
	fs.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		if op.Kind == memfs.Sync {
			syncs.Add(1)
			time.Sleep(3 * time.Millisecond)
		}
	}})
	var appending sync.Mutex
	var all sync.WaitGroup
	for i := range writers {
		all.Go(func() {
			record := fmt.Appendf(nil, "<%d>", i)
			appending.Lock()
			err := w.Append(record, true)
			appending.Unlock()
			err = errors.Join(err, w.Sync())
			left, readErr := vfs.ReadFile(fs.Crash(uint64(i)), "log")
			if err != nil || readErr != nil || !bytes.Contains(left, record) {
				t.Errorf("%s is not durable: %v, %v", record, err, readErr)
			}
		})
	}
	all.Wait()
	must(t, w.Close())
	if syncs.Load() > writers/2 {
		t.Errorf("%d syncs for %d writes", syncs.Load(), writers)
	}
}

// FuzzLog reads its input after lead bytes of good log. With mend it first gives
// every fragment the right checksum.
func FuzzLog(f *testing.F) {
	f.Add(encode(f, filled(3, 0, 40)...), uint16(0), false)
	f.Add(encode(f, filled(block-20, 30, 1)...)[block-13:], uint16(block-20), true)
	f.Add([]byte("....\x01\x00\x02a....\x00\x00\x03....\x01\x00\x04b....\xff\xff\x01"), uint16(5), true)
	f.Fuzz(func(t *testing.T, data []byte, lead uint16, mend bool) {
		log := encode(t, make([]byte, lead))
		at := len(log)
		log = append(log, data...)
		for mend && at+header <= len(log) {
			if block-at%block < header {
				at += block - at%block
				continue
			}
			end := at + header + int(binary.LittleEndian.Uint16(log[at+4:]))
			binary.LittleEndian.PutUint32(log[at:], crc.CRC(0).Add(log[at+6:min(end, len(log))]).Stored())
			at = end
		}
		enginetest.LimitAllocs(t, len(log), 64, func() {
			records, ending, _ := decode(t, log)
			salvaged, lost := salvage(t, log)
			if len(records) == 0 || len(salvaged) < len(records) || !same(salvaged[:len(records)], records) ||
				ending == wal.Clean && len(salvaged)+len(lost) > len(records) || ending > wal.Torn && len(lost) == 0 {
				t.Fatalf("%d records and %v, but %d salvaged with losses at %v", len(records), ending, len(salvaged), lost)
			}
		})
	})
}

func BenchmarkAppend(b *testing.B) {
	for _, mapped := range []bool{true, false} {
		b.Run(fmt.Sprint("mapped=", mapped), func(b *testing.B) {
			name := filepath.Join(b.TempDir(), "log")
			record := make([]byte, 131)
			w, err := wal.Create(vfs.OS, name, mapped)
			for err == nil && b.Loop() {
				err = w.Append(record, false)
				if err == nil && w.Size() > 4<<20 {
					must(b, w.Close())
					w, err = wal.Create(vfs.OS, name, mapped)
				}
			}
			must(b, err)
			must(b, w.Close())
		})
	}
}
