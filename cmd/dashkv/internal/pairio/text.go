package pairio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// Arrow separates a key from its value in the text format, and Trailer starts its last line.
const (
	Arrow   = " ==> "
	Trailer = "Keys in range: "
)

// parseText reads one line of the text format. ok is false for a line that
// holds no pair: a blank one, or a status line that ldb prints. The pair may share line's memory.
func parseText(line []byte, hex Hex) (p Pair, ok bool, err error) {
	if hasPrefix(line, utf8Mark) {
		return p, false, errors.New("it starts with a byte-order mark, as when files are joined; load them one at a time")
	}
	if isJSONPair(line) {
		return p, false, errors.New("it is JSON; add --format=jsonl")
	}
	p.Key, p.Value, ok = bytes.Cut(line, []byte(Arrow))
	if !ok {
		// Editors trim the space before an empty value.
		p.Key, ok = bytes.CutSuffix(line, []byte(strings.TrimRight(Arrow, " ")))
	}
	if !ok {
		if text := bytes.TrimSpace(line); len(text) == 0 || isTrailer(text) || hasPrefix(text, "Created bg thread 0x") {
			return Pair{}, false, nil
		}
		return Pair{}, false, fmt.Errorf("%s is not KEY ==> VALUE; %s", Quote(line), diagnose(line))
	}
	p, err = decodeHexPair(p, hex)
	return p, err == nil, err
}

// decodeHexPair decodes the halves of p that are in hex.
func decodeHexPair(p Pair, hex Hex) (_ Pair, err error) {
	if hex.Key {
		p.Key, err = DecodeHex(bytes.TrimSpace(p.Key))
	}
	if hex.Value && err == nil {
		p.Value, err = DecodeHex(bytes.TrimSpace(p.Value))
	}
	return p, err
}

func isTrailer(line []byte) bool {
	count, ok := bytes.CutPrefix(line, []byte(Trailer))
	return ok && len(bytes.Trim(count, "0123456789")) == 0
}

func isJSONPair(line []byte) bool {
	return hasPrefix(line, "{") && bytes.Contains(line, []byte(`"key`)) && json.Valid(line)
}

// diagnose names the likely cause of a line that holds no pair.
func diagnose(line []byte) string {
	switch {
	case notText(line) != "":
		return notText(line)
	case bytes.Contains(line, []byte("==>")):
		return "the arrow needs a plain space on each side"
	case bytes.Contains(line, []byte(" : ")):
		return "load reads the output of dump, not of scan"
	case hasPrefix(line, "{"), hasPrefix(line, "["):
		return "if the file is JSON, add --format=json"
	case bytes.ContainsAny(line, ",;\t"):
		return "if the file is a table, add --format=csv or tsv; " + newlineAdvice
	}
	return newlineAdvice
}

const newlineAdvice = "if a key or value holds a newline, dump again with --hex or --format=jsonl"

// Loadable reports whether line, which is p in the text format without a
// newline, reads back as p wherever it lies in a file.
func Loadable(line []byte, p Pair, hex Hex) bool {
	return hex.Key && hex.Value ||
		bytes.IndexByte(line, '\n') < 0 && !bytes.HasSuffix(line, []byte("\r")) &&
			!startsWithMark(line) && !isJSONPair(line) &&
			(hex.Key || bytes.Index(line, []byte(Arrow)) == len(p.Key))
}
