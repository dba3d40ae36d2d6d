package pairio

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"unicode/utf8"
)

// AppendEscaped appends data with \\ for a backslash, and \xNN for each byte
// that is not printable text.
func AppendEscaped(dst, data []byte) []byte {
	for len(data) > 0 {
		r, n := utf8.DecodeRune(data)
		switch {
		case r == '\\':
			dst = append(dst, `\\`...)
		case r < ' ' || r == '\uFEFF' || isBinary(r):
			for _, b := range data[:n] {
				dst = append(dst, '\\', 'x', hexDigits[b>>4], hexDigits[b&15])
			}
		default:
			dst = append(dst, data[:n]...)
		}
		data = data[n:]
	}
	return dst
}

// Unescape is the inverse of AppendEscaped. The result is not nil.
func Unescape(text []byte) ([]byte, error) {
	data := make([]byte, 0, len(text))
	for {
		plain, rest, found := bytes.Cut(text, []byte(`\`))
		data = append(data, plain...)
		if !found {
			return data, nil
		}
		if hasPrefix(rest, `\`) {
			data = append(data, '\\')
			text = rest[1:]
			continue
		}
		escape := rest[:min(3, len(rest))]
		var err error
		if len(escape) == 3 && escape[0] == 'x' {
			data, err = hex.AppendDecode(data, escape[1:])
			if err == nil {
				text = rest[3:]
				continue
			}
		}
		return nil, fmt.Errorf(`bad escape \%s: write \xNN for a byte, and \\ for a backslash`, escape)
	}
}

// AppendEscapedLine appends p in the text format, without a newline, with the
// halves that are not in hex escaped. The line always reads back as p.
func AppendEscapedLine(dst []byte, p Pair, hex Hex) []byte {
	start := len(dst)
	if hex.Key {
		dst = AppendHex(dst, p.Key)
	} else {
		dst = AppendEscaped(dst, p.Key)
		if bytes.Contains(p.Key, []byte("==>")) {
			dst = append(dst[:start], bytes.ReplaceAll(dst[start:], []byte("==>"), []byte(`==\x3E`))...)
		}
	}
	dst = append(dst, Arrow...)
	if hex.Value {
		dst = AppendHex(dst, p.Value)
	} else {
		dst = AppendEscaped(dst, p.Value)
	}
	if isJSONPair(dst[start:]) {
		dst = append(dst[:start], bytes.Replace(dst[start:], []byte("{"), []byte(`\x7B`), 1)...)
	}
	return dst
}
