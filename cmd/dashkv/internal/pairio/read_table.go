package pairio

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"
)

const noColumn = -1

// A tableReader reads CSV and TSV.
type tableReader struct {
	*Reader
	rows *rowReader
	// ahead is the rows that were read to find the header, and aheadErr is what stopped that, on aheadLine.
	ahead     []row
	aheadErr  error
	aheadLine int64

	names                []string // empty for a column that is not in use
	header               []string // nil if there is none
	key, value, deadline int      // without a value column, the value is the whole record
	hex                  Hex
	isDump               bool // the header is one that dump writes
	keepSpaces           bool

	record     []byte
	footer     string // what the latest row looks like, if it may be no part of the table
	footerLine int64
}

func (r *Reader) readTable() (func() (Pair, error), error) {
	t := &tableReader{Reader: r, hex: r.o.Hex, value: noColumn, deadline: noColumn}
	r.line = 1
	if err := t.start(); err != nil {
		return nil, r.locate(err)
	}
	return t.nextPair, nil
}

func (t *tableReader) firstField() string { return cmp.Or(t.o.KeyField, t.o.ValueField) }

// sepLine is how a file tells Excel its delimiter.
var sepLine = regexp.MustCompile(`^"?sep=([^\w"\r\n[:^ascii:]])"?[,;]*[\r\n]`)

func (t *tableReader) start() error {
	sample, err := t.in.sample()
	if err != nil {
		return err
	}
	delimiter := t.o.Delimiter
	sep := sepLine.FindSubmatch(sample)
	if sep != nil {
		delimiter = cmp.Or(delimiter, sep[1][0])
	}
	if delimiter == 0 {
		delimiter, err = findDelimiter(sample, t.o.Format, t.firstField())
		if err != nil {
			return err
		}
	}
	t.rows = newRowReader(t.in, delimiter)
	t.readAhead()
	if sep != nil && len(t.ahead) > 0 {
		t.ahead = t.ahead[1:]
	}
	if len(t.ahead) == 0 {
		return nil // nextRow reports why
	}
	header, err := t.findHeader()
	if err != nil {
		return err
	}
	err = t.nameColumns(header)
	if err == nil {
		err = t.pickColumns()
	}
	if err != nil && len(t.ahead) == 0 && t.aheadErr != nil && !errors.Is(t.aheadErr, io.EOF) {
		t.line = t.aheadLine // the real header may be the row that could not be read
		return t.aheadErr
	}
	return err
}

func (t *tableReader) readAhead() {
	const enough = 1 << 20
	for size := 0; len(t.ahead) < headRows && (size < enough || len(t.ahead) < 2); size += t.rows.text.len() {
		r, err := t.rows.next()
		if err != nil {
			t.aheadErr = err
			t.aheadLine = r.line
			return
		}
		t.ahead = append(t.ahead, r.clone())
	}
}

func (t *tableReader) nextRow() (r row, err error) {
	switch {
	case len(t.ahead) > 0:
		r = t.ahead[0]
		t.ahead[0] = row{}
		t.ahead = t.ahead[1:]
	case t.aheadErr != nil:
		r.line = t.aheadLine
		err = t.aheadErr
	default:
		r, err = t.rows.next()
	}
	t.line = r.line
	return r, err
}

func (t *tableReader) nextPair() (Pair, error) {
	for {
		r, err := t.nextRow()
		if errors.Is(err, io.EOF) && t.footer != "" {
			err = cmp.Or(t.Doubt("line %d, the last, looks like %s, and was stored as a pair", t.footerLine, t.footer), err)
		}
		if err != nil {
			return Pair{}, err
		}
		if err := cmp.Or(t.checkRow(r), t.checkWidth(r)); err != nil {
			return Pair{}, err
		}
		switch {
		case !t.repeatsHeader(r):
		case t.isDump: // which may hold just that pair
			t.note("line %d is the same as the header, and was stored as a pair", r.line)
		default:
			t.note("skipped line %d and any others that repeat the header", r.line)
			continue
		}
		return t.parse(r)
	}
}

func (t *tableReader) checkRow(r row) error {
	for _, c := range r.cells {
		if err := t.in.checkUTF8(c.text); err != nil {
			return err
		}
	}
	return nil
}

// checkWidth lets a row differ from the header only in columns that are not in use.
func (t *tableReader) checkWidth(r row) error {
	for i := range max(len(r.cells), len(t.names)) {
		inUse := i < len(t.names) && t.names[i] != ""
		if inUse && i >= len(r.cells) {
			return fmt.Errorf("%s has too few cells, and none for column %q; it is cut off, or is not part of the table", t.quoteRow(r), t.names[i])
		}
		if !inUse && i < len(r.cells) && !isBlank(r.cells[i].text) {
			return fmt.Errorf("%s has too many cells, and no column for cell %d; a cell that holds %q needs quotes", t.quoteRow(r), i+1, t.rows.delimiter)
		}
	}
	return nil
}

// repeatsHeader finds where files were joined.
func (t *tableReader) repeatsHeader(r row) bool {
	return t.header != nil && slices.EqualFunc(r.cells, t.header, func(c cell, name string) bool {
		return string(bytes.TrimPrefix(c.trimmed(), []byte(utf8Mark))) == name
	})
}

var (
	// roundedNumber is what a spreadsheet makes of a long number.
	roundedNumber = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)
	totalWord     = regexp.MustCompile(`^(Total|TOTAL|Grand [Tt]otal|Sum)s?:?$`)
)

func (t *tableReader) parse(r row) (p Pair, err error) {
	if isBlank(r.cells[t.key].text) {
		return p, fmt.Errorf("%s has no key in column %q", t.quoteRow(r), t.names[t.key])
	}
	p.Key = t.text(r.cells[t.key])
	if t.value == noColumn {
		p.Value = t.wholeRecord(r)
	} else {
		p.Value = t.text(r.cells[t.value])
	}
	if t.deadline != noColumn && !isBlank(r.cells[t.deadline].text) {
		text := r.cells[t.deadline].trimmed()
		millis, err := strconv.ParseInt(string(text), 10, 64)
		if err != nil || millis <= 0 {
			return p, fmt.Errorf("its %q is %s, not a positive count of milliseconds", deadlineName, Quote(text))
		}
		p.Deadline = time.UnixMilli(millis)
	}
	t.footer = t.footerKind(r, p.Key)
	t.footerLine = t.line
	if err := t.checkKey(p.Key); err != nil {
		return p, err
	}
	if t.isDump && r.unended {
		if err := t.doubtUnended(); err != nil {
			return p, err
		}
	}
	return decodeHexPair(p, t.hex)
}

// footerKind says what r would look like as the table's last row, or returns "" for an ordinary record.
func (t *tableReader) footerKind(r row, key []byte) string {
	switch {
	case t.isDump:
		return ""
	case totalWord.Match(key):
		return "a row of totals"
	case r.afterBlank && len(r.cells) > 1 && r.filled() == 1:
		return "a note below the table"
	}
	return ""
}

// checkKey looks for a number that a spreadsheet has rounded.
func (t *tableReader) checkKey(key []byte) error {
	if bytes.Contains(key, []byte("E+")) && roundedNumber.Match(key) {
		return t.Doubt("the key %s on line %d looks like a long number that a spreadsheet has rounded; export that column as text", Quote(key), t.line)
	}
	return nil
}

// text returns the bytes that a cell stands for.
func (t *tableReader) text(c cell) []byte {
	text := c.text
	if !t.keepSpaces && len(c.trimmed()) < len(text) {
		text = c.trimmed()
		t.note("dropped the spaces around cells, first on line %d; quotes keep them", t.line)
	}
	data := unguard(text)
	if !t.isDump && len(data) < len(text) {
		t.note("took the apostrophe that starts %s on line %d, and others like it, for a guard against spreadsheets, and removed it", Quote(text), t.line)
	}
	return data
}

// wholeRecord returns a row as a JSON object. Every cell is a string, so that it keeps its spelling.
func (t *tableReader) wholeRecord(r row) []byte {
	t.record = append(t.record[:0], '{')
	for i, name := range t.names {
		if name == "" {
			continue
		}
		text := t.text(r.cells[i])
		if !utf8.Valid(text) {
			text = r.cells[i].text // JSON can hold only the hex
		}
		t.record = append(appendString(t.record, []byte(name)), ':')
		t.record = append(appendString(t.record, text), ',')
	}
	t.record[len(t.record)-1] = '}'
	return t.record
}
