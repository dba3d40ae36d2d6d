package list

// The stored format. H is Prefix+"n"+name, and B is Prefix+"b", the name's
// length and the name, so no list's key begins with another's B. A number in a
// key is a count of bytes and then those bytes, big-endian. Other numbers are
// varints.
//
//	H             header: version, node size (signed), compress depth, nodes,
//	              elements in nodes, last node id given out, and for the head and
//	              then the tail: its node's id, epoch, first slot, stale slots
//	B "d" id      node: a codec byte, then the length and bytes of each element
//	B "l" id      link: for the head side and then the tail side, the neighbour's
//	              id and the elements popped; then the live elements, their packed
//	              size, the node's stored size, and 1 if it is meant to be compressed
//	B "s" number  slot at the head: epoch, then the element
//	B "t" number  slot at the tail
//
// Links lie apart from nodes so that a walk reads few blocks, and the keys
// that change most sort last so that flushed tables overlap little.

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"

	"github.com/klauspost/compress/s2"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/listkey"
)

const (
	formatVersion = 1
	headerPrefix  = listkey.HeaderPrefix

	maxSetting   = 1<<16 - 1
	maxNodeBytes = 64 << 10 // unless the node holds one element
	maxSlots     = maxNodeBytes
)

// kind tells a list's keys apart.
type kind byte

const (
	kindNode kind = 'd'
	kindLink kind = 'l'
	kindSlot kind = 's' // plus the End
)

// The first byte of a stored node. S2 extends Snappy with matches of any
// length, which repetitive elements need.
const (
	codecPlain = iota
	codecS2
)

// keys makes the keys of one list.
type keys struct{ header, body []byte }

func newKeys(name string) keys {
	const suffix = 10 // room for the kind and the number that at appends
	return keys{header: listkey.Header(name), body: listkey.Body(name, suffix)}
}

// at returns a key that is good until the next call.
func (k *keys) at(what kind, number uint64) []byte {
	n := (bits.Len64(number) + 7) / 8
	key := append(k.body, byte(what), byte(n))
	for n--; n >= 0; n-- {
		key = append(key, byte(number>>(8*n)))
	}
	return key
}

func (k *keys) slot(end End, i int) []byte { return k.at(kindSlot+kind(end), uint64(i)) }

type settings struct{ nodeSize, depth int }

func (s settings) check() error {
	if s.nodeSize < -5 || s.nodeSize == 0 || s.nodeSize > maxSetting {
		return fmt.Errorf("list: node size %d: use -1 to -5 for 4 to 64 KiB, or 1 to %d elements", s.nodeSize, maxSetting)
	}
	if s.depth < 0 || s.depth > maxSetting {
		return fmt.Errorf("list: compress depth %d: use 0 for no compression, or 1 to %d nodes", s.depth, maxSetting)
	}
	return nil
}

// fits reports whether count elements of this packed size may share a node.
func (s settings) fits(count, size int) bool {
	if s.nodeSize < 0 {
		return size <= 2048<<-s.nodeSize
	}
	return count <= s.nodeSize && size <= 8192
}

// packedSize returns the bytes that elems take in a node, each with its varint length.
func packedSize(elems ...[]byte) (size int) {
	for _, e := range elems {
		size += (bits.Len(uint(len(e))|1)+6)/7 + len(e)
	}
	return size
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// decoder reads varints. After a bad one it returns zeros and done is false.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) uint() uint64 {
	v, n := binary.Uvarint(d.rest)
	d.bad = d.bad || n <= 0
	if d.bad {
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) int(limit int) int {
	v := d.uint()
	d.bad = d.bad || v > uint64(limit)
	if d.bad {
		return 0
	}
	return int(v)
}

func (d *decoder) done() bool { return !d.bad && len(d.rest) == 0 }

// maxCount leaves room to add a few counts without overflow.
const maxCount = math.MaxInt / 2

func (s *state) appendHeader(b []byte) []byte {
	b = binary.AppendVarint(append(b, formatVersion), int64(s.nodeSize))
	b = appendNumbers(b, uint64(s.depth), uint64(s.nodes), uint64(s.packed), uint64(s.lastID))
	for end := Head; end <= Tail; end++ {
		e := &s.ends[end]
		b = appendNumbers(b, uint64(s.root.near[end.other()]), e.epoch, uint64(e.first), uint64(e.stale))
	}
	return b
}

func (s *state) parseHeader(b []byte) bool {
	if len(b) == 0 || b[0] != formatVersion {
		return false
	}
	d := decoder{rest: b[1:]}
	zigzag := d.int(2 * maxSetting)
	s.settings = settings{nodeSize: zigzag>>1 ^ -(zigzag & 1), depth: d.int(maxSetting)}
	s.nodes = d.int(maxCount)
	s.packed = d.int(maxCount)
	s.lastID = nodeID(d.uint())
	for end := Head; end <= Tail; end++ {
		s.root.near[end.other()] = nodeID(d.uint())
		s.ends[end] = loose{epoch: d.uint(), first: d.int(maxSlots), stale: d.int(maxSlots)}
	}
	return d.done() && s.check() == nil && s.nodes <= s.packed && s.lastID < math.MaxInt64
}

func (n *node) appendLink(b []byte) []byte {
	for side := range n.near {
		b = appendNumbers(b, uint64(n.near[side]), uint64(n.popped[side]))
	}
	b = appendNumbers(b, uint64(n.count), uint64(n.size), uint64(n.stored))
	if n.deep {
		return append(b, 1)
	}
	return append(b, 0)
}

func (n *node) parseLink(b []byte) bool {
	d := decoder{rest: b}
	for side := range n.near {
		n.near[side] = nodeID(d.uint())
		n.popped[side] = d.int(maxSlots)
	}
	n.count = d.int(maxSlots)
	n.size = d.int(db.MaxValueSize)
	n.stored = d.int(db.MaxValueSize)
	n.deep = d.int(1) == 1
	return d.done() && n.count > 0
}

// appendNode encodes elems, compressed if that is asked for and saves space.
func appendNode(b []byte, elems [][]byte, compress bool) []byte {
	start := len(b)
	b = append(b, codecPlain)
	for _, e := range elems {
		b = append(binary.AppendUvarint(b, uint64(len(e))), e...)
	}
	if !compress {
		return b
	}
	// Compress into b's spare room, then move the result over the plain bytes.
	size := len(b) - start - 1
	b = append(b, make([]byte, s2.MaxEncodedLen(size))...)
	plain := b[start+1:][:size]
	room := b[start+1+size:]
	if small := s2.Encode(room, plain); len(small) < size {
		b[start] = codecS2
		size = copy(plain, small)
	}
	return b[:start+1+size]
}

// parseNode returns the count elements of a stored node, which take no more than
// limit bytes. They may alias b.
func parseNode(b []byte, count, limit int) ([][]byte, bool) {
	if len(b) == 0 || b[0] > codecS2 {
		return nil, false
	}
	d := decoder{rest: b[1:]}
	if b[0] == codecS2 {
		size, err := s2.DecodedLen(d.rest)
		if err != nil || size > limit {
			return nil, false
		}
		d.rest, err = s2.Decode(nil, d.rest)
		if err != nil {
			return nil, false
		}
	}
	elems := make([][]byte, count)
	for i := range elems {
		n := d.int(maxCount)
		if d.bad || n > len(d.rest) {
			return nil, false
		}
		elems[i] = d.rest[:n]
		d.rest = d.rest[n:]
	}
	return elems, d.done()
}
