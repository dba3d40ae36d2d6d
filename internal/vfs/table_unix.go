//go:build unix

package vfs

import (
	"errors"
	"io"
	"io/fs"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// tableDescriptors counts those that all tableReaders of the process hold.
var tableDescriptors atomic.Int64

// diskWaiters counts the fetches of the process that are waiting for a disk.
var diskWaiters atomic.Int32

// descriptorShare leaves three quarters of the process's limit to the program.
var descriptorShare = sync.OnceValue(func() int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return 64 // a quarter of the lowest usual limit
	}
	return int64(min(limit.Cur, 1<<20) / 4)
})

// OpenTable implements TableOpener. Once tables hold their share of the
// process's descriptors, further ones are only mapped.
func (o osFS) OpenTable(name string) (Reader, error) {
	if tableDescriptors.Load() >= descriptorShare() {
		return o.OpenMapped(name)
	}
	fd, err := o.openFD(name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	return newTableReader(name, fd)
}

// tableReader holds a descriptor, and maps the file only when asked to.
type tableReader struct {
	name    string
	fd      int // -1 once closed
	size    int64
	mapOnce sync.Once
	mapping []byte
}

// newTableReader takes over fd, also if it fails.
func newTableReader(name string, fd int) (Reader, error) {
	var st unix.Stat_t
	if err := retry(func() error { return unix.Fstat(fd, &st) }); err != nil {
		return nil, pathError("stat", name, errors.Join(err, unix.Close(fd)))
	}
	tableDescriptors.Add(1)
	return &tableReader{name: name, fd: fd, size: st.Size}, nil
}

func (r *tableReader) Size() int64   { return r.size }
func (r *tableReader) Bytes() []byte { return nil }

func (r *tableReader) ReadAt(p []byte, off int64) (n int, err error) {
	if r.fd < 0 {
		return 0, pathError("read", r.name, fs.ErrClosed)
	}
	for n < len(p) {
		got, err := unix.Pread(r.fd, p[n:], off+int64(n))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return n, pathError("read", r.name, err)
		case got == 0:
			return n, io.EOF
		default:
			n += got
		}
	}
	return n, nil
}

func (r *tableReader) mapRandom() []byte {
	r.mapOnce.Do(func() {
		if !mapsReads || r.size == 0 {
			return
		}
		// Without a mapping, reads go on by system call.
		if data, err := unix.Mmap(r.fd, 0, int(r.size), unix.PROT_READ, unix.MAP_SHARED); err == nil {
			r.mapping = data
			advise(data, unix.MADV_RANDOM)
		}
	})
	return r.mapping
}

func (r *tableReader) fetch(p []byte, off int64) (n int, waited bool, err error) {
	n, known := readCached(r.fd, p, off)
	if !known {
		return timedRead(r, p, off)
	}
	if n == len(p) {
		return n, false, nil
	}
	r.readAhead(off, int64(len(p)))
	defer diskWaiters.Add(-1)
	// The runtime hands on a processor only some time into a system call. After a
	// yield, other goroutines start their reads at once, and all overlap. A lone
	// reader would only wake a thread for nothing.
	if diskWaiters.Add(1) > 1 {
		runtime.Gosched()
	}
	n, err = r.ReadAt(p, off)
	return n, true, err
}

// stream leaves it to the system to notice the series, and to read ahead.
func (r *tableReader) stream(p []byte, off int64) (int, error) { return r.ReadAt(p, off) }

func (r *tableReader) readAhead(off, n int64) { startReading(r.fd, off, n) }

func (r *tableReader) Close() (err error) {
	if r.fd < 0 {
		return pathError("close", r.name, fs.ErrClosed)
	}
	if r.mapping != nil {
		err = pathError("munmap", r.name, unix.Munmap(r.mapping))
	}
	err = errors.Join(err, pathError("close", r.name, unix.Close(r.fd)))
	r.fd, r.mapping = -1, nil
	tableDescriptors.Add(-1)
	return err
}

// A mappedReader has no descriptor, so it waits for the disk through advice.

func (r *mappedReader) mapRandom() []byte {
	advise(r.data, unix.MADV_RANDOM)
	return r.data
}

func (r *mappedReader) fetch(p []byte, off int64) (n int, waited bool, err error) {
	start := sinceStart()
	r.readAhead(off, int64(len(p)))
	faultIn(r.pages(off, int64(len(p))))
	n, err = r.ReadAt(p, off)
	return n, slow(sinceStart()-start, n), err
}

func (r *mappedReader) stream(p []byte, off int64) (int, error) {
	const step = 1 << 20
	if end := off + int64(len(p)); off < int64(len(p)) || off/step != end/step {
		r.readAhead(end, 2*step)
	}
	n, _, err := r.fetch(p, off)
	return n, err
}

func (r *mappedReader) readAhead(off, n int64) { advise(r.pages(off, n), unix.MADV_WILLNEED) }

// pages returns the part of the mapping that holds a range, from a page's start.
func (r *mappedReader) pages(off, n int64) []byte {
	if off < 0 || off >= r.Size() {
		return nil
	}
	return r.data[off-off%int64(unix.Getpagesize()) : min(off+n, r.Size())]
}

func advise(pages []byte, advice int) {
	if len(pages) > 0 {
		_ = unix.Madvise(pages, advice) // advice: reads work without it, and report any failure
	}
}
