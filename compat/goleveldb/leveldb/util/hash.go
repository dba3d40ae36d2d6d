package util

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"
)

// Hash is the hash that LevelDB's Bloom filters are defined by.
func Hash(data []byte, seed uint32) uint32 {
	const multiplier = 0xc6a4a793
	mix := func(h, word uint32, shift int) uint32 {
		h = (h + word) * multiplier
		return h ^ h>>shift
	}
	h := seed ^ uint32(len(data))*multiplier
	for ; len(data) >= 4; data = data[4:] {
		h = mix(h, binary.LittleEndian.Uint32(data), 16)
	}
	if len(data) == 0 {
		return h
	}
	var tail [4]byte
	copy(tail[:], data)
	return mix(h, binary.LittleEndian.Uint32(tail[:]), 24)
}

// CRC is a running CRC-32C.
type CRC uint32

// NewCRC returns the checksum of b.
func NewCRC(b []byte) CRC { return CRC(0).Update(b) }

// Update returns the checksum with b appended to the data.
func (c CRC) Update(b []byte) CRC {
	return CRC(crc32.Update(uint32(c), crc32.MakeTable(crc32.Castagnoli), b))
}

// Value returns the checksum in the masked form that LevelDB's files hold.
func (c CRC) Value() uint32 { return bits.RotateLeft32(uint32(c), -15) + 0xa282ead8 }
