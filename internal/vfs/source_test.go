package vfs

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestSourceReadsTheSameEveryWay(t *testing.T) {
	data, name := make([]byte, 3<<20+17), filepath.Join(t.TempDir(), "f")
	for i := range data {
		data[i] = byte(i ^ i>>8 ^ i>>16)
	}
	if err := os.WriteFile(name, data, 0o600); err != nil {
		t.Fatal(err)
	}
	openTable := func(name string) (Reader, error) { return OpenTable(OS, name) }
	for _, open := range []func(string) (Reader, error){OS.Open, OS.OpenMapped, openTable} {
		r, err := open(name)
		if err != nil {
			t.Fatal(err)
		}
		var s Source
		s.Init(r, nil)
		rng, buf := rand.New(rand.NewPCG(1, 1)), make([]byte, 9000)
		for i := range 5 * warmStreak {
			read := []func([]byte, int64) (int, error){s.Fetch, s.Fetch, s.Stream}[i%3]
			off, p := rng.IntN(len(data)-len(buf)), buf[:rng.IntN(len(buf))]
			s.ReadAhead(int64(off), 1<<20)
			if n, err := read(p, int64(off)); n != len(p) || err != nil || !bytes.Equal(p, data[off:][:n]) {
				t.Fatalf("%T: read %d of %d bytes at %d: %v", r, n, len(p), off, err)
			}
			if n, err := read(buf, int64(len(data)-5)); i%400 < 3 && (n != 5 || !errors.Is(err, io.EOF)) {
				t.Fatalf("%T: read %d bytes at the end: %v", r, n, err)
			}
			s.residency.streak.Store(int32(i))
		}
		if err := s.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

// fakeDisk counts the reads that go past its mapping.
type fakeDisk struct {
	Reader
	cold    bool
	fetches int
}

func (d *fakeDisk) Size() int64                       { return 1 << 16 }
func (d *fakeDisk) Bytes() []byte                     { return nil }
func (d *fakeDisk) mapRandom() []byte                 { return make([]byte, 1<<16) }
func (d *fakeDisk) stream([]byte, int64) (int, error) { return 0, errors.ErrUnsupported }
func (d *fakeDisk) readAhead(off, n int64)            {}

func (d *fakeDisk) fetch(p []byte, _ int64) (int, bool, error) {
	d.fetches++
	return len(p), d.cold, nil
}

// newFakeSource returns a Source that was opened at the given distance from now.
// fetches reads from it, and returns how many of the reads were system calls.
func newFakeSource(t *testing.T, opened time.Duration) (s *Source, disk *fakeDisk, fetches func(reads int) int) {
	t.Helper()
	s, disk = new(Source), new(fakeDisk)
	s.Init(disk, nil)
	s.opened += opened
	return s, disk, func(reads int) int {
		disk.fetches = 0
		for range reads {
			if _, err := s.Fetch(make([]byte, 8), 4096); err != nil { // a page that is not timed
				t.Fatal(err)
			}
		}
		return disk.fetches
	}
}

func TestSourceMapsAHotFileSooner(t *testing.T) {
	_, _, fetches := newFakeSource(t, time.Hour) // it stays new, however slow the test is
	if n := fetches(1000); n != warmStreak+minReadsToMap+(1<<16)/bytesPerReadToMap/8-1 {
		t.Errorf("a new file in the page cache took %d system calls", n)
	}
}

func TestSourceTrustsItsMappingOnlyWhileWarm(t *testing.T) {
	s, disk, fetches := newFakeSource(t, -hotWithin)
	if n := fetches(1000); n != warmStreak+minReadsToMap+(1<<16)/bytesPerReadToMap-1 || s.Cold() {
		t.Errorf("a file in the page cache took %d system calls; cold: %v", n, s.Cold())
	}
	s.residency.doubt()
	if n := fetches(1000); n != recheckReads || s.Cold() {
		t.Errorf("one slow read led to %d system calls; cold: %v", n, s.Cold())
	}
	disk.cold = true
	s.residency.doubt()
	if n := fetches(1000); n != 1000 || !s.Cold() {
		t.Errorf("only %d reads of a file on the disk were system calls; cold: %v", n, s.Cold())
	}
	if slow(time.Microsecond, 4096) || !slow(time.Millisecond, 4096) || slow(time.Millisecond, 10<<20) {
		t.Error("slow does not tell memory from a disk")
	}
}
