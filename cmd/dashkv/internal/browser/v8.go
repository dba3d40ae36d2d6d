package browser

import (
	"encoding/binary"
	"strconv"
	"unicode/utf8"
)

// deserializer reads V8's serialized form, in which each value starts with a
// one-byte tag. Every object takes the next id as it starts, and a later
// mention of it is only that id.
type deserializer struct {
	input
	version uint64
	files   blobFiles
	objects []*node // by id
	depth   int
	holes   uint64 // in all sparse arrays so far
}

const versionTag = 0xFF

// deserialize reads a value in Blink's envelope. What follows it is Blink's trailer.
func deserialize(data []byte, files blobFiles) (root *node, ok bool) {
	const ownEnvelopeFrom, trailerFrom, trailerPlaceSize = 16, 21, 13
	d := &deserializer{input: input{rest: data}, files: files}
	d.header()
	if d.version >= trailerFrom {
		d.take(trailerPlaceSize)
	}
	if d.version >= ownEnvelopeFrom {
		d.header()
	}
	root = d.value()
	return root, !d.bad
}

func (d *deserializer) header() {
	if d.byte() != versionTag {
		d.fail()
	}
	d.version = d.varint()
}

// peek returns the next tag, past the zeros that align two-byte strings.
func (d *deserializer) peek() byte {
	for len(d.rest) > 0 && d.rest[0] == 0 {
		d.rest = d.rest[1:]
	}
	if len(d.rest) == 0 {
		return 0
	}
	return d.rest[0]
}

func (d *deserializer) tag() byte {
	d.peek()
	return d.byte()
}

// until reports whether more comes before the tag end, and otherwise reads that.
func (d *deserializer) until(end byte) bool {
	if d.peek() == end {
		d.byte()
		return false
	}
	return !d.bad
}

var (
	undefinedNode = special("undefined", "undefined")
	nullNode      = scalar("null", "null")
	trueNode      = scalar("boolean", "true")
	falseNode     = scalar("boolean", "false")
)

// value never returns nil.
func (d *deserializer) value() *node {
	d.depth++
	if d.depth > maxDepth {
		d.fail()
	}
	n := d.tagged()
	if n.kind == "ArrayBuffer" && d.peek() == 'V' {
		n = d.view(n)
	}
	d.depth--
	return n
}

func (d *deserializer) tagged() *node {
	d.peek()
	start := d.rest
	switch tag := d.byte(); tag {
	case '_', '-': // the second is a hole in an array
		return undefinedNode
	case '0':
		return nullNode
	case 'T':
		return trueNode
	case 'F':
		return falseNode
	case 'I':
		zigzag := uint32(d.varint())
		return number(float64(int32(zigzag>>1) ^ -int32(zigzag&1)))
	case 'U':
		return number(float64(d.varint()))
	case 'N':
		return number(d.float())
	case '"', 'c', 'S':
		return scalar("string", string(AppendJSONString(nil, d.text(tag))))
	case 'Z':
		d.bigInt()
		n := new(node)
		n.makeOpaque("BigInt", d.since(start))
		return n
	case '^':
		if id := d.varint(); id < uint64(len(d.objects)) {
			return d.objects[id]
		}
		d.fail()
		return undefinedNode
	default:
		n := d.newObject()
		if kind := d.object(tag, n); kind != "" {
			n.makeOpaque(kind, d.since(start))
		}
		n.open = false
		return n
	}
}

// since returns what has been read since the rest was start.
func (d *deserializer) since(start []byte) []byte { return start[:len(start)-len(d.rest)] }

func (d *deserializer) newObject() *node {
	n := &node{open: true, size: 2}
	d.objects = append(d.objects, n)
	return n
}

func (d *deserializer) text(tag byte) string {
	switch data := d.sized(); {
	case tag == '"':
		return fromLatin1(data)
	case tag == 'c' && len(data)%2 == 0:
		return fromUTF16(data, binary.LittleEndian)
	case tag == 'S' && utf8.Valid(data):
		return string(data)
	}
	d.fail()
	return ""
}

// bigInt passes over a size and a sign, and the digits.
func (d *deserializer) bigInt() { d.take(d.varint() >> 1) }

// object reads an object into n. If JSON cannot hold it, it returns its type instead.
func (d *deserializer) object(tag byte, n *node) (opaque string) {
	switch tag {
	case 'o':
		n.kind = "object"
		d.properties(n, '{')
	case 'A', 'a':
		return d.array(n, tag == 'A')
	case 'D':
		*n = *date(d.float())
	case 'B':
		n.makeOpaque("ArrayBuffer", d.sized())
	case '~':
		size := d.varint()
		d.varint() // the most that it may grow to
		n.makeOpaque("ArrayBuffer", d.take(size))
	case '\\':
		d.blob(n)
	case ';':
		d.collection(':')
		return "Map"
	case '\'':
		d.collection(',')
		return "Set"
	case 'R':
		d.value()
		d.varint() // the flags
		return "RegExp"
	case 'r':
		d.errorFields()
		return "Error"
	case 'x', 'y':
		return "Boolean"
	case 'n':
		d.float()
		return "Number"
	case 's':
		d.value()
		return "String"
	case 'z':
		d.bigInt()
		return "BigInt"
	default:
		d.fail()
	}
	return ""
}

// properties reads names and values up to the tag end, and then their count.
func (d *deserializer) properties(into *node, end byte) {
	for d.until(end) {
		name := d.value()
		switch name.kind {
		case "string":
			into.add(name.json, d.value())
		case "number":
			into.add(string(AppendJSONString(nil, name.json)), d.value())
		default:
			d.fail()
		}
	}
	if d.varint() != uint64(len(into.members)) {
		d.fail()
	}
}

// array reads a dense array, which lists its elements, or a sparse one, which has them as properties.
func (d *deserializer) array(n *node, dense bool) (opaque string) {
	const maxHoles = 1 << 16 // which take no room until they are written out
	n.kind = "array"
	length := d.varint()
	end := byte('@')
	if dense {
		end = '$'
		for uint64(len(n.members)) < length && !d.bad {
			n.add("", d.value())
		}
	}
	var named node
	d.properties(&named, end)
	if d.varint() != length {
		d.fail()
	}
	if dense && len(named.members) == 0 {
		return ""
	}
	holes := length - min(length, uint64(len(named.members)))
	if dense || holes > maxHoles-d.holes {
		return "Array"
	}
	d.holes += holes
	elements := make([]*node, length)
	for i := range elements {
		elements[i] = undefinedNode
	}
	for _, m := range named.members {
		digits := m.name[1 : len(m.name)-1]
		i, err := strconv.ParseUint(digits, 10, 32)
		if err != nil || i >= length || digits != strconv.FormatUint(i, 10) {
			return "Array"
		}
		elements[i] = m.value
	}
	for _, e := range elements {
		n.add("", e)
	}
	return ""
}

// collection passes over the contents of a Map or Set.
func (d *deserializer) collection(end byte) {
	for d.until(end) {
		d.value()
	}
	d.varint()
}

// errorFields passes over an Error: tags for its class, and its message, stack and cause.
func (d *deserializer) errorFields() {
	for d.until('.') {
		if field := d.byte(); field == 'm' || field == 's' || field == 'c' {
			d.value()
		}
	}
}

var viewTypes = map[byte]string{
	'b': "Int8Array", 'B': "Uint8Array", 'C': "Uint8ClampedArray", 'w': "Int16Array", 'W': "Uint16Array",
	'd': "Int32Array", 'D': "Uint32Array", 'h': "Float16Array", 'f': "Float32Array", 'F': "Float64Array",
	'q': "BigInt64Array", 'Q': "BigUint64Array", '?': "DataView",
}

// view reads a typed array, which follows its buffer.
func (d *deserializer) view(buffer *node) *node {
	const flagsFrom, tracksLength = 14, 1
	d.tag()
	kind, known := viewTypes[d.byte()]
	contents := input{rest: buffer.data}
	contents.take(d.varint())
	size := d.varint()
	if d.version >= flagsFrom && d.varint()&tracksLength != 0 {
		size = uint64(len(contents.rest))
	}
	n := d.newObject()
	n.makeOpaque(kind, contents.take(size))
	if !known || contents.bad {
		d.fail()
	}
	return n
}

// blob reads an object of Blink's. Only a Blob and a File are known.
func (d *deserializer) blob(n *node) {
	switch d.byte() {
	case 'i':
		n.kind = "Blob"
	case 'e':
		n.kind = "File"
	default:
		d.fail()
		return
	}
	n.file = d.files(d.varint())
	n.size = int64(len(n.file)) + 32
	if n.file == "" {
		d.fail()
	}
}
