package pairio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A row is one record of a table.
type row struct {
	line       int64 // where it starts
	cells      []cell
	afterBlank bool // an empty row came just before it
	unended    bool // the input ended before its newline
}

type cell struct {
	text   []byte
	quoted bool
	end    int // in the row's bytes
}

// trimmed returns the text without the spaces that are outside any quotes.
func (c cell) trimmed() []byte {
	if c.quoted {
		return c.text
	}
	return bytes.TrimSpace(c.text)
}

// filled counts the cells that are not blank.
func (r row) filled() (n int) {
	for _, c := range r.cells {
		if !isBlank(c.text) {
			n++
		}
	}
	return n
}

// names returns the cells as the names of columns.
func (r row) names() []string {
	names := make([]string, len(r.cells))
	for i, c := range r.cells {
		names[i] = string(bytes.TrimSpace(c.text))
	}
	return names
}

func (r row) clone() row {
	r.cells = slices.Clone(r.cells)
	for i := range r.cells {
		r.cells[i].text = bytes.Clone(r.cells[i].text)
	}
	return r
}

// maxColumns is far above any spreadsheet's. It bounds the memory of a line of delimiters.
const maxColumns = 1 << 20

// A rowReader splits RFC 4180 text into rows. Rows end in LF, CRLF or CR, and a
// newline inside quotes becomes LF.
//
// encoding/csv is not used, for three reasons. It does not limit a row's length. It does
// not tell which cells were quoted. And it accepts a quote inside an unquoted cell, as in
// 5", only in a mode where an unclosed quote silently swallows the rest of the file.
type rowReader struct {
	in        *source
	delimiter byte
	text      chunkBuffer
	newlines  int64
	endsInCR  bool // the last row did, so CR alone is this file's newline
	row       row
}

func newRowReader(in *source, delimiter byte) *rowReader {
	return &rowReader{in: in, delimiter: delimiter, text: chunkBuffer{limit: LineLimit(Hex{true, true}, false)}}
}

// next returns a row that is not blank, good until the next call, or io.EOF. With an error the row has its line.
func (r *rowReader) next() (row, error) {
	for afterBlank := false; ; afterBlank = true {
		r.row = row{line: r.newlines + 1, cells: r.row.cells[:0], afterBlank: afterBlank}
		if err := r.readRow(); err != nil {
			return r.row, err
		}
		if r.row.filled() > 0 {
			return r.row, nil
		}
		if r.row.unended {
			return r.row, io.EOF
		}
	}
}

func (r *rowReader) readRow() error {
	r.text.reset()
	for more := true; more; {
		quoted, end, err := r.readCell()
		r.row.unended = errors.Is(err, io.EOF)
		if err != nil && !r.row.unended {
			return err
		}
		if len(r.row.cells) == maxColumns {
			return fmt.Errorf("it has more than %d cells", maxColumns)
		}
		r.row.cells = append(r.row.cells, cell{quoted: quoted, end: r.text.len()})
		more = err == nil && end == r.delimiter
		if !more {
			r.endsInCR = end == '\r'
		}
	}
	text := r.text.bytes()
	start := 0
	for i := range r.row.cells {
		c := &r.row.cells[i]
		c.text = text[start:c.end:c.end]
		start = c.end
	}
	return nil
}

// readByte returns CRLF as LF, and counts lines.
func (r *rowReader) readByte() (byte, error) {
	b, err := r.in.ReadByte()
	if b == '\r' {
		var crlf bool
		crlf, err = r.in.skip("\n")
		if crlf {
			b = '\n'
		}
	}
	if b == '\n' || b == '\r' {
		r.newlines++
	}
	return b, err
}

func (r *rowReader) endsCell(b byte) bool { return b == r.delimiter || b == '\n' || b == '\r' }

// skipSpaces returns the next byte that is not a space, and how many came before it.
func (r *rowReader) skipSpaces() (b byte, spaces int, err error) {
	for ; ; spaces++ {
		b, err = r.readByte()
		if err != nil || b != ' ' || b == r.delimiter {
			return b, spaces, err
		}
	}
}

// readCell reads a cell, and returns the byte that ended it, or io.EOF.
func (r *rowReader) readCell() (quoted bool, end byte, err error) {
	b, spaces, err := r.skipSpaces()
	if b == '"' {
		end, err = r.readQuoted()
		return true, end, err
	}
	for range spaces {
		if err := r.text.add(' '); err != nil {
			return false, 0, err
		}
	}
	for err == nil && !r.endsCell(b) {
		if err := r.text.add(b); err != nil {
			return false, 0, err
		}
		b, err = r.readByte()
	}
	return false, b, err
}

func (r *rowReader) readQuoted() (end byte, err error) {
	for {
		b, err := r.readByte()
		switch {
		case errors.Is(err, io.EOF):
			return 0, errors.New("a quote that opens a cell is never closed; the file is cut off, or the quote should be doubled inside quotes")
		case err != nil:
			return 0, err
		case b == '\r' && r.endsInCR:
			b = '\n'
		case b == '"':
			doubled, err := r.in.skip(`"`)
			if err != nil {
				return 0, err
			}
			if !doubled {
				return r.closeQuoted()
			}
		}
		if err := r.text.add(b); err != nil {
			return 0, fmt.Errorf("%w; a quote may be left open", err)
		}
	}
}

func (r *rowReader) closeQuoted() (end byte, err error) {
	end, _, err = r.skipSpaces()
	if err == nil && !r.endsCell(end) {
		err = fmt.Errorf(`text follows the quote that closes cell %d; put the whole cell in quotes, with "" for a quote inside it`, len(r.row.cells)+1)
	}
	return end, err
}
