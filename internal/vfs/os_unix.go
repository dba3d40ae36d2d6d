//go:build unix

package vfs

import (
	"errors"
	"io"
	"io/fs"
	"math/bits"
	"os"

	"golang.org/x/sys/unix"
)

// mapsReads is false where the address space is too small for a database.
const mapsReads = bits.UintSize == 64

// retry repeats a system call that a signal interrupted.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// portable returns err unchanged. Only on Windows do errors need translating.
func portable(err error) error { return err }

// osReader reads with a system call each time.
type osReader struct {
	*os.File
	size int64
}

func (r *osReader) Size() int64   { return r.size }
func (r *osReader) Bytes() []byte { return nil }

// OpenMapped takes four system calls: open, fstat, mmap and close.
func (o osFS) OpenMapped(name string) (Reader, error) {
	fd, err := o.openFD(name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	var st unix.Stat_t
	if err := retry(func() error { return unix.Fstat(fd, &st) }); err != nil {
		return nil, pathError("stat", name, errors.Join(err, unix.Close(fd)))
	}
	if mapsReads && st.Size > 0 {
		if data, err := unix.Mmap(fd, 0, int(st.Size), unix.PROT_READ, unix.MAP_SHARED); err == nil {
			if err := unix.Close(fd); err != nil {
				return nil, pathError("close", name, errors.Join(err, unix.Munmap(data)))
			}
			return &mappedReader{name: name, data: data}, nil
		}
	}
	return &osReader{File: os.NewFile(uintptr(fd), name), size: st.Size}, nil
}

type mappedReader struct {
	name string
	data []byte // nil once closed
}

func (r *mappedReader) Size() int64   { return int64(len(r.data)) }
func (r *mappedReader) Bytes() []byte { return r.data }

func (r *mappedReader) ReadAt(p []byte, off int64) (n int, err error) {
	switch {
	case r.data == nil:
		return 0, pathError("read", r.name, fs.ErrClosed)
	case off < 0:
		return 0, pathError("read", r.name, fs.ErrInvalid)
	}
	if err := Guard(func() { n = copy(p, r.data[min(off, r.Size()):]) }); err != nil {
		return 0, pathError("read", r.name, err)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (r *mappedReader) Close() error {
	data := r.data
	if data == nil {
		return pathError("close", r.name, fs.ErrClosed)
	}
	r.data = nil
	return pathError("munmap", r.name, unix.Munmap(data))
}

// HoldLimit is how many files from OS.OpenMapped a process can sensibly hold
// at once: half of what the system allows, to leave room for other users.
func HoldLimit() int {
	if mapsReads {
		return mappingLimit() / 2
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return 128 // half of the lowest usual limit
	}
	return int(max(min(limit.Cur, 1<<20)/2, 1))
}
