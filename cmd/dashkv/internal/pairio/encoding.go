package pairio

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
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

// encodingAliases are names in common use that neither index has.
var encodingAliases = map[string]string{
	"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5", "latin-1": "latin1", "macroman": "macintosh",
}

// findEncoding looks up the name that --encoding gives. UTF-8 needs no decoding, and is nil.
func findEncoding(name string) (encoding.Encoding, error) {
	label := cmp.Or(encodingAliases[strings.ToLower(name)], name, "utf-8")
	e, err := htmlindex.Get(label)
	if err != nil {
		e, err = ianaindex.IANA.Encoding(label)
	}
	switch {
	case err != nil || e == nil || e == encoding.Replacement:
		return nil, fmt.Errorf("--encoding=%s is not known; give a name such as windows-1252, cp437, shift_jis, gbk or utf-16le", name)
	case e == unicode.UTF8:
		return nil, nil
	}
	return e, nil
}

const bufferSize = 64 << 10

// A source is input in UTF-8, if its encoding is known. Otherwise its bytes pass unchanged.
type source struct {
	*bufio.Reader
	declared encoding.Encoding // for input without a byte-order mark; may be nil
	started  bool
	damage   error // what U+FFFD means, which a decoder puts for bad input; nil if there is no decoder
}

func newSource(r io.Reader, declared encoding.Encoding) *source {
	return &source{Reader: bufio.NewReaderSize(r, bufferSize), declared: declared}
}

// start consumes a byte-order mark, and sets up decoding. It must come before
// any read, and does nothing the second time.
func (s *source) start() error {
	if s.started {
		return nil
	}
	s.started = true
	for _, m := range marks {
		found, err := s.skip(m.bytes)
		if err != nil {
			return err
		}
		if found {
			s.decode(m.encoding, "its UTF-16 or UTF-32 is damaged or cut short; dump again with --hex, or save the file as UTF-8")
			return nil
		}
	}
	s.decode(s.declared, "it has bytes that mean nothing in the encoding that --encoding names")
	return nil
}

func (s *source) decode(e encoding.Encoding, damage string) {
	if e != nil {
		s.Reader = bufio.NewReaderSize(e.NewDecoder().Reader(s.Reader), bufferSize)
		s.damage = errors.New(damage)
	}
}

// skip consumes text if it comes next. It peeks only while the input still
// matches, so a short line from a live pipe does not block.
func (s *source) skip(text string) (found bool, err error) {
	for n := 1; n <= len(text); n++ {
		head, err := s.Peek(n)
		if err != nil && !errors.Is(err, io.EOF) {
			return false, err
		}
		if string(head) != text[:n] {
			return false, nil
		}
	}
	_, err = s.Discard(len(text))
	return true, err
}

// sample returns the start of what is left, without consuming it. It is good until the next read.
func (s *source) sample() ([]byte, error) {
	if err := s.start(); err != nil {
		return nil, err
	}
	head, err := s.Peek(bufferSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

// checkDecoded fails if text was not decoded whole.
func (s *source) checkDecoded(text []byte) error {
	if s.damage != nil && bytes.ContainsRune(text, utf8.RuneError) {
		return s.damage
	}
	return nil
}

// checkUTF8 is checkDecoded for the formats that hold only text.
func (s *source) checkUTF8(text []byte) error {
	if !utf8.Valid(text) {
		return errors.New("it is not UTF-8; name the file's code page, as in --encoding=windows-1252, or save it as UTF-8")
	}
	return s.checkDecoded(text)
}

// notText says why data is no text at all, or returns the empty string.
func notText(data []byte) string {
	switch {
	case hasPrefix(data, "\x1F\x8B"), hasPrefix(data, "\x28\xB5\x2F\xFD"):
		return "the file is compressed, so unpack it first"
	case hasPrefix(data, "PK\x03\x04"), hasPrefix(data, "\xD0\xCF\x11\xE0"):
		return "the file is compressed or is a workbook, so unpack it or save it as CSV"
	case bytes.Count(data, []byte{0})*3 > len(data):
		return "it looks like UTF-16 without a byte-order mark, so add --encoding=utf-16le or utf-16be"
	}
	return ""
}

func startsWithMark(data []byte) bool {
	for _, m := range marks {
		if hasPrefix(data, m.bytes) {
			return true
		}
	}
	return false
}
