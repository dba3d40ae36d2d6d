package pairio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"
)

type parser func([]byte) (Pair, bool, error)

func text(hex Hex) parser {
	return func(line []byte) (Pair, bool, error) { return ParseText(line, hex) }
}

// readAll returns the pairs of input as "key=value;", up to the first error.
func readAll(input string, parse parser) (string, error) {
	lines := NewLines(iotest.HalfReader(strings.NewReader(input)), 1<<20)
	var got string
	for {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return got, nil
		}
		var p Pair
		var ok bool
		if err == nil {
			p, ok, err = parse(line)
		}
		if err != nil {
			return got, fmt.Errorf("line %d: %w", lines.Number(), err)
		}
		if ok {
			got += fmt.Sprintf("%s=%s;", p.Key, p.Value)
		}
	}
}

func inUTF16(s string, bigEndian bool) string {
	var b []byte
	for _, u := range utf16.Encode([]rune(s)) {
		if bigEndian {
			u = u<<8 | u>>8
		}
		b = append(b, byte(u), byte(u>>8))
	}
	return string(b)
}

func inUTF32(s string) string {
	var b []byte
	for _, r := range s {
		b = append(b, byte(r), byte(r>>8), byte(r>>16), 0)
	}
	return string(b)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const want = "a=1;é=x ==> 😀;z=;"
	for _, format := range []struct {
		clean string
		parse parser
	}{
		{"a ==> 1\né ==> x ==> 😀\nz ==> \n", text(Hex{})},
		{"a ==> 1\né ==> x ==> 😀\nz ==>\nKeys in range: 3\n", text(Hex{})},
		{"0x61 ==> 1\n 0Xc3a9 ==> x ==> 😀\n0x7A ==> \n", text(Hex{Key: true})},
		{`{"key":"a","value_hex":"0x31"}` + "\n" + `{"value": "x ==> \ud83d\ude00", "key": "é"}` + "\n" + `{"key":"z","value":""}` + "\n", ParseJSON},
	} {
		crlf := strings.ReplaceAll(format.clean, "\n", "\r\n")
		for name, input := range map[string]string{
			"clean":           format.clean,
			"CRLF":            crlf,
			"CRCRLF":          strings.ReplaceAll(crlf, "\r", "\r\r"),
			"mark":            "\uFEFF" + format.clean,
			"UTF-16LE":        inUTF16("\uFEFF"+crlf, false),
			"UTF-16BE":        inUTF16("\uFEFF"+crlf, true),
			"UTF-32":          inUTF32("\uFEFF" + crlf),
			"blank lines":     "\n" + strings.ReplaceAll(format.clean, "\n", "\n \t\n\n"),
			"no last newline": strings.TrimSuffix(format.clean, "\n"),
		} {
			if got, err := readAll(input, format.parse); got != want || err != nil {
				t.Errorf("%s of %q: got %q, %v", name, format.clean, got, err)
			}
		}
	}
}

func TestErrorsNameLineAndCause(t *testing.T) {
	raw, hex := text(Hex{}), text(Hex{true, true})
	for _, c := range []struct {
		input string
		parse parser
		line  int
		cause string
	}{
		{"a ==> 1\n\nrest of a value\n", raw, 3, "holds a newline"},
		{"a\u00A0==> 1\n", raw, 1, "plain space"},
		{"a : 1\n", raw, 1, "not of scan"},
		{"Keys in range: many\n", raw, 1, "is not KEY ==> VALUE"},
		{"a ==> 1\rb ==> 2\r", raw, 1, "CR alone"},
		{"a ==> 1\n\uFEFFb ==> 2\n", raw, 2, "byte-order mark"},
		{inUTF16("a ==> 1\n", false), raw, 1, "UTF-16 without"},
		{inUTF16("\uFEFFa ==> 1\nb ==> 22", false)[:33], raw, 2, "cut short"},
		{"\x1F\x8B\x08", raw, 1, "compressed"},
		{`{"key":"a","value":"b ==> c"}`, raw, 1, "--format=jsonl"},
		{"a ==> 1\nb ==> " + strings.Repeat("x", 1<<20), raw, 2, "limit of 1048576"},
		{"61 ==> 0x31", hex, 1, "start with 0x"},
		{"0x61 ==> 0x3", hex, 1, "two digits"},
		{"0x6G ==> 0x31", hex, 1, "only 0-9"},
		{"a ==> 1", ParseJSON, 1, "leave out --format"},
		{`{"key":"a"}`, ParseJSON, 1, `"value" and "value_hex"`},
		{`{"key":"a","key_hex":"0x61","value":""}`, ParseJSON, 1, `"key" and "key_hex"`},
		{`{"key":"a","value":1}`, ParseJSON, 1, `"value" may not be a JSON number`},
		{`{"key":"a","value":"","ttl":5}`, ParseJSON, 1, `unknown field "ttl"`},
		{`{"key":"a","value":"","expires_at_ms":0}`, ParseJSON, 1, "positive"},
		{`{"key":"a","value":""}{"key":"b","value":""}`, ParseJSON, 1, "one whole"},
		{"{\n\"key\":\"a\"}", ParseJSON, 1, "one whole"},
		{`[{"key":"a","value":""}]`, ParseJSON, 1, "one whole"},
		{"{\"key\":\"\xE9\",\"value\":\"\"}", ParseJSON, 1, "not UTF-8"},
		{`{"key":"\udce9","value":""}`, ParseJSON, 1, "surrogate"},
		{inUTF16(`{"key":"a","value":""}`, false), ParseJSON, 1, "UTF-16 without"},
	} {
		_, err := readAll(c.input, c.parse)
		if err == nil || !strings.HasPrefix(err.Error(), fmt.Sprintf("line %d:", c.line)) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %v, want line %d and %q", Quote([]byte(c.input)), err, c.line, c.cause)
		}
	}
}

func TestReadErrorDropsThePartialLine(t *testing.T) {
	lines := NewLines(io.MultiReader(strings.NewReader("a ==> 12"), iotest.ErrReader(io.ErrClosedPipe)), 100)
	if line, err := lines.Next(); line != nil || !errors.Is(err, io.ErrClosedPipe) {
		t.Fatalf("got %q, %v", line, err)
	}
}

// FuzzRoundTrip holds JSON Lines to being lossless, and Loadable to never promising too much.
func FuzzRoundTrip(f *testing.F) {
	awkward := []string{"", "a", "a\nb", "a\r", "a\rb", "a ==> b", "a ==>", "==> ", "\uFEFFa", "\xFF\xFEa", "\x00\xFF", "\uFFFD",
		`"\`, "\t\x7F\u0085\u2028", "Keys in range: 1", `{"key":"`, `"}`, " "}
	for _, k := range awkward {
		for _, v := range awkward {
			f.Add([]byte(k), []byte(v))
		}
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		p := Pair{key, value, time.UnixMilli(1797000000123)}
		line := AppendJSON(nil, p, Hex{}, true)
		back, ok, err := ParseJSON(line)
		if !json.Valid(line) || bytes.ContainsAny(line, "\r\n") || !ok || err != nil ||
			!bytes.Equal(back.Key, key) || !bytes.Equal(back.Value, value) || !back.Deadline.Equal(p.Deadline) {
			t.Fatalf("%q read back as %v, %v", line, back, err)
		}
		for _, hex := range []Hex{{}, {Key: true}, {Value: true}, {true, true}} {
			k, v := key, value
			if hex.Key {
				k = AppendHex(nil, k)
			}
			if hex.Value {
				v = AppendHex(nil, v)
			}
			line := string(k) + Arrow + string(v)
			got, err := readAll(line+"\n", text(hex))
			same := err == nil && got == fmt.Sprintf("%s=%s;", key, value)
			if loadable := Loadable([]byte(line), p, hex); loadable != same && (loadable || !startsWithMark(key)) {
				t.Fatalf("%q, %+v: Loadable is %v, but it reads back as %q, %v", line, hex, loadable, got, err)
			}
		}
	})
}
