package wal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/vfs"
)

const (
	// Space is reserved in steps that grow with the log, up to maxStep. With smaller
	// steps more than one Put in a thousand would wait, and larger ones waste writes.
	maxStep = 512 << 10
	// A record above this size is cheaper to write than to reserve and then copy.
	maxMapped = 8 << 10
	// A plain write goes out in pieces of about this size.
	maxBuffered = 256 << 10
	// Up to this size a log of synced records reserves nothing, so that a small
	// database grows with each write, as programs that add up its files expect.
	maxUnreserved = 4 << 10
)

// Reserved space is filled with zeros in writes of these sizes. The system caches a file
// in pages as large as the writes that made them, and a sync writes a dirty mapped page
// whole. So the writes are small, and smallest while syncs are frequent.
const (
	bulkFill   = 64 << 10
	syncedFill = 4 << 10
)

var zeros [bulkFill]byte

// Writer appends records to a new log. When Append returns, the record
// survives the death of the process, and after Sync a power cut too.
//
// One goroutine at a time may Append or Close. Any number may Sync meanwhile.
// After an error the log may end in a torn record, and every Append fails.
type Writer struct {
	file     vfs.Writer
	name     string
	prealloc bool
	size     int64  // bytes of records
	reserved int64  // the file's length
	window   []byte // the mapping from size on; empty if there is none
	buf      []byte
	err      error
	plainTo  int64       // after a sync, records up to this offset do not use the mapping
	synced   atomic.Bool // Sync has been called since the last Append

	syncing struct {
		sync.Mutex
		changed           sync.Cond
		started, finished uint64 // counts of file syncs
		closed            bool
		err               error // sticky: a failed sync may have dropped pages
	}
}

// Create starts a log. With prealloc, and where the file system allows it,
// the log is zero-filled ahead of its end and appended to through a mapping.
// That needs no system call, and a full disk is still an error and not a fault.
func Create(fs vfs.FS, name string, prealloc bool) (*Writer, error) {
	file, err := fs.Create(name)
	if err != nil {
		return nil, err
	}
	w := &Writer{file: file, name: name, prealloc: prealloc && file.CanMap()}
	w.syncing.changed.L = &w.syncing
	return w, nil
}

// Size returns the bytes appended so far.
func (w *Writer) Size() int64 { return w.size }

// Append adds a record. Set willSync if a Sync is to follow. Records near a sync
// are written with a system call, because a sync write-protects mapped pages
// and the next store would fault.
func (w *Writer) Append(record []byte, willSync bool) error {
	if w.err != nil {
		return w.err
	}
	if w.synced.Load() {
		w.synced.Store(false)
		w.plainTo = w.size + blockSize
	}
	mapped := !willSync && w.size >= w.plainTo
	need := len(record) + 3*headerSize // enough for a record below maxMapped
	small := w.prealloc && len(record) <= maxMapped
	if w.reserved < maxUnreserved && (willSync || w.size == 0) { // a first record only opens the log
		small = false
	}
	if small && (w.size+int64(need) > w.reserved || mapped && need > len(w.window)) {
		w.err = w.reserve(need, mapped)
	}
	switch {
	case w.err != nil:
	case small && mapped:
		w.err = vfs.Guard(func() {
			for typ := first; typ != unwritten; {
				var n int
				n, record, typ = putFragment(w.window, w.size, record, typ)
				w.window = w.window[n:]
				w.size += int64(n)
			}
		})
	default:
		w.err = w.write(record)
	}
	if w.err != nil {
		w.err = fmt.Errorf("append to %s at offset %d: %w", w.name, w.size, w.err)
	}
	return w.err
}

// reserve extends the file with zeros until need bytes follow the records. If mapped is
// set, it also maps that space.
func (w *Writer) reserve(need int, mapped bool) error {
	if w.size+int64(need) > w.reserved {
		step := min(max(w.size, vfs.MapAlign), maxStep)
		end := (w.size + step + vfs.MapAlign/2) / vfs.MapAlign * vfs.MapAlign // to the nearest multiple
		piece := int64(bulkFill)
		if !mapped {
			piece = syncedFill
		}
		for w.reserved < end {
			n, err := w.file.WriteAt(zeros[:piece-w.reserved%piece], w.reserved)
			w.reserved += int64(n)
			if err != nil {
				return err
			}
		}
	}
	if mapped {
		start := w.size / vfs.MapAlign * vfs.MapAlign
		w.window = nil
		window, err := w.file.Map(start, int(w.reserved-start))
		if err != nil {
			return err
		}
		w.window = window[w.size-start:]
	}
	return nil
}

// write appends a record with system calls, not through the mapping.
func (w *Writer) write(record []byte) error {
	for typ := first; typ != unwritten; {
		buf := w.buf[:0]
		for typ != unwritten && len(buf) < maxBuffered {
			buf = slices.Grow(buf, min(len(record), blockSize)+2*headerSize)
			var n int
			n, record, typ = putFragment(buf[len(buf):cap(buf)], w.size+int64(len(buf)), record, typ)
			buf = buf[:len(buf)+n]
		}
		w.buf = buf
		if _, err := w.file.WriteAt(buf, w.size); err != nil {
			return err
		}
		w.size += int64(len(buf))
		w.window = w.window[min(len(buf), len(w.window)):]
		w.reserved = max(w.reserved, w.size)
	}
	return nil
}

// putFragment encodes in dst one fragment, with as much of rest as fits in the block at
// offset. It returns the bytes that it used, what remains of rest, and the typ for the
// next call. Pass first for a new record. The record is complete when unwritten comes back.
func putFragment(dst []byte, offset int64, rest []byte, typ fragmentType) (int, []byte, fragmentType) {
	pad, room := 0, blockSize-int(offset%blockSize)
	if room < headerSize {
		clear(dst[:room])
		pad, room = room, blockSize
	}
	payload := rest[:min(len(rest), room-headerSize)]
	next := middle
	if len(payload) == len(rest) {
		next = unwritten
		if typ == first {
			typ = whole
		} else {
			typ = last
		}
	}
	// The type is stored last, so a process that dies here leaves a fragment
	// that reads as unfinished, not as damaged.
	header := dst[pad : pad+headerSize]
	sum := checksum(typ, payload)
	copy(dst[pad+headerSize:], payload)
	binary.LittleEndian.PutUint32(header, sum)
	binary.LittleEndian.PutUint16(header[4:], uint16(len(payload)))
	header[6] = byte(typ)
	return pad + headerSize + len(payload), rest[len(payload):], next
}

// Sync makes the records appended before the call durable. Calls that arrive during one
// sync of the file share the next one, which is known as group commit.
//
// After Close, Sync does nothing but repeat an earlier failure. So close a log only
// once its records are durable, in it or elsewhere.
func (w *Writer) Sync() error {
	w.synced.Store(true)
	s := &w.syncing
	s.Lock()
	defer s.Unlock()
	for want := s.started + 1; s.finished < want && s.err == nil && !s.closed; {
		if s.started > s.finished {
			s.changed.Wait()
			continue
		}
		s.started++
		s.Unlock()
		err := w.file.Sync()
		s.Lock()
		s.finished = s.started
		s.err = err
		s.changed.Broadcast()
	}
	return s.err
}

// Close cuts the log to its length and closes it. It does not sync.
func (w *Writer) Close() (err error) {
	s := &w.syncing
	s.Lock()
	defer s.Unlock()
	for s.started > s.finished {
		s.changed.Wait()
	}
	s.closed = true
	w.window = nil
	if w.reserved > w.size {
		err = w.file.Truncate(w.size)
	}
	w.err = fmt.Errorf("append to %s: log is closed", w.name)
	return errors.Join(err, w.file.Close())
}
