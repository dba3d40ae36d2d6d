package pairio

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"strconv"

	"github.com/dashkv/dashkv/db"
)

// A textReader reads text dumps, and checks each against the count in its trailer.
type textReader struct {
	*Reader
	lines     *Lines
	uncounted int64 // pairs since the last trailer
	cut       bool  // the last pair had no newline, and that was reported
}

func (r *Reader) readText() func() (Pair, error) {
	lines := &Lines{
		in:      r.in,
		line:    chunkBuffer{limit: LineLimit(r.o.Hex, r.o.Escaped)},
		arrowBy: spelledSize(db.MaxKeySize, r.o.Hex.Key, r.o.Escaped),
	}
	return (&textReader{Reader: r, lines: lines}).nextPair
}

func (r *textReader) nextPair() (Pair, error) {
	for {
		line, err := r.lines.Next()
		r.line = r.lines.Number()
		if errors.Is(err, io.EOF) {
			return Pair{}, cmp.Or(r.checkEnd(), io.EOF)
		}
		if err != nil {
			return Pair{}, err
		}
		p, ok, err := parseText(line, r.o.Hex)
		if err != nil {
			return Pair{}, err
		}
		if ok {
			return r.finish(p, line)
		}
		if err := r.checkTrailer(line); err != nil {
			return Pair{}, err
		}
	}
}

func (r *textReader) finish(p Pair, line []byte) (_ Pair, err error) {
	r.uncounted++
	if r.lines.unended && !r.o.Typed {
		r.cut = true
		err = r.doubtUnended()
	}
	if r.in.checkUTF8(line) != nil {
		r.note("line %d is not UTF-8, and its bytes were stored unchanged; if the file is text in a code page, name that with --encoding", r.line)
	}
	if r.o.Escaped && !r.o.Hex.Key && err == nil {
		p.Key, err = Unescape(p.Key)
	}
	if r.o.Escaped && !r.o.Hex.Value && err == nil {
		p.Value, err = Unescape(p.Value)
	}
	return p, err
}

// checkTrailer takes any line that holds no pair. Dumps that were joined have a trailer each.
func (r *textReader) checkTrailer(line []byte) error {
	stated, ok := bytes.CutPrefix(bytes.TrimSpace(line), []byte(Trailer))
	if !ok {
		return nil
	}
	found := r.uncounted
	r.uncounted = 0
	r.empty = true
	if string(stated) == strconv.FormatInt(found, 10) {
		return nil
	}
	return r.Doubt("line %d says %q, but the pairs before it number %d; unless the dump was filtered or edited, it is not whole",
		r.line, Trailer+string(stated), found)
}

func (r *textReader) checkEnd() error {
	if r.uncounted == 0 || r.cut || r.o.Typed {
		return nil
	}
	return r.Doubt("the input ends at line %d without %q; unless it was filtered or written by hand, it is cut off", r.line-1, Trailer+"N")
}
