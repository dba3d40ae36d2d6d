package pairio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"
)

var jsonl = ReadOptions{Format: JSONL}

func text(hex Hex) ReadOptions { return ReadOptions{Hex: hex} }

// read returns the pairs of input as "key=value;", up to the first error, and the warnings.
func read(input string, o ReadOptions) (pairs, warnings string, err error) {
	o.Warn = func(message string) { warnings += message + "\n" }
	r, err := NewReader(iotest.HalfReader(strings.NewReader(input)), o)
	for err == nil {
		var p Pair
		p, err = r.Next()
		if err == nil {
			pairs += fmt.Sprintf("%s=%s;", p.Key, p.Value)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return pairs, warnings, err
}

func readAll(input string, o ReadOptions) (string, error) {
	pairs, _, err := read(input, o)
	return pairs, err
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
		clean   string
		options ReadOptions
	}{
		{"a ==> 1\né ==> x ==> 😀\nz ==> \n", text(Hex{})},
		{"a ==> 1\né ==> x ==> 😀\nz ==>\nKeys in range: 3\n", text(Hex{})},
		{"0x61 ==> 1\n 0Xc3a9 ==> x ==> 😀\n0x7A ==> \n", text(Hex{Key: true})},
		{`{"key":"a","value_hex":"0x31"}` + "\n" + `{"value": "x ==> \ud83d\ude00", "key": "é"}` + "\n" + `{"key":"z","value":""}` + "\n", jsonl},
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
			if got, err := readAll(input, format.options); got != want || err != nil {
				t.Errorf("%s of %q: got %q, %v", name, format.clean, got, err)
			}
		}
	}
}

func TestErrorsNameLineAndCause(t *testing.T) {
	raw := text(Hex{})
	hex := text(Hex{true, true})
	for _, c := range []struct {
		input   string
		options ReadOptions
		line    int
		cause   string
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
		{"61 ==> 0x31", hex, 1, "start with 0x"},
		{"0x61 ==> 0x3", hex, 1, "two digits"},
		{"0x6G ==> 0x31", hex, 1, "only 0-9"},
		{"a ==> 1", jsonl, 1, "leave out --format"},
		{`{"key":"a"}`, jsonl, 1, `"value" and "value_hex"`},
		{`{"key":"a","key_hex":"0x61","value":""}`, jsonl, 1, `"key" and "key_hex"`},
		{`{"key":"a","value":1}`, jsonl, 1, `"value" may not be a JSON number`},
		{`{"key":"a","value":"","ttl":5}`, jsonl, 1, `unknown field "ttl"`},
		{`{"key":"a","value":"","expires_at_ms":0}`, jsonl, 1, "positive"},
		{"\n" + `{"key":"a","value":""` + "\n" + `{"key":"b","value":""}`, jsonl, 2, "one whole"},
		{`{"key":"a","value":"cu`, jsonl, 1, "cut off"},
		{"[\n" + `{"key":"a",` + "\n" + `"value":""},`, jsonl, 3, "cut off"},
		{`[["a","1"]]`, jsonl, 1, "not a JSON object"},
		{`{"id":1,"name":"Ada"}`, jsonl, 1, `--key_field; the record has "id", "name"`},
		{"{\"key\":\"\xE9\",\"value\":\"\"}", jsonl, 1, "not UTF-8"},
		{`{"key":"\udce9","value":""}`, jsonl, 1, "surrogate"},
		{inUTF16(`{"key":"a","value":""}`, false), jsonl, 1, "UTF-16 without"},
	} {
		_, err := readAll(c.input, c.options)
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

// endless gives one byte for ever.
type endless byte

func (e endless) Read(p []byte) (int, error) {
	return copy(p, bytes.Repeat([]byte{byte(e)}, len(p))), nil
}

func allocated(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestOverlongInputCostsNoMoreThanItsLimit(t *testing.T) {
	const limit = 16 << 20
	long := strings.Repeat("x", limit+1)
	source := func(head string) *source {
		return newSource(io.MultiReader(strings.NewReader(head), strings.NewReader(long)), nil)
	}
	for name, next := range map[string]func() error{
		"line": func() error {
			_, err := NewLines(source("a ==> "), limit).Next()
			return err
		},
		"row": func() error {
			_, err := (&rowReader{in: source(`a,"`), delimiter: ',', text: chunkBuffer{limit: limit}}).next()
			return err
		},
		"object": func() error {
			_, err := (&jsonReader{Reader: &Reader{in: source(`{"key":"`)}, object: chunkBuffer{limit: limit}}).nextPair()
			return err
		},
	} {
		var err error
		if n := allocated(func() { err = next() }); n > limit*3/2 || err == nil || !strings.Contains(err.Error(), "limit of 16777216") {
			t.Errorf("%s: allocated %d bytes, and got %v", name, n, err)
		}
	}
}

func TestLineWithoutArrowIsRefusedEarly(t *testing.T) {
	in := &io.LimitedReader{R: endless('x'), N: 17 << 20}
	r, err := NewReader(in, ReadOptions{})
	if err == nil {
		_, err = r.Next()
	}
	if in.N == 0 || err == nil || !strings.Contains(err.Error(), "line 1: it is longer than the limit for a key") {
		t.Errorf("got %v, with %d bytes unread", err, in.N)
	}
}

// FuzzRoundTrip holds JSON Lines, tables and escaped text to being lossless, and Loadable to never promising too much.
func FuzzRoundTrip(f *testing.F) {
	awkward := []string{"", "a", "a\nb", "a\r", "a\rb", "a ==> b", "a ==>", "==> ", "\uFEFFa", "\xFF\xFEa", "\x00\xFF", "\uFFFD",
		`"\`, "\t\x7F\u0085\u2028", "Keys in range: 1", `{"key":"`, `"}`, " "}
	for _, cell := range []string{"=1", "'=1", "''=1", "'", "'0x", "'0xFF", "'0x61", "-5", " =1", "\u00A0", "a,b", "a;b", "a|b", "a\r\nb", "key", "value", `\x41`, "\x00\x00\x00"} {
		f.Add([]byte(cell), []byte(cell))
	}
	f.Add([]byte("key"), []byte("value"))
	for _, k := range awkward {
		for _, v := range awkward {
			f.Add([]byte(k), []byte(v))
		}
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		p := Pair{key, value, time.UnixMilli(1797000000123)}
		line := AppendJSON(nil, p, Hex{}, true)
		back, err := parseJSON(line)
		if !json.Valid(line) || bytes.ContainsAny(line, "\r\n") || err != nil ||
			!bytes.Equal(back.Key, key) || !bytes.Equal(back.Value, value) || !back.Deadline.Equal(p.Deadline) {
			t.Fatalf("%q read back as %v, %v", line, back, err)
		}
		want := fmt.Sprintf("%s=%s;", key, value)
		for _, hex := range []Hex{{}, {Key: true}, {Value: true}, {true, true}} {
			escaped := AppendEscapedLine(nil, p, hex)
			if got, err := readAll(string(escaped)+"\n", ReadOptions{Hex: hex, Escaped: true}); got != want || err != nil {
				t.Fatalf("%q read back as %q, %v", escaped, got, err)
			}
			for _, format := range []Format{CSV, TSV} {
				columns := Columns{Delimiter: format.Delimiter(), Hex: hex, Value: true}
				table := fmt.Sprintf("%s\n%s\n", columns.AppendHeader(nil), columns.AppendPair(nil, p))
				if got, err := readAll(table, ReadOptions{Format: format}); got != want || err != nil {
					t.Fatalf("%q read back as %q, %v", table, got, err)
				}
			}
			k, v := key, value
			if hex.Key {
				k = AppendHex(nil, k)
			}
			if hex.Value {
				v = AppendHex(nil, v)
			}
			line := string(k) + Arrow + string(v)
			got, err := readAll(line+"\n", text(hex))
			same := err == nil && got == want
			if loadable := Loadable([]byte(line), p, hex); loadable != same && (loadable || !startsWithMark(key)) {
				t.Fatalf("%q, %+v: Loadable is %v, but it reads back as %q, %v", line, hex, loadable, got, err)
			}
		}
	})
}
