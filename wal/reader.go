package wal

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/dashkv/dashkv/internal/keys"
)

// Ending says why a log gave no more records.
type Ending uint8

// The ways in which a log can end.
const (
	// Clean: nothing, or only zeros, follows the last record.
	Clean Ending = iota
	// Torn: the last record is unfinished, as after the death of its writer.
	Torn
	// Garbled: the last record is all there but is wrong. That is damage, or a
	// power cut before a sync.
	Garbled
	// Broken: good records follow a bad one. That is damage, or a power cut
	// that kept later unsynced pages and lost earlier ones.
	Broken
)

// String describes the ending for an error message.
func (e Ending) String() string {
	return [...]string{
		Clean:   "clean end",
		Torn:    "the last record is unfinished",
		Garbled: "the last record fails its checksum",
		Broken:  "a record is unreadable and more follow it",
	}[e]
}

// Reader reads a log's records up to the first that is bad.
type Reader struct {
	// Follows, if set, is called with a record that comes after a run of zeros. It
	// returns true if no record is missing before it. The zeros are then only padding,
	// as when LevelDB reuses a preallocated log. Otherwise the log is Broken.
	Follows func(record []byte) bool

	file   io.ReaderAt
	size   int64
	block  []byte
	base   int64 // the offset of block
	pos    int   // in block
	record []byte
	offset int64
	ending Ending
	err    error
	done   bool
	padded bool // only zeros lie between the last record and a block that starts another
}

// NewReader reads the first size bytes of file.
func NewReader(file io.ReaderAt, size int64) *Reader {
	return &Reader{file: file, size: size, block: make([]byte, 0, min(size, blockSize)), base: -blockSize}
}

// Offset returns where the last record began. Once Next has returned false, it returns
// where the good records end.
func (r *Reader) Offset() int64 { return r.offset }

// End says why Next returned false. The error is from the file system.
func (r *Reader) End() (Ending, error) { return r.ending, r.err }

// Next returns the next record, which is good until the next call.
func (r *Reader) Next() ([]byte, bool) {
	record, ok := r.next()
	if ok || !r.padded || r.Follows == nil {
		return record, ok
	}
	end := r.offset
	r.done = false
	record, ok = r.next()
	if !ok || !r.Follows(record) {
		record, ok = nil, false
		r.done = true
		r.offset = end
		r.ending = Broken
	}
	r.padded = false
	return record, ok
}

// next joins the fragments of the next record.
func (r *Reader) next() ([]byte, bool) {
	r.record = r.record[:0]
	for started := false; !r.done; {
		if r.base < 0 || r.pos > blockSize-headerSize {
			r.nextBlock()
		}
		if !started {
			r.offset = r.base + int64(r.pos)
		}
		typ, payload := parseFragment(r.block[r.pos:])
		lacksStart := typ >= middle && !started
		// Early versions of LevelDB could leave an empty first fragment behind, so a
		// new record may interrupt one that has no bytes yet.
		interrupts := typ < middle && len(r.record) > 0
		tooLarge := len(r.record)+len(payload) > keys.MaxBatchSize
		if typ == unwritten || lacksStart || interrupts || tooLarge {
			r.done = true
			r.ending = r.classify(started)
			break
		}
		r.pos += headerSize + len(payload)
		if typ == whole {
			return payload, true
		}
		started = true
		r.record = append(r.record, payload...)
		if typ == last {
			return r.record, true
		}
	}
	return nil, false
}

func (r *Reader) nextBlock() {
	r.base += blockSize
	r.pos = 0
	r.block = r.block[:max(0, min(r.size-r.base, blockSize))]
	if len(r.block) > 0 {
		// The file may have become shorter: a writer that closes its log cuts off the zeros.
		n, err := r.file.ReadAt(r.block, r.base)
		r.block = r.block[:n]
		if err != nil && !errors.Is(err, io.EOF) {
			r.block = r.block[:0]
			r.err = err
		}
	}
}

// parseFragment returns unwritten unless p starts with a good fragment.
func parseFragment(p []byte) (fragmentType, []byte) {
	if len(p) < headerSize {
		return unwritten, nil
	}
	typ := fragmentType(p[6])
	end := headerSize + int(binary.LittleEndian.Uint16(p[4:]))
	if typ == unwritten || typ > last || end > len(p) {
		return unwritten, nil
	}
	if checksum(typ, p[headerSize:end]) != binary.LittleEndian.Uint32(p) {
		return unwritten, nil
	}
	return typ, p[headerSize:end]
}

// classify reads all that follows a bad fragment, to tell how the log ends. started
// says that the fragment should have continued a record.
func (r *Reader) classify(started bool) Ending {
	bad := r.base + int64(r.pos)
	claimed := int64(-1) // where a finished header says that the fragment ends
	if p := r.block[r.pos:]; len(p) >= headerSize && fragmentType(p[6]) != unwritten {
		claimed = bad + headerSize + int64(binary.LittleEndian.Uint16(p[4:]))
	}
	written := bad // the offset after the last byte that is not zero
	fileEnd := bad // the offset after the last byte
	// Searching at every byte is costly, so it is done only near the fault.
	for searches := 2; len(r.block) > 0; r.nextBlock() {
		blank := written == bad && !started
		for i := r.pos; i < len(r.block); i++ {
			if r.block[i] != 0 {
				written = r.base + int64(i) + 1
			}
			if searches > 0 || i == r.pos {
				typ, payload := parseFragment(r.block[i:])
				if typ == whole || typ == first {
					r.padded = blank && i == 0
					return Broken
				} else if typ != unwritten && i == r.pos {
					r.pos += headerSize + len(payload)
				}
			}
		}
		fileEnd = r.base + int64(len(r.block))
		searches--
	}
	// A write that is killed stops at a page boundary.
	const page = 4096
	switch {
	case written == bad && !started:
		return Clean
	case claimed < 0 || claimed > min(fileEnd, (written+page-1)/page*page):
		return Torn
	}
	return Garbled
}
