package browser

import "encoding/binary"

// Key is the key that a page gave a record.
type Key struct {
	Type string // number, date, string, binary or array
	Text string // for an array, the same as JSON
	JSON string
}

// key reads a key of a page. Inside an array, which Type does not describe, a
// date is {"$date":TEXT} and binary data is {"$binary":HEX}.
func (in *input) key(depth int) Key {
	switch kind := in.byte(); {
	case kind == keyNumber:
		x := in.float()
		return Key{"number", numberText(x), number(x).json}
	case kind == keyDate:
		text, _ := dateText(in.float())
		return textKey("date", text)
	case kind == keyString:
		return textKey("string", fromUTF16(in.units(), binary.BigEndian))
	case kind == keyBinary:
		return textKey("binary", hexText(in.sized()))
	case kind == keyArray && depth < maxDepth:
		return in.arrayKey(depth)
	}
	in.fail()
	return Key{}
}

func textKey(kind, text string) Key { return Key{kind, text, string(AppendJSONString(nil, text))} }

func (in *input) arrayKey(depth int) Key {
	text := []byte{'['}
	for i, n := uint64(0), in.varint(); i < n && !in.bad; i++ {
		if i > 0 {
			text = append(text, ',')
		}
		element := in.key(depth + 1)
		if element.Type == "date" || element.Type == "binary" {
			element.JSON = `{"$` + element.Type + `":` + element.JSON + "}"
		}
		text = append(text, element.JSON...)
	}
	json := string(append(text, ']'))
	return Key{"array", json, json}
}
