package pairio

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
)

// Header says whether the first row of a table names its columns.
type Header int

// With GuessHeader the rows decide, and a Reader warns if they leave doubt.
const (
	GuessHeader Header = iota
	HasHeader
	NoHeader
)

// ReadOptions are load's flags. Messages name them as flags.
type ReadOptions struct {
	Format   Format // if empty, Name's extension decides
	Name     string
	Encoding string
	Hex      Hex
	Escaped  bool
	Typed    bool // the input is a terminal, where nobody types a trailer

	KeyField, ValueField string
	Delimiter            byte // zero: detect it
	Header               Header

	// Warn reports what was read in one way and may have been meant in another.
	Warn func(message string)
	// Strict turns the warnings of Doubt into errors.
	Strict bool
}

// A Reader reads the pairs of a file in any Format.
type Reader struct {
	o      ReadOptions
	in     *source
	next   func() (Pair, error)
	line   int64
	pairs  int64
	empty  bool // the file itself says that it has no pairs
	warned map[string]bool
}

// NewReader finds out the format, and for a table its delimiter and columns.
func NewReader(in io.Reader, o ReadOptions) (*Reader, error) {
	declared, err := findEncoding(o.Encoding)
	if err != nil {
		return nil, err
	}
	r := &Reader{o: o, in: newSource(in, declared), warned: map[string]bool{}}
	if err := r.pickFormat(); err != nil {
		return nil, err
	}
	switch {
	case r.o.Format.Delimiter() != 0:
		r.next, err = r.readTable()
	case o.Delimiter != 0 || o.Header != GuessHeader:
		err = errors.New("--delimiter, --header and --no_header are for tables; add --format=csv")
	case r.o.Format != Text:
		r.next = r.readJSON()
	case r.hasFields():
		err = errors.New("--key_field and --value_field are for records, not for a text dump; add --format=csv, tsv or json")
	default:
		r.next = r.readText()
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

var extensions = map[string]Format{".csv": CSV, ".tsv": TSV, ".tab": TSV, ".json": JSON, ".jsonl": JSONL, ".ndjson": JSONL}

func (r *Reader) pickFormat() error {
	given := r.o.Format
	r.o.Format = cmp.Or(given, extensions[strings.ToLower(filepath.Ext(r.o.Name))], Text)
	if r.o.Format == Text {
		return nil
	}
	sample, err := r.in.sample()
	if err != nil {
		return err
	}
	if isTextDump(sample) {
		if given == "" {
			r.o.Format = Text
			return nil
		}
		// A cell may hold an arrow too, but then the table has a delimiter before it.
		key, _, _ := bytes.Cut(sample, []byte(Arrow))
		if !bytes.ContainsAny(key, ",;\t|{[") && r.o.Delimiter == 0 {
			return fmt.Errorf("line 1: it is KEY ==> VALUE text; leave out --format=%s", given)
		}
	}
	if reason := notText(sample); reason != "" {
		return fmt.Errorf("line 1: %s is not %s; %s", Quote(sample), strings.ToUpper(string(r.o.Format)), reason)
	}
	return nil
}

// isTextDump judges a file by its first line that is not blank.
func isTextDump(sample []byte) bool {
	for line := range bytes.Lines(sample) {
		if isBlank(line) {
			continue
		}
		line = bytes.TrimRight(line, "\r\n")
		p, _, err := parseText(line, Hex{})
		inJSONString := (hasPrefix(line, `{"`) || hasPrefix(line, "[{")) && !json.Valid(p.Key)
		return err == nil && !inJSONString
	}
	return false
}

func (r *Reader) hasFields() bool { return r.o.KeyField != "" || r.o.ValueField != "" }

// Format returns the format that is being read.
func (r *Reader) Format() Format { return r.o.Format }

// Line returns the line on which the last pair began.
func (r *Reader) Line() int64 { return r.line }

// Next returns a pair that is good until the next call, or io.EOF. Any other error ends the reading too.
func (r *Reader) Next() (Pair, error) {
	p, err := r.next()
	switch {
	case err == nil:
		r.pairs++
		return p, nil
	case !errors.Is(err, io.EOF):
		return Pair{}, r.locate(err)
	case r.pairs == 0 && !r.empty && !r.o.Typed:
		return Pair{}, cmp.Or(r.Doubt("the input holds no pairs; check what should have written it"), io.EOF)
	}
	return Pair{}, io.EOF
}

// A doubtError is a warning under Strict. It names its own line.
type doubtError string

func (e doubtError) Error() string { return string(e) + "; --strict makes this an error" }

func (r *Reader) locate(err error) error {
	if errors.As(err, new(doubtError)) {
		return err
	}
	return fmt.Errorf("line %d: %w", r.line, err)
}

// note warns, once for each format string.
func (r *Reader) note(format string, args ...any) {
	if !r.warned[format] {
		r.warned[format] = true
		r.o.Warn(fmt.Sprintf(format, args...))
	}
}

// Doubt warns, once for each format string, that the pairs may be incomplete or misread.
// Under Strict it returns an error instead.
func (r *Reader) Doubt(format string, args ...any) error {
	if r.o.Strict {
		return doubtError(fmt.Sprintf(format, args...))
	}
	r.note(format, args...)
	return nil
}

// doubtUnended is for a last line with no newline, in a format that dump always ends with one.
func (r *Reader) doubtUnended() error {
	return r.Doubt("line %d, the last, has no newline, so the dump and that line's value may be cut off", r.line)
}
