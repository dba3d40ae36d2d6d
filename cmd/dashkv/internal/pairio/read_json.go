package pairio

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
)

// A jsonReader reads objects that stand alone or in arrays, laid out in any way.
//
// It finds their bounds itself and leaves the rest to encoding/json, whose
// Decoder would neither count lines nor limit its memory.
type jsonReader struct {
	*Reader
	object   chunkBuffer
	newlines int64
	inArray  bool
}

func (r *Reader) readJSON() func() (Pair, error) {
	return (&jsonReader{Reader: r, object: chunkBuffer{limit: LineLimit(Hex{true, true}, false)}}).nextPair
}

func (r *jsonReader) nextPair() (Pair, error) {
	if err := r.findObject(); err != nil {
		return Pair{}, err
	}
	if err := r.readObject(); err != nil {
		return Pair{}, err
	}
	object := r.object.bytes()
	if err := r.in.checkUTF8(object); err != nil {
		return Pair{}, err
	}
	if r.hasFields() {
		return r.parseRecord(object)
	}
	p, err := parseJSON(object)
	if err != nil {
		return Pair{}, explainRecord(object, err)
	}
	return p, nil
}

// findObject consumes all that comes before the next object.
func (r *jsonReader) findObject() error {
	for {
		r.line = r.newlines + 1
		b, err := r.in.ReadByte()
		switch {
		case errors.Is(err, io.EOF) && r.inArray:
			return errors.New("the array has no closing ], so the file is cut off")
		case err != nil:
			return err
		case b == '{':
			return r.in.UnreadByte()
		case b == '\n':
			r.newlines++
		case b == '[' && !r.inArray, b == ']' && r.inArray:
			r.inArray = !r.inArray
		case strings.IndexByte(" \t\r,", b) < 0:
			if err := r.skipMark(); err != nil {
				return err
			}
		}
	}
}

// skipMark accepts the byte just read only if it starts a byte-order mark, as where files were joined.
func (r *jsonReader) skipMark() error {
	if err := r.in.UnreadByte(); err != nil {
		return err
	}
	if found, err := r.in.skip(utf8Mark); found || err != nil {
		return err
	}
	rest, err := r.in.sample()
	line, _, _ := bytes.Cut(rest, []byte("\n"))
	return cmp.Or(err, fmt.Errorf(`%s is not a JSON object; each record must be one, like {"key":"k","value":"v"}`, Quote(line)))
}

// readObject reads bytes up to the brace that closes the first.
func (r *jsonReader) readObject() error {
	r.object.reset()
	var scan objectScan
	for !scan.ended {
		if _, err := r.in.Peek(1); errors.Is(err, io.EOF) {
			return fmt.Errorf("%s is not one whole JSON object, so the file is cut off", Quote(r.object.bytes()))
		} else if err != nil {
			return err
		}
		part, _ := r.in.Peek(r.in.Buffered()) // neither this nor Discard can fail on buffered bytes
		part = part[:scan.advance(part)]
		r.newlines += int64(bytes.Count(part, []byte("\n")))
		if err := r.object.add(part...); err != nil {
			return err
		}
		_, _ = r.in.Discard(len(part))
	}
	return nil
}

// An objectScan follows the nesting of one object.
type objectScan struct {
	depth             int
	inString, escaped bool
	previous          byte // the last byte outside strings that is not a space
	ended             bool
}

// advance returns how much of data belongs to the object. It also ends where
// the object is plainly broken, so that one bad line does not swallow the file.
func (s *objectScan) advance(data []byte) int {
	for i, b := range data {
		switch {
		case s.escaped:
			s.escaped = false
		case s.inString:
			s.escaped = b == '\\'
			s.inString = b != '"'
			s.ended = b == '\n'
		case b > ' ':
			switch b {
			case '"':
				s.inString = true
			case '{', '[':
				s.ended = s.depth > 0 && strings.IndexByte(":,[", s.previous) < 0
				s.depth++
			case '}', ']':
				s.depth--
				s.ended = s.depth == 0
			}
			s.previous = b
		}
		if s.ended {
			return i + 1
		}
	}
	return len(data)
}
