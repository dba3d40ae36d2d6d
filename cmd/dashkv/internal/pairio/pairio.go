// Package pairio is the file formats of the command's dump and load.
//
// Text is ldb's: "KEY ==> VALUE" on each line, either side raw or as 0x and
// hex digits. It holds no deadline, and raw bytes can break it.
//
// JSON Lines is lossless. Each line is an object with "key" or "key_hex",
// "value" or "value_hex", and for an expiring key "expires_at_ms", a Unix time.
//
// CSV and TSV have those names as their header, and are lossless too: see AppendRow.
//
// A Reader also takes tables and JSON that other programs wrote. It never
// guesses in silence: what is ambiguous is a warning or an error that names the line.
package pairio

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"time"
)

// Pair is a key, its value, and its deadline if it has one.
type Pair struct {
	Key, Value []byte
	Deadline   time.Time
}

// Hex says which halves of a pair are written in hex.
type Hex struct{ Key, Value bool }

// Format is a kind of file, by the name that --format gives it.
type Format string

// The formats. JSON is only read: it is an array of what JSONL has on each line.
const (
	Text  Format = "text"
	JSONL Format = "jsonl"
	JSON  Format = "json"
	CSV   Format = "csv"
	TSV   Format = "tsv"
)

// Delimiter returns the byte between the cells of CSV or TSV, and zero for other formats.
func (f Format) Delimiter() byte {
	switch f {
	case CSV:
		return ','
	case TSV:
		return '\t'
	}
	return 0
}

const hexDigits = "0123456789ABCDEF"

// AppendHex appends data as ldb prints it: 0x and upper-case digits.
func AppendHex(dst, data []byte) []byte {
	dst = append(dst, "0x"...)
	for _, b := range data {
		dst = append(dst, hexDigits[b>>4], hexDigits[b&15])
	}
	return dst
}

// DecodeHex is the inverse of AppendHex, for digits of either case. The result is not nil.
func DecodeHex(text []byte) ([]byte, error) {
	if len(text) < 2 || text[0] != '0' || text[1] != 'x' && text[1] != 'X' {
		return nil, fmt.Errorf("bad hex %s: it must start with 0x", Quote(text))
	}
	data, err := hex.AppendDecode([]byte{}, text[2:])
	if errors.Is(err, hex.ErrLength) {
		return nil, fmt.Errorf("bad hex %s: each byte needs two digits", Quote(text))
	} else if err != nil {
		return nil, fmt.Errorf("bad hex %s: only 0-9 and A-F may follow 0x", Quote(text))
	}
	return data, nil
}

// Quote quotes the start of data for a message.
func Quote(data []byte) string {
	const most = 60
	if len(data) > most {
		return fmt.Sprintf("%q...", data[:most])
	}
	return fmt.Sprintf("%q", data)
}

func hasPrefix(data []byte, prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
