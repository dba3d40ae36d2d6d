// Package wal reads and writes LevelDB's record log, which holds both the
// write-ahead log and the MANIFEST.
//
// A log is a series of 32 KiB blocks. A record is cut into fragments that do
// not cross blocks, and zeros fill a block's tail if no header fits there.
//
//	fragment: checksum (4 bytes) | length (2) | type (1) | payload
//
// The checksum is a CRC-32C of the type and payload. Zeros may follow the last
// record.
package wal

import "github.com/dashkv/dashkv/internal/crc"

const (
	blockSize  = 32 << 10
	headerSize = 7
)

type fragmentType uint8

const (
	unwritten fragmentType = iota
	whole
	first
	middle
	last
)

// typeCRC holds the checksum of each type byte, which saves a call for every fragment.
var typeCRC = func() (sums [last + 1]crc.CRC) {
	for t := range sums {
		sums[t] = crc.CRC(0).Add([]byte{byte(t)})
	}
	return sums
}()

func checksum(t fragmentType, payload []byte) uint32 { return typeCRC[t].Add(payload).Stored() }
