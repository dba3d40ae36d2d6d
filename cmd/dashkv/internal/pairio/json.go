package pairio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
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
	// Plain text needs only these five escapes.
	dst = append(dst, `":"`...)
	for _, b := range data {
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
			dst = append(dst, b)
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

// ParseJSON reads one line of JSON Lines. ok is false for a blank line.
func ParseJSON(line []byte) (p Pair, ok bool, err error) {
	line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte(utf8Mark)))
	if len(line) == 0 {
		return p, false, nil
	}
	j, err := decodeObject(line)
	if err != nil {
		return p, false, err
	}
	if p.Key, err = field(line, "key", j.Key, j.KeyHex); err != nil {
		return p, false, err
	}
	if p.Value, err = field(line, "value", j.Value, j.ValueHex); err != nil {
		return p, false, err
	}
	if j.ExpiresAt != nil {
		if *j.ExpiresAt <= 0 {
			return p, false, errors.New(`"expires_at_ms" must be positive; leave it out for a key that does not expire`)
		}
		p.Deadline = time.UnixMilli(*j.ExpiresAt)
	}
	return p, true, nil
}

func decodeObject(line []byte) (j jsonPair, err error) {
	switch {
	case bytes.IndexByte(line, 0) >= 0:
		return j, fmt.Errorf("%s is not JSON; %s", Quote(line), diagnose(line))
	case !utf8.Valid(line):
		return j, errors.New(`it is not UTF-8; save the file as UTF-8, and put binary data in "key_hex" or "value_hex"`)
	case line[0] != '{' && bytes.Contains(line, []byte(Arrow)):
		return j, errors.New("it is KEY ==> VALUE text; leave out --format=jsonl")
	}
	dec := json.NewDecoder(bytes.NewReader(line))
	dec.DisallowUnknownFields()
	err = dec.Decode(&j)
	if typeErr, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && typeErr.Field != "" {
		return j, fmt.Errorf(`%q may not be a JSON %s; keys and values are strings, and "expires_at_ms" is an integer`, typeErr.Field, typeErr.Value)
	}
	switch {
	case line[0] != '{' || errors.Is(err, io.ErrUnexpectedEOF) || err == nil && dec.InputOffset() < int64(len(line)):
		return j, fmt.Errorf(`%s is not one whole JSON object; put one on each line, as "jq -c" does`, Quote(line))
	case err != nil:
		return j, fmt.Errorf(`%w; each line must be like {"key":"k","value":"v"}`, err)
	}
	return j, nil
}

func field(line []byte, name string, text, hex *string) ([]byte, error) {
	switch {
	case (text == nil) == (hex == nil):
		return nil, fmt.Errorf(`it needs exactly one of "%s" and "%[1]s_hex"`, name)
	case hex != nil:
		return DecodeHex([]byte(*hex))
	}
	// encoding/json silently turns half a surrogate pair into U+FFFD.
	data := []byte(*text)
	if n := bytes.Count(data, []byte("\uFFFD")); n > 0 &&
		n > bytes.Count(line, []byte("\uFFFD"))+bytes.Count(bytes.ToLower(line), []byte(`\ufffd`)) {
		return nil, fmt.Errorf(`"%s" holds half a surrogate pair; put binary data in "%[1]s_hex"`, name)
	}
	return data, nil
}
