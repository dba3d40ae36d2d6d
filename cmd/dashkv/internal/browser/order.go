package browser

import (
	"bytes"
	"cmp"
	"encoding/binary"
)

// IndexedDBOrder is the name that an IndexedDB database records for the order of its keys.
const IndexedDBOrder = "idb_cmp1"

// prefix starts every key of an IndexedDB database. Zero ids mark bookkeeping:
// of the whole if database is zero, and of one database if only store is.
type prefix struct{ database, store, index uint64 }

// The index ids that are not indexes.
const (
	recordsIndex = 1
	blobsIndex   = 3  // lists each record's files
	firstIndex   = 30 // that a page makes
)

// The byte that follows a prefix of bookkeeping.
const (
	metaScopes       = 50  // of the whole: transactions under way
	metaFreeDatabase = 100 // of the whole
	metaDatabaseName = 201 // of the whole

	metaStore     = 50
	metaIndex     = 100
	metaFreeStore = 150
	metaFreeIndex = 151
	metaStoreName = 200
	metaIndexName = 201
)

// prefix reads a byte that packs the sizes of three ids, and then those.
func (in *input) prefix() prefix {
	sizes := in.byte()
	return prefix{in.fixed(sizes>>5 + 1), in.fixed(sizes>>2&7 + 1), in.fixed(sizes&3 + 1)}
}

// key returns the prefix, followed by rest. Like Chromium it takes the fewest bytes.
func (p prefix) key(rest ...byte) []byte {
	key := []byte{0}
	add := func(id uint64, shift int) {
		digits := bytes.TrimRight(binary.LittleEndian.AppendUint64(nil, id), "\x00")
		if id == 0 {
			digits = []byte{0}
		}
		key[0] |= byte(len(digits)-1) << shift
		key = append(key, digits...)
	}
	add(p.database, 5)
	add(p.store, 2)
	add(p.index, 0)
	return append(key, rest...)
}

// The types of a page's key, as stored.
const (
	keyAfterAll  = 0 // only as a bound
	keyString    = 1
	keyDate      = 2
	keyNumber    = 3
	keyArray     = 4
	keyBeforeAll = 5 // only as a bound
	keyBinary    = 6
)

// keyRank gives the order of the types.
var keyRank = [256]int{keyBeforeAll: 1, keyNumber: 2, keyDate: 3, keyString: 4, keyBinary: 5, keyArray: 6, keyAfterAll: 7}

// maxDepth bounds the recursion into arrays and objects. Chromium allows a key as many levels.
const maxDepth = 2000

// CompareIndexedDB is the order idb_cmp1. It calls some different bytes equal,
// such as the keys 0 and -0.
//
// It also orders what Chromium never stores, since a user may type any bound: a
// key that is cut short comes before the keys that go on from there.
func CompareIndexedDB(a, b []byte) int {
	c := comparison{a: input{rest: a}, b: input{rest: b}}
	pa, pb := c.a.prefix(), c.b.prefix()
	c.settle(cmp.Or(cmp.Compare(pa.database, pb.database), cmp.Compare(pa.store, pb.store), cmp.Compare(pa.index, pb.index)))
	switch {
	case c.over:
	case pa.database == 0:
		c.globalMetadata()
	case pa.store == 0:
		c.databaseMetadata()
	case pa.index < firstIndex:
		c.key(0)
	default:
		c.indexEntry()
	}
	return cmp.Or(c.result, bytes.Compare(c.a.rest, c.b.rest))
}

// comparison reads two keys field by field, until a field differs or is cut short.
type comparison struct {
	a, b   input
	result int
	over   bool
}

// settle takes the order of the fields that were just read.
func (c *comparison) settle(order int) {
	switch {
	case c.over:
		return
	case c.a.bad && c.b.bad:
		c.result = 0
	case c.a.bad:
		c.result = -1
	case c.b.bad:
		c.result = 1
	default:
		c.result = order
	}
	c.over = c.result != 0 || c.a.bad
}

func (c *comparison) byte() byte {
	x := c.a.byte()
	c.settle(cmp.Compare(x, c.b.byte()))
	return x
}

func (c *comparison) varint() { c.settle(cmp.Compare(c.a.varint(), c.b.varint())) }

// text compares by code unit, which for big-endian UTF-16 is by byte.
func (c *comparison) text() { c.settle(bytes.Compare(c.a.units(), c.b.units())) }

func (c *comparison) globalMetadata() {
	switch c.byte() {
	case metaFreeDatabase:
		c.varint()
	case metaDatabaseName:
		c.text() // the origin
		c.text()
	}
}

func (c *comparison) databaseMetadata() {
	switch c.byte() {
	case metaStore, metaFreeStore:
		c.varint()
	case metaIndex, metaFreeIndex:
		c.varint()
		c.varint()
	case metaStoreName:
		c.text()
	case metaIndexName:
		c.varint()
		c.text()
	}
}

// key compares two keys of a page.
func (c *comparison) key(depth int) {
	if depth > maxDepth {
		c.a.fail()
		c.b.fail()
	}
	kind := c.a.byte()
	other := c.b.byte()
	c.settle(cmp.Or(cmp.Compare(keyRank[kind], keyRank[other]), cmp.Compare(kind, other)))
	if c.over {
		return
	}
	switch kind {
	case keyNumber, keyDate:
		c.settle(cmp.Compare(c.a.float(), c.b.float()))
	case keyString:
		c.text()
	case keyBinary:
		c.settle(bytes.Compare(c.a.sized(), c.b.sized()))
	case keyArray:
		na, nb := c.a.varint(), c.b.varint()
		c.settle(0)
		for n := min(na, nb); n > 0 && !c.over; n-- {
			c.key(depth + 1)
		}
		c.settle(cmp.Compare(na, nb))
	}
}

// indexEntry compares the indexed key, then the record's key, and last a
// sequence number that is stored between them and is now always zero.
func (c *comparison) indexEntry() {
	c.key(0)
	na, nb := c.a.varint(), c.b.varint()
	c.settle(0)
	c.key(0)
	c.settle(cmp.Compare(na, nb))
}
