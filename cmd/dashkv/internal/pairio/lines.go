package pairio

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/dashkv/dashkv/db"
)

// Lines reads text as people save it: with LF or CRLF, with or without a last
// newline, and in the encoding that its byte-order mark declares. Without a
// mark, bytes pass unchanged.
type Lines struct {
	in      *source
	line    chunkBuffer
	number  int64
	unended bool // the last line returned had no newline
	// arrowBy, if not zero, refuses a line early if it has no Arrow within so many bytes.
	arrowBy int
}

// NewLines returns a reader that refuses a line longer than limit bytes.
func NewLines(r io.Reader, limit int) *Lines {
	return &Lines{in: newSource(r, nil), line: chunkBuffer{limit: limit}}
}

// LineLimit returns the length of a line that fits the largest pair.
func LineLimit(hex Hex, escaped bool) int {
	return spelledSize(db.MaxKeySize, hex.Key, escaped) + spelledSize(db.MaxValueSize, hex.Value, escaped)
}

// spelledSize is the most text that size bytes become, with room for what surrounds them.
func spelledSize(size int, hex, escaped bool) int {
	const room = 512
	switch {
	case hex:
		size *= len("FF")
	case escaped:
		size *= len(`\xFF`)
	}
	return size + room
}

// Number is the number of the line that Next last returned or failed on, from 1.
func (l *Lines) Number() int64 { return l.number }

// Next returns a line without its ending, good until the next call, or io.EOF.
func (l *Lines) Next() ([]byte, error) {
	l.number++
	if err := l.in.start(); err != nil {
		return nil, err
	}
	l.line.reset()
	err := bufio.ErrBufferFull
	for errors.Is(err, bufio.ErrBufferFull) {
		var part []byte
		part, err = l.in.ReadSlice('\n')
		if err := l.add(part); err != nil {
			return nil, err
		}
	}
	last := errors.Is(err, io.EOF)
	if err != nil && (!last || l.line.len() == 0) {
		return nil, err
	}
	l.unended = last
	line := bytes.TrimRight(l.line.bytes(), "\r\n")
	if last && bytes.IndexByte(line, '\r') >= 0 {
		return nil, errors.New("its lines end in CR alone; save the file with LF or CRLF")
	}
	if err := l.in.checkDecoded(line); err != nil {
		return nil, err
	}
	return line, nil
}

func (l *Lines) add(part []byte) error {
	before := l.line.len()
	if err := l.line.add(part...); err != nil {
		return err
	}
	if before < l.arrowBy && l.line.len() >= l.arrowBy && !bytes.Contains(l.line.bytes(), []byte(Arrow)) {
		return fmt.Errorf("it is longer than the limit for a key, with no %q in its first %d bytes", Arrow, l.arrowBy)
	}
	return nil
}
