package replica

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/crc"
)

// formatVersion is the version of all that a node stores or sends: log entries,
// snapshots and both of its databases. docs/formats.md describes them.
const formatVersion = 1

// logIndex is the position of an entry in raft's log.
type logIndex uint64

// millis is a time since 1970, or a TTL, in milliseconds. A deadline of zero means none.
type millis int64

// maxMillis is the latest deadline that db stores. The sum of two does not overflow.
const maxMillis millis = 1 << 52 * 1000

// toMillis clamps t to the range from zero to maxMillis.
func toMillis(t time.Time) millis {
	if t.Unix() >= int64(maxMillis/1000) {
		return maxMillis
	}
	if t.Unix() < 0 {
		return 0
	}
	return millis(t.UnixMilli())
}

// deadline returns m as a time, or the zero time if m is no deadline.
func (m millis) deadline() time.Time {
	if m == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(m))
}

// opKind says what an op does. The values are stored in the log.
type opKind byte

const (
	opPut      opKind = 1
	opPutTTL   opKind = 2
	opPutUntil opKind = 3
	opDelete   opKind = 4

	// A condition can only be a command's first op. If it is false, the command does nothing.
	opIfEqual  opKind = 5
	opIfAbsent opKind = 6

	// Each of these must be a command's only op.
	opExpire      opKind = 7
	opPersist     opKind = 8
	opDeleteRange opKind = 9 // up to the key in value, or to the end if that is empty
)

// An op is one step of a command. A command is the ops of one call to a Node, and
// is applied atomically.
type op struct {
	kind       opKind
	key, value []byte
	time       millis // a TTL or a deadline, by kind
}

// An entry is the data of one entry of raft's log: the time on the leader's clock,
// and any number of commands.
type entry struct {
	time     millis
	commands [][]op
}

const (
	entryHeaderSize = 1 + 8
	checksumSize    = 4
)

// appendField appends field's length and then its bytes.
func appendField(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// cutField splits off what appendField appended.
func cutField(data []byte) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return nil, nil, false
	}
	return data[n:][:size], data[n:][size:], true
}

// encodeCommand checks a caller's ops and returns their encoding, which is a copy.
func encodeCommand(ops []op) ([]byte, error) {
	const overhead = 1 + 2*binary.MaxVarintLen32 + binary.MaxVarintLen64
	size := 0
	for _, o := range ops {
		if len(o.key) == 0 {
			return nil, ErrEmptyKey
		}
		size += len(o.key) + len(o.value)
		if size > MaxWriteSize {
			return nil, fmt.Errorf("write is %w: the limit is MaxWriteSize, %d bytes", db.ErrTooLarge, MaxWriteSize)
		}
	}
	data := make([]byte, 0, size+len(ops)*overhead)
	for _, o := range ops {
		data = append(data, byte(o.kind))
		data = appendField(data, o.key)
		data = appendField(data, o.value)
		data = binary.AppendUvarint(data, uint64(o.time))
	}
	return data, nil
}

func encodeEntry(now millis, commands [][]byte) []byte {
	size := entryHeaderSize + checksumSize
	for _, c := range commands {
		size += binary.MaxVarintLen32 + len(c)
	}
	data := append(make([]byte, 0, size), formatVersion)
	data = binary.LittleEndian.AppendUint64(data, uint64(now))
	for _, c := range commands {
		data = appendField(data, c)
	}
	return binary.LittleEndian.AppendUint32(data, crc.CRC(0).Add(data).Stored())
}

// decodeEntry checks the whole entry before it returns any of it, so that no part
// of a bad entry is applied. The ops point into data.
func decodeEntry(data []byte) (entry, error) {
	if len(data) > 0 && data[0] != formatVersion {
		return entry{}, unknownVersion(int(data[0]))
	}
	if len(data) < entryHeaderSize+checksumSize {
		return entry{}, damaged("it is cut short")
	}
	end := len(data) - checksumSize
	if crc.CRC(0).Add(data[:end]).Stored() != binary.LittleEndian.Uint32(data[end:]) {
		return entry{}, damaged("its checksum is wrong")
	}
	now := binary.LittleEndian.Uint64(data[1:])
	if now > uint64(maxMillis) {
		return entry{}, damaged("its time is out of range")
	}
	e := entry{time: millis(now)}
	for rest := data[entryHeaderSize:end]; len(rest) > 0; {
		command, after, ok := cutField(rest)
		if !ok || len(command) == 0 {
			return entry{}, damaged("a command is cut short")
		}
		ops, err := decodeCommand(command)
		if err != nil {
			return entry{}, err
		}
		e.commands = append(e.commands, ops)
		rest = after
	}
	return e, nil
}

func decodeCommand(data []byte) ([]op, error) {
	var ops []op
	for len(data) > 0 {
		kind := opKind(data[0])
		if kind < opPut || kind > opDeleteRange {
			return nil, fmt.Errorf("%w: this release knows no operation %d", errors.ErrUnsupported, kind)
		}
		key, rest, keyOK := cutField(data[1:])
		value, rest, valueOK := cutField(rest)
		at, n := binary.Uvarint(rest)
		if !keyOK || !valueOK || n <= 0 || len(key) == 0 || at > uint64(maxMillis) {
			return nil, damaged("an operation is malformed")
		}
		data = rest[n:]
		conditionNotFirst := kind >= opIfEqual && len(ops) > 0
		notAlone := kind >= opExpire && len(data) > 0
		if conditionNotFirst || notAlone {
			return nil, damaged("an operation is out of place")
		}
		ops = append(ops, op{kind: kind, key: key, value: value, time: millis(at)})
	}
	return ops, nil
}
