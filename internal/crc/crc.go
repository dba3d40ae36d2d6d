// Package crc computes the checksum of log records and table blocks.
package crc

import (
	"hash/crc32"
	"math/bits"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// CRC is a running CRC-32C. The zero value covers no bytes.
type CRC uint32

// Add extends the checksum over p.
func (c CRC) Add(p []byte) CRC { return CRC(crc32.Update(uint32(c), castagnoli, p)) }

// Stored returns the checksum as the files hold it. It is scrambled, because
// the CRC of data that embeds its own CRC is a weak check.
func (c CRC) Stored() uint32 { return bits.RotateLeft32(uint32(c), -15) + 0xa282ead8 }
