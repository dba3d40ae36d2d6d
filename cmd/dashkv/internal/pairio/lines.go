package pairio

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const utf8Mark = "\xEF\xBB\xBF"

// marks are the byte-order marks. UTF-32's comes first, as it starts with UTF-16's.
var marks = []struct {
	bytes    string
	encoding encoding.Encoding // nil: no decoding
}{
	{utf8Mark, nil},
	{"\xFF\xFE\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xFE\xFF", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xFF\xFE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xFE\xFF", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

const bufferSize = 64 << 10

// Lines reads text as people save it: with LF or CRLF, with or without a last
// newline, and in the encoding that its byte-order mark declares. Without a
// mark, bytes pass unchanged.
type Lines struct {
	in      *bufio.Reader
	limit   int
	number  int64
	decoded bool
	line    []byte
}

// NewLines returns a reader that refuses a line longer than limit bytes.
func NewLines(r io.Reader, limit int) *Lines {
	return &Lines{in: bufio.NewReaderSize(r, bufferSize), limit: limit}
}

// Number is the number of the line that Next last returned or failed on, from 1.
func (l *Lines) Number() int64 { return l.number }

// Next returns a line without its ending, good until the next call, or io.EOF.
func (l *Lines) Next() ([]byte, error) {
	if l.number++; l.number == 1 {
		if err := l.readMark(); err != nil {
			return nil, err
		}
	}
	l.line = l.line[:0]
	err := bufio.ErrBufferFull
	for errors.Is(err, bufio.ErrBufferFull) {
		var part []byte
		part, err = l.in.ReadSlice('\n')
		if len(part) > l.limit-len(l.line) {
			return nil, fmt.Errorf("it is longer than the limit of %d bytes", l.limit)
		}
		l.line = append(l.line, part...)
	}
	last := errors.Is(err, io.EOF)
	if err != nil && (!last || len(l.line) == 0) {
		return nil, err
	}
	line := bytes.TrimRight(l.line, "\r\n")
	switch {
	case last && bytes.IndexByte(line, '\r') >= 0:
		return nil, errors.New("its lines end in CR alone; save the file with LF or CRLF")
	case l.decoded && bytes.ContainsRune(line, utf8.RuneError): // what the decoders put for bad input
		return nil, errors.New("its UTF-16 or UTF-32 is damaged or cut short; dump again with --hex, or save the file as UTF-8")
	}
	return line, nil
}

// readMark consumes a byte-order mark. It peeks only while the input still
// matches one, so a short first line from a live pipe does not block.
func (l *Lines) readMark() error {
	for _, m := range marks {
		n := 0
		for ; n < len(m.bytes); n++ {
			head, err := l.in.Peek(n + 1)
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
			if string(head) != m.bytes[:n+1] {
				break
			}
		}
		if n < len(m.bytes) {
			continue
		}
		_, err := l.in.Discard(n)
		if l.decoded = m.encoding != nil; l.decoded {
			l.in = bufio.NewReaderSize(m.encoding.NewDecoder().Reader(l.in), bufferSize)
		}
		return err
	}
	return nil
}

func startsWithMark(data []byte) bool {
	for _, m := range marks {
		if hasPrefix(data, m.bytes) {
			return true
		}
	}
	return false
}
