package pairio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// AppendJSON appends p as one JSON object, with its value if withValue is set.
// A half goes in hex if that is asked for or if it is not plain text, so the
// line is always safe on a terminal.
func AppendJSON(dst []byte, p Pair, hex Hex, withValue bool) []byte {
	dst = appendField(append(dst, '{'), "key", p.Key, hex.Key)
	if withValue {
		dst = appendField(append(dst, ','), "value", p.Value, hex.Value)
	}
	if !p.Deadline.IsZero() {
		dst = strconv.AppendInt(append(dst, `,"expires_at_ms":`...), p.Deadline.UnixMilli(), 10)
	}
	return append(dst, '}')
}

func appendField(dst []byte, name string, data []byte, hex bool) []byte {
	dst = append(append(dst, '"'), name...)
	if hex || bytes.ContainsFunc(data, isBinary) {
		return append(AppendHex(append(dst, `_hex":"`...), data), '"')
	}
	return appendString(append(dst, `":`...), data)
}

// appendString appends UTF-8 as a JSON string.
func appendString(dst, text []byte) []byte {
	dst = append(dst, '"')
	for _, b := range text {
		switch b {
		case '"', '\\':
			dst = append(dst, '\\', b)
		case '\n':
			dst = append(dst, `\n`...)
		case '\r':
			dst = append(dst, `\r`...)
		case '\t':
			dst = append(dst, `\t`...)
		default:
			if b < ' ' {
				dst = fmt.Appendf(dst, `\u%04x`, b)
			} else {
				dst = append(dst, b)
			}
		}
	}
	return append(dst, '"')
}

func isBinary(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' && r != '\n' && r != '\r' && r != '\t' || r == 0x7F
	}
	return r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

type jsonPair struct {
	Key       *string `json:"key"`
	KeyHex    *string `json:"key_hex"`
	Value     *string `json:"value"`
	ValueHex  *string `json:"value_hex"`
	ExpiresAt *int64  `json:"expires_at_ms"`
}

// parseJSON reads one object of a dump.
func parseJSON(object []byte) (p Pair, err error) {
	j, err := decodeObject(object)
	if err != nil {
		return p, err
	}
	p.Key, err = field(object, keyName, j.Key, j.KeyHex)
	if err != nil {
		return p, err
	}
	p.Value, err = field(object, valueName, j.Value, j.ValueHex)
	if err != nil {
		return p, err
	}
	if j.ExpiresAt != nil {
		if *j.ExpiresAt <= 0 {
			return p, errors.New(`"expires_at_ms" must be positive; leave it out for a key that does not expire`)
		}
		p.Deadline = time.UnixMilli(*j.ExpiresAt)
	}
	return p, nil
}

func decodeObject(object []byte) (j jsonPair, err error) {
	dec := json.NewDecoder(bytes.NewReader(object))
	dec.DisallowUnknownFields()
	err = dec.Decode(&j)
	if typeErr, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return j, fmt.Errorf(`%q may not be a JSON %s in a dump, whose keys and values are strings and "expires_at_ms" an integer`, typeErr.Field, typeErr.Value)
	}
	return j, err
}

func field(line []byte, name string, text, hex *string) ([]byte, error) {
	switch {
	case (text == nil) == (hex == nil):
		return nil, fmt.Errorf(`it needs exactly one of "%s" and "%[1]s_hex"`, name)
	case hex != nil:
		return DecodeHex([]byte(*hex))
	}
	if lostSurrogate(line, *text) {
		return nil, fmt.Errorf(`"%s" holds half a surrogate pair; put binary data in "%[1]s_hex"`, name)
	}
	return []byte(*text), nil
}

// lostSurrogate reports whether text, which is a string of source, had half a
// surrogate pair. encoding/json silently turns that into U+FFFD.
func lostSurrogate(source []byte, text string) bool {
	n := strings.Count(text, "\uFFFD")
	return n > 0 && n > bytes.Count(source, []byte("\uFFFD"))+bytes.Count(bytes.ToLower(source), []byte(`\ufffd`))
}
