package raftlog

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
)

// The keys of a store. docs/formats.md describes what they hold.
const (
	formatKey    = "raft/format"
	entryPrefix  = "raft/log/"
	stablePrefix = "raft/stable/"

	formatVersion = "1"
	entryKeySize  = len(entryPrefix) + 8
)

// An entry's value starts with its type, its term, the seconds and nanoseconds
// of AppendedAt, and the length of Data. Data and Extensions follow.
const (
	termAt     = 1
	secondsAt  = termAt + 8
	nanosAt    = secondsAt + 8
	dataSizeAt = nanosAt + 4
	headerSize = dataSizeAt + 4
)

// entryKey returns the key of the entry at index. Keys sort as their indexes do.
func entryKey(index uint64) []byte {
	var key [entryKeySize]byte
	copy(key[:], entryPrefix)
	binary.BigEndian.PutUint64(key[len(entryPrefix):], index)
	return key[:]
}

// indexOf is the inverse of entryKey.
func indexOf(key []byte) (uint64, error) {
	if len(key) != entryKeySize {
		return 0, fmt.Errorf("raft log: %w: key %q names no entry", db.ErrCorrupt, key)
	}
	return binary.BigEndian.Uint64(key[len(entryPrefix):]), nil
}

func appendStableKey(dst, key []byte) []byte {
	return append(append(dst, stablePrefix...), key...)
}

func appendEntry(dst []byte, e *raft.Log) []byte {
	dst = append(dst, byte(e.Type))
	dst = binary.LittleEndian.AppendUint64(dst, e.Term)
	dst = binary.LittleEndian.AppendUint64(dst, uint64(e.AppendedAt.Unix()))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(e.AppendedAt.Nanosecond()))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(e.Data)))
	dst = append(dst, e.Data...)
	return append(dst, e.Extensions...)
}

// decodeEntry sets every field of e, whose slices then point into value.
func decodeEntry(index uint64, value []byte, e *raft.Log) error {
	if len(value) < headerSize {
		return fmt.Errorf("raft log: %w: entry %d has no whole header", db.ErrCorrupt, index)
	}
	body := value[headerSize:]
	size := binary.LittleEndian.Uint32(value[dataSizeAt:])
	if uint64(size) > uint64(len(body)) {
		return fmt.Errorf("raft log: %w: entry %d is cut short", db.ErrCorrupt, index)
	}
	seconds := int64(binary.LittleEndian.Uint64(value[secondsAt:]))
	nanos := int64(binary.LittleEndian.Uint32(value[nanosAt:]))
	*e = raft.Log{
		Index:      index,
		Term:       binary.LittleEndian.Uint64(value[termAt:]),
		Type:       raft.LogType(value[0]),
		Data:       nilIfEmpty(body[:size:size]),
		Extensions: nilIfEmpty(body[size:]),
		AppendedAt: time.Unix(seconds, nanos).UTC(),
	}
	return nil
}

func nilIfEmpty(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	return b
}
