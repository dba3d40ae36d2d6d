package vfs

import (
	"errors"
	"io"
	"io/fs"
	"runtime"
	"sync"

	"golang.org/x/sys/windows"
)

// overlappedReader lets reads of one file run at the same time. Both os.File and
// a handle that is not overlapped take them one by one.
type overlappedReader struct {
	name   string
	handle windows.Handle // invalid once closed
	size   int64
}

func (osFS) Open(name string) (Reader, error) {
	h, err := openHandle(name, windows.GENERIC_READ, shareAll, windows.OPEN_EXISTING, windows.FILE_FLAG_OVERLAPPED)
	if err != nil {
		return nil, err
	}
	var info windows.ByHandleFileInformation
	if err := windows.GetFileInformationByHandle(h, &info); err != nil {
		return nil, pathError("stat", name, errors.Join(err, windows.CloseHandle(h)))
	}
	size := int64(info.FileSizeHigh)<<32 | int64(info.FileSizeLow)
	return &overlappedReader{name: name, handle: h, size: size}, nil
}

func (r *overlappedReader) Size() int64   { return r.size }
func (r *overlappedReader) Bytes() []byte { return nil }

// A request is the state of one read, with the event that it waits on.
type request struct {
	overlapped windows.Overlapped
	event      windows.Handle
	// pinner keeps the request and the buffer where they are while the system writes to them.
	pinner runtime.Pinner
}

var requests sync.Pool // of *request

func takeRequest() (*request, error) {
	if q, ok := requests.Get().(*request); ok {
		return q, nil
	}
	event, err := windows.CreateEvent(nil, 1, 0, nil)
	if err != nil {
		return nil, err
	}
	q := &request{event: event}
	runtime.AddCleanup(q, func(event windows.Handle) { _ = windows.CloseHandle(event) }, event) // nobody is left to tell
	return q, nil
}

// read returns zero at the end of the file.
func (q *request) read(h windows.Handle, p []byte, off int64) (int, error) {
	q.overlapped = windows.Overlapped{Offset: uint32(off), OffsetHigh: uint32(off >> 32), HEvent: q.event}
	q.pinner.Pin(q)
	q.pinner.Pin(&p[0])
	defer q.pinner.Unpin()
	var n uint32
	err := windows.ReadFile(h, p, &n, &q.overlapped)
	if err == nil || errors.Is(err, windows.ERROR_IO_PENDING) {
		err = windows.GetOverlappedResult(h, &q.overlapped, &n, true)
	}
	if errors.Is(err, windows.ERROR_HANDLE_EOF) {
		return 0, nil
	}
	return int(n), err
}

func (r *overlappedReader) ReadAt(p []byte, off int64) (n int, err error) {
	switch {
	case r.handle == windows.InvalidHandle:
		return 0, pathError("read", r.name, fs.ErrClosed)
	case off < 0:
		return 0, pathError("read", r.name, fs.ErrInvalid)
	}
	q, err := takeRequest()
	if err != nil {
		return 0, pathError("read", r.name, err)
	}
	defer requests.Put(q)
	for n < len(p) {
		const most = 1 << 30 // a length has 32 bits
		got, err := q.read(r.handle, p[n:][:min(len(p)-n, most)], off+int64(n))
		if err != nil {
			return n, pathError("read", r.name, err)
		}
		if got == 0 {
			return n, io.EOF
		}
		n += got
	}
	return n, nil
}

func (r *overlappedReader) Close() error {
	h := r.handle
	if h == windows.InvalidHandle {
		return pathError("close", r.name, fs.ErrClosed)
	}
	r.handle = windows.InvalidHandle
	return pathError("close", r.name, windows.CloseHandle(h))
}
