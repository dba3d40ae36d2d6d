package browser

import (
	"bytes"

	"github.com/golang/snappy"

	"github.com/dashkv/dashkv/db"
)

// Value is what a page stored in a record.
type Value struct {
	// Type is string, number, boolean, null, date, array or object, which JSON
	// holds. Or it is another JavaScript type, such as Map, which Hex or File
	// holds. It is "unknown" for bytes that cannot be decoded.
	Type string
	JSON string
	Hex  string
	// File is the blob file of a Blob or File, or of a value too large for its record.
	File string
}

const unknownType = "unknown"

// Chromium marks a value that is not stored as it was serialized.
var (
	inBlobMark     = []byte{0xFF, 0x11, 1} // then its size, and which of the record's files holds it
	compressedMark = []byte{0xFF, 0x11, 2} // then one Snappy block
)

// blobFiles gives the path of a record's nth file, or "" if it has none.
type blobFiles func(n uint64) string

// decodeValue never fails: what it cannot decode it gives as hex.
func decodeValue(stored []byte, files blobFiles) Value {
	serialized := stored
	if block, ok := bytes.CutPrefix(stored, compressedMark); ok {
		serialized = decompress(block)
	}
	root, ok := deserialize(serialized, files)
	if !ok {
		return Value{Type: unknownType, Hex: hexText(stored)}
	}
	if root.data != nil || root.file != "" {
		v := Value{Type: root.kind, File: root.file}
		if root.file == "" {
			v.Hex = hexText(root.data)
		}
		return v
	}
	// An object that is referred to twice is written twice, so a few bytes can stand for terabytes.
	const growth, slack = 32, 16 << 20
	if root.height > maxDepth || root.size > growth*int64(len(serialized))+slack {
		return Value{Type: root.kind, Hex: hexText(serialized)}
	}
	return Value{Type: root.kind, JSON: string(root.appendJSON(nil))}
}

// decompress returns nil for a bad block.
func decompress(block []byte) []byte {
	const bestRatio = 22 // Snappy's longest copy is 64 bytes, and takes 3
	size, err := snappy.DecodedLen(block)
	if err != nil || size > db.MaxValueSize || size/bestRatio > len(block) {
		return nil
	}
	data, err := snappy.Decode(nil, block)
	if err != nil {
		return nil
	}
	return data
}

// node is a decoded JavaScript value. One that is referred to twice is shared.
type node struct {
	kind    string   // as Value.Type
	json    string   // all of it, for a scalar
	data    []byte   // not nil for a type that is given as hex
	file    string   // of a Blob or File
	members []member // of an array or object
	size    int64    // about that of its JSON
	height  int      // how deeply its JSON nests
	open    bool     // its members are still being read
}

type member struct {
	name  string // as JSON; empty in an array
	value *node
}

func scalar(kind, json string) *node { return &node{kind: kind, json: json, size: int64(len(json))} }

// special is a value that JSON has no word for.
func special(kind, word string) *node { return scalar(kind, `{"$type":"`+word+`"}`) }

func number(x float64) *node {
	if !isFinite(x) {
		return special("number", numberText(x))
	}
	return scalar("number", numberText(x))
}

func date(ms float64) *node {
	text, valid := dateText(ms)
	if !valid {
		return special("date", text)
	}
	return scalar("date", `"`+text+`"`)
}

// add appends a member.
func (n *node) add(name string, value *node) {
	const tooLarge = 1 << 60 // keeps the sum from overflowing
	n.members = append(n.members, member{name, value})
	n.size = min(n.size+int64(len(name))+value.size+1, tooLarge)
	n.height = max(n.height, value.height+1)
	if value.open { // it holds itself, and so nests without end
		n.height = max(n.height, maxDepth+1)
	}
}

// makeOpaque has the node given as data, in hex.
func (n *node) makeOpaque(kind string, data []byte) {
	*n = node{kind: kind, data: data[:len(data):len(data)], size: 2*int64(len(data)) + 32}
}

func (n *node) appendJSON(dst []byte) []byte {
	switch {
	case n.file != "":
		dst = append(dst, `{"$type":"`+n.kind+`","$file":`...)
		return append(AppendJSONString(dst, n.file), '}')
	case n.data != nil:
		return append(dst, `{"$type":"`+n.kind+`","$hex":"`+hexText(n.data)+`"}`...)
	case n.json != "":
		return append(dst, n.json...)
	}
	brackets := "[]"
	if n.kind == "object" {
		brackets = "{}"
	}
	dst = append(dst, brackets[0])
	for i, m := range n.members {
		if i > 0 {
			dst = append(dst, ',')
		}
		if m.name != "" {
			dst = append(append(dst, m.name...), ':')
		}
		dst = m.value.appendJSON(dst)
	}
	return append(dst, brackets[1])
}
