package browser

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

func fromLatin1(data []byte) string {
	if isASCII(data) {
		return string(data)
	}
	text := make([]byte, 0, len(data))
	for _, b := range data {
		text = utf8.AppendRune(text, rune(b))
	}
	return string(text)
}

func isASCII(data []byte) bool {
	var bits byte
	for _, b := range data {
		bits |= b
	}
	return bits < utf8.RuneSelf
}

// fromUTF16 takes an even number of bytes.
func fromUTF16(data []byte, order binary.ByteOrder) string {
	text := make([]byte, 0, len(data))
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) && len(data) >= 4 {
			if pair := utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); pair != utf8.RuneError {
				r = pair
				data = data[2:]
			}
		}
		if utf16.IsSurrogate(r) {
			text = append(text, 0xED, 0x80|byte(r>>6)&0x3F, 0x80|byte(r)&0x3F)
		} else {
			text = utf8.AppendRune(text, r)
		}
	}
	return string(text)
}

// nextRune is utf8.DecodeRuneInString for WTF-8.
func nextRune(s string) (r rune, size int) {
	if len(s) >= 3 && s[0] == 0xED && s[1]&0xE0 == 0xA0 && s[2]&0xC0 == 0x80 {
		return 0xD000 | rune(s[1]&0x3F)<<6 | rune(s[2]&0x3F), 3
	}
	return utf8.DecodeRuneInString(s)
}

// AppendJSONString appends s in quotes. It escapes half a surrogate pair, which
// encoding/json would replace, and all that a terminal would obey.
func AppendJSONString(dst []byte, s string) []byte {
	dst = append(slices.Grow(dst, len(s)+2), '"')
	for len(s) > 0 {
		if n := plainLen(s); n > 0 {
			dst = append(dst, s[:n]...)
			s = s[n:]
			continue
		}
		r, size := nextRune(s)
		s = s[size:]
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case r == '\r':
			dst = append(dst, `\r`...)
		case r == '\t':
			dst = append(dst, `\t`...)
		case r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Cs, unicode.Bidi_Control, unicode.Zl, unicode.Zp):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}

// plainLen counts the leading ASCII characters that need no escape.
func plainLen(s string) int {
	for i := range len(s) {
		if b := s[i]; b < ' ' || b > '~' || b == '"' || b == '\\' {
			return i
		}
	}
	return len(s)
}

func hexText(data []byte) string { return fmt.Sprintf("0x%X", data) }

func isFinite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

// numberText writes the fewest digits that give x back, with an exponent where JavaScript uses one.
func numberText(x float64) string {
	switch size := math.Abs(x); {
	case math.IsInf(x, 1):
		return "Infinity"
	case math.IsInf(x, -1):
		return "-Infinity"
	case size != 0 && (size < 1e-6 || size >= 1e21):
		return strconv.FormatFloat(x, 'e', -1, 64)
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}

// dateText is JavaScript's toISOString of a time in milliseconds.
func dateText(ms float64) (text string, valid bool) {
	const limit = 8.64e15 // of a Date
	if !isFinite(ms) || math.Abs(ms) > limit {
		return "Invalid Date", false
	}
	t := time.UnixMilli(int64(ms)).UTC()
	year := "%04d"
	if t.Year() < 0 || t.Year() > 9999 {
		year = "%+07d"
	}
	return fmt.Sprintf(year, t.Year()) + t.Format("-01-02T15:04:05.000Z"), true
}
