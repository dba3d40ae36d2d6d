package manifest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
)

// A record is a series of fields, each a varint tag and its data.
const (
	tagComparer       = 1
	tagLog            = 2
	tagNextFile       = 3
	tagLastSeq        = 4
	tagCompactPointer = 5
	tagRemoved        = 6
	tagAdded          = 7
	tagPrevLog        = 9
)

// maxStoredLevel is above Levels, because goleveldb adds levels as it needs them.
const maxStoredLevel = 63

// errUnknownTag reports a field that LevelDB does not have.
var errUnknownTag = errors.New("unknown field")

// Edit is one record: a change to the state. A nil field changes nothing.
type Edit struct {
	Comparer *string
	Log      *files.Num // logs below this one are obsolete
	PrevLog  *files.Num // but for this one, in old versions of LevelDB
	NextFile *files.Num
	LastSeq  *keys.SeqNum
	Removed  []Placed // applied first; of each table only Num is set
	Added    []Placed
}

// Placed is a table and its level.
type Placed struct {
	Level int
	*Table
}

// Place pairs each table with level.
func Place(level int, tables []*Table) (placed []Placed) {
	for _, t := range tables {
		placed = append(placed, Placed{level, t})
	}
	return placed
}

func appendInts(dst []byte, values ...uint64) []byte {
	for _, v := range values {
		dst = binary.AppendUvarint(dst, v)
	}
	return dst
}

func appendCounter[T ~uint64](dst []byte, tag uint64, v *T) []byte {
	if v == nil {
		return dst
	}
	return appendInts(dst, tag, uint64(*v))
}

// Encode returns the record.
func (e *Edit) Encode() (p []byte) {
	if e.Comparer != nil {
		p = append(appendInts(p, tagComparer, uint64(len(*e.Comparer))), *e.Comparer...)
	}
	p = appendCounter(p, tagLog, e.Log)
	p = appendCounter(p, tagPrevLog, e.PrevLog)
	p = appendCounter(p, tagNextFile, e.NextFile)
	p = appendCounter(p, tagLastSeq, e.LastSeq)
	for _, t := range e.Removed {
		p = appendInts(p, tagRemoved, uint64(t.Level), uint64(t.Num))
	}
	for _, t := range e.Added {
		p = appendInts(p, tagAdded, uint64(t.Level), uint64(t.Num), uint64(t.Size))
		for _, b := range []Bound{t.Smallest, t.Largest} {
			p = append(appendInts(p, uint64(len(b.Key)+keys.TrailerSize)), b.Key...)
			p = binary.LittleEndian.AppendUint64(p, uint64(b.Trailer))
		}
	}
	return p
}

// DecodeEdit parses a record. The result shares no memory with it.
func DecodeEdit(record []byte) (*Edit, error) {
	e, d := new(Edit), decoder{rest: record}
	for len(d.rest) > 0 {
		switch tag := d.int(math.MaxUint32); tag {
		case tagComparer:
			e.Comparer = new(string(d.bytes()))
		case tagLog:
			e.Log = new(d.num())
		case tagPrevLog:
			e.PrevLog = new(d.num())
		case tagNextFile:
			e.NextFile = new(d.num())
		case tagLastSeq:
			e.LastSeq = new(keys.SeqNum(d.int(uint64(keys.MaxSeq))))
		case tagCompactPointer:
			d.level()
			d.bytes()
		case tagRemoved:
			e.Removed = append(e.Removed, Placed{d.level(), &Table{Num: d.num()}})
		case tagAdded:
			e.Added = append(e.Added, Placed{d.level(),
				&Table{Num: d.num(), Size: int64(d.int(1 << 50)), Smallest: d.bound(), Largest: d.bound()}})
		default:
			if !d.bad {
				return nil, fmt.Errorf("%w %d", errUnknownTag, tag)
			}
		}
	}
	if d.bad {
		return nil, errors.New("malformed edit")
	}
	return e, nil
}

// decoder turns bad at the first malformed field, and gives zeros from then on.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) fail() { d.rest, d.bad = nil, true }

func (d *decoder) int(limit uint64) uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 || v > limit {
		d.fail()
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) level() int     { return int(d.int(maxStoredLevel)) }
func (d *decoder) num() files.Num { return files.Num(d.int(1 << 62)) }

func (d *decoder) bytes() []byte {
	s, rest, ok := batch.Cut(d.rest)
	d.rest = rest
	if !ok {
		d.fail()
	}
	return s
}

func (d *decoder) bound() Bound {
	s := d.bytes()
	n := len(s) - keys.TrailerSize
	if n < 0 {
		d.fail()
		return Bound{}
	}
	return Bound{bytes.Clone(s[:n]), keys.Trailer(binary.LittleEndian.Uint64(s[n:]))}
}
