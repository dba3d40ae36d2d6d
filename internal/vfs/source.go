package vfs

import (
	"io"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/internal/prefetch"
)

// TableOpener is an FS that has a better way to open a table than OpenMapped.
type TableOpener interface {
	// OpenTable opens a file that never changes, for a Source. The Reader may
	// hold a descriptor.
	OpenTable(name string) (Reader, error)
}

// OpenTable opens a file that never changes, in the way that suits a Source.
func OpenTable(fsys FS, name string) (Reader, error) {
	if opener, ok := fsys.(TableOpener); ok {
		return opener.OpenTable(name)
	}
	return fsys.OpenMapped(name)
}

// Wrapper is a Reader that takes its bytes from another, at the same offsets.
type Wrapper interface{ Unwrap() Reader }

// diskReader is a Reader that knows the page cache from the disk.
type diskReader interface {
	// mapRandom maps the whole file, with no read-ahead. It returns nil if it
	// cannot. A later call gives the same result.
	mapRandom() []byte
	// fetch is ReadAt for a few pages. If they are on the disk it says so, and
	// gives up its processor while it waits.
	fetch(p []byte, off int64) (n int, waited bool, err error)
	// stream is ReadAt for one of a series of long reads.
	stream(p []byte, off int64) (n int, err error)
	// readAhead asks the system to start reading a range. It promises nothing.
	readAhead(off, n int64)
}

// Source reads a file that never changes, each time in the quickest way: from a
// mapping while its Residency is warm, and otherwise by system call. It is safe
// for concurrent use, and must not be copied after Init.
type Source struct {
	Reader
	disk      diskReader // nil if the Reader is none
	residency *Residency
	read      *atomic.Int64 // bytes
	mapping   atomic.Pointer[[]byte]
	warmReads atomic.Int64  // before it was mapped
	opened    time.Duration // see sinceStart
}

const (
	// A mapping costs two system calls, and a page fault for each 64 KiB that is
	// touched. So a file is mapped only once its reads have cost about as much:
	// after minReadsToMap of them, and one more for each bytesPerReadToMap.
	minReadsToMap, bytesPerReadToMap = 16, 8 << 10
	// A file that gets an eighth of those reads this soon will get the rest, so it
	// need not wait for them. New tables of a busy database are such files.
	hotWithin = 100 * time.Millisecond
	// One mapped read in this many is timed, since the clock is not free.
	timeEvery = 8
)

// Init points s at r. Sources that share a disk share a residency, which may be nil.
func (s *Source) Init(r Reader, residency *Residency) {
	if residency == nil {
		residency = new(Residency)
	}
	s.Reader = r
	s.residency = residency
	s.read = residency.nextCounter()
	s.opened = sinceStart()
	inner := r
	for w, ok := inner.(Wrapper); ok; w, ok = inner.(Wrapper) {
		inner = w.Unwrap()
	}
	s.disk, _ = inner.(diskReader)
	if data := r.Bytes(); s.disk == nil && data != nil {
		s.mapping.Store(&data)
	}
}

// Cold reports whether reads have lately waited for the disk.
func (s *Source) Cold() bool { return s.residency.Cold() }

// Fetch is ReadAt for a few pages at a random place.
func (s *Source) Fetch(p []byte, off int64) (n int, err error) {
	s.read.Add(int64(len(p)))
	if data := s.trustedMapping(); data != nil && off >= 0 && off <= int64(len(data)-len(p)) {
		return s.copyMapped(p, data[off:][:len(p)], off)
	}
	var waited bool
	if s.disk != nil {
		n, waited, err = s.disk.fetch(p, off)
	} else {
		n, waited, err = timedRead(s.Reader, p, off)
	}
	s.residency.note(waited)
	return n, err
}

// Stream is ReadAt for one of a series of long reads, as in a scan.
func (s *Source) Stream(p []byte, off int64) (int, error) {
	s.read.Add(int64(len(p)))
	if s.disk != nil {
		return s.disk.stream(p, off)
	}
	return s.ReadAt(p, off)
}

// ReadAhead asks the system to start reading a range. It promises nothing.
func (s *Source) ReadAhead(off, n int64) {
	if s.disk != nil && n > 0 {
		s.disk.readAhead(off, n)
	}
}

// trustedMapping returns the file's mapping, unless a read should not use it.
func (s *Source) trustedMapping() []byte {
	if s.disk != nil && !s.residency.warm() {
		return nil
	}
	if data := s.mapping.Load(); data != nil {
		return *data
	}
	if s.disk == nil || !s.worthMapping() {
		return nil
	}
	data := s.disk.mapRandom()
	s.mapping.Store(&data)
	return data
}

// worthMapping counts a warm read.
func (s *Source) worthMapping() bool {
	reads := s.warmReads.Add(1) - minReadsToMap
	breakEven := s.Size() / bytesPerReadToMap
	return reads == breakEven || reads == breakEven/8 && sinceStart()-s.opened < hotWithin
}

func (s *Source) copyMapped(p, mapped []byte, off int64) (int, error) {
	// A page faults only once, so its number picks as fair a sample as chance would.
	timed := s.disk != nil && uint64(off)>>12%timeEvery == 0
	var start time.Duration
	if timed {
		start = sinceStart()
	}
	// All the cache lines then arrive together, and not one by one.
	prefetch.Bytes(mapped[:min(len(mapped), 4096)])
	if err := Guard(func() { copy(p, mapped) }); err != nil {
		return 0, err
	}
	if timed && slow(sinceStart()-start, len(p)) {
		s.residency.doubt()
	}
	return len(p), nil
}

// timedRead reads where the system does not say whether it waited for the disk.
func timedRead(r io.ReaderAt, p []byte, off int64) (n int, waited bool, err error) {
	start := sinceStart()
	n, err = r.ReadAt(p, off)
	return n, slow(sinceStart()-start, n), err
}

// slow reports whether reading n bytes took longer than memory would.
func slow(took time.Duration, n int) bool { return took > 30*time.Microsecond+time.Duration(n) }

var started = time.Now()

// sinceStart reads one clock, where time.Now reads two.
func sinceStart() time.Duration { return time.Since(started) }
