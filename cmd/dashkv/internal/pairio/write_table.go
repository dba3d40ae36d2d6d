package pairio

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The columns of a table that Columns describes. JSON Lines uses the same names.
const (
	keyName      = "key"
	valueName    = "value"
	deadlineName = "expires_at_ms"
	hexSuffix    = "_hex"
)

// Columns says how pairs are written as CSV or TSV.
type Columns struct {
	Delimiter       byte
	Hex             Hex
	Value, Deadline bool // which columns follow the key's
}

// AppendHeader appends the row that names the columns, without a newline.
func (c Columns) AppendHeader(dst []byte) []byte {
	dst = append(dst, keyName...)
	if c.Hex.Key {
		dst = append(dst, hexSuffix...)
	}
	if c.Value {
		dst = append(append(dst, c.Delimiter), valueName...)
		if c.Hex.Value {
			dst = append(dst, hexSuffix...)
		}
	}
	if c.Deadline {
		dst = append(append(dst, c.Delimiter), deadlineName...)
	}
	return dst
}

// AppendPair appends p's row, without a newline.
func (c Columns) AppendPair(dst []byte, p Pair) []byte {
	switch {
	case c.Hex.Key:
		dst = AppendHex(dst, p.Key)
	case isBlank(p.Key): // the row must not look empty
		dst = AppendHex(append(dst, guard), p.Key)
	default:
		dst = appendCell(dst, p.Key)
	}
	if c.Value {
		dst = append(dst, c.Delimiter)
		if c.Hex.Value {
			dst = AppendHex(dst, p.Value)
		} else {
			dst = appendCell(dst, p.Value)
		}
	}
	if c.Deadline {
		dst = append(dst, c.Delimiter)
		if !p.Deadline.IsZero() {
			dst = strconv.AppendInt(dst, p.Deadline.UnixMilli(), 10)
		}
	}
	return dst
}

// AppendRow appends cells as one row of CSV or TSV, without a newline.
//
// A cell that a spreadsheet would run as a formula gets an apostrophe in front,
// and one that is not plain text becomes an apostrophe and its hex. So a row is
// UTF-8, is safe in a spreadsheet and on a terminal, and loses no byte.
func AppendRow(dst []byte, delimiter byte, cells ...[]byte) []byte {
	for i, cell := range cells {
		if i > 0 {
			dst = append(dst, delimiter)
		}
		dst = appendCell(dst, cell)
	}
	return dst
}

const guard = '\''

func appendCell(dst, cell []byte) []byte {
	if needsHex(cell) {
		return AppendHex(append(dst, guard), cell)
	}
	// Every common delimiter is quoted, as a spreadsheet picks its own.
	quoted := bytes.ContainsAny(cell, ",;\t\n\"") || len(bytes.TrimSpace(cell)) < len(cell)
	if quoted {
		dst = append(dst, '"')
	}
	if needsGuard(cell) {
		dst = append(dst, guard)
	}
	if !quoted {
		return append(dst, cell...)
	}
	for _, b := range cell {
		if b == '"' {
			dst = append(dst, '"')
		}
		dst = append(dst, b)
	}
	return append(dst, '"')
}

// unguard is the inverse of what appendCell does inside the quotes. It leaves
// alone an apostrophe that appendCell would not have written, as in 'tis.
func unguard(cell []byte) []byte {
	if len(cell) == 0 || cell[0] != guard {
		return cell
	}
	if data, ok := hexCell(cell[1:]); ok {
		return data
	}
	if needsGuard(cell[1:]) {
		return cell[1:]
	}
	return cell
}

// needsHex includes CR, which readers of CSV drop before a newline.
func needsHex(cell []byte) bool {
	return bytes.ContainsFunc(cell, func(r rune) bool { return r == '\r' || r == '\uFEFF' || isBinary(r) })
}

// hexCell decodes the hex of a cell that cannot be written as text.
func hexCell(text []byte) (data []byte, ok bool) {
	if !hasPrefix(text, "0x") {
		return nil, false
	}
	data, err := DecodeHex(text)
	return data, err == nil && (isBlank(data) || needsHex(data))
}

// needsGuard reports whether cell is a formula, or would itself look guarded.
func needsGuard(cell []byte) bool {
	bare := bytes.TrimLeft(cell, string(guard))
	if len(bare) < len(cell) {
		if _, ok := hexCell(bare); ok {
			return true
		}
	}
	first, _ := utf8.DecodeRune(bytes.TrimLeftFunc(bare, unicode.IsSpace))
	return hasPrefix(bare, "\t") || strings.ContainsRune("=+-@＝＋－＠", first) && !negativeNumber.Match(bare)
}

var negativeNumber = regexp.MustCompile(`^-[0-9]+(\.[0-9]+)?$`)

func isBlank(text []byte) bool { return len(bytes.TrimSpace(text)) == 0 }
