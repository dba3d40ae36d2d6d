package sstable

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/dashkv/dashkv/internal/crc"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs"
)

// maxGuessed is the largest block that is found right after a damaged one.
const maxGuessed = 64 << 10

// salvage reads a table that has no usable index. A block ends where the bytes
// since its start are followed by their checksum. After a damaged block, every
// offset that looks like a start is tried, within a budget that keeps the
// search linear.
func (v *verifier) salvage() error {
	var head [blockTrailerSize + 2]byte
	if v.size >= footerSize {
		var tail [8]byte
		if err := v.note(v.readFull(tail[:], v.size-8)); err != nil {
			return err
		}
		if s := string(tail[:]); s == "\xf7\xcf\xf4\x85\xb7\x41\xe2\x88" || s == "\xf0\x9f\xaa\xb3\xf0\x9f\xaa\xb3" {
			return fmt.Errorf("%s is a table of RocksDB or Pebble: %w", v.name, errors.ErrUnsupported)
		}
	}
	in := bufio.NewReader(nil)
	budget := 256<<20 + 32*v.size
	lost := func(from, to int64) { v.fault(from, fmt.Sprintf("%d bytes hold no readable block", to-from)) }
	end := int64(0) // of the last block found
	for at := end; at+int64(len(head)) < v.size && budget > 0; at = max(at+1, end) {
		limit := min(v.size-at, maxBlockSize)
		if at > end {
			err := v.readFull(head[:], max(0, at-blockTrailerSize))
			if err != nil && !errors.Is(err, files.ErrCorrupt) {
				return err
			}
			limit = min(limit, maxGuessed)
			if err != nil || Codec(head[0]) > Deflate || head[5]|head[6] == 0 {
				continue
			}
		}
		in.Reset(io.NewSectionReader(v.source, at, limit))
		n, found, err := blockLength(in)
		budget -= n
		if err != nil {
			return err
		} else if !found {
			continue
		}
		if at > end {
			lost(end, at)
		}
		end = at + n
		if err := v.takeIfData(handle{at, n - blockTrailerSize}); err != nil {
			return err
		}
	}
	if v.size-end > footerSize {
		lost(end, v.size)
	}
	v.Misordered = false // a block that was out of order may have been no data block
	return nil
}

// blockLength reads up to the end of the first block trailer that fits.
func blockLength(in io.ByteReader) (n int64, found bool, err error) {
	table := crc32.MakeTable(crc32.Castagnoli)
	sum, stored := ^uint32(0), uint32(0) // stored is the last four bytes, and sum covers those before
	for ; ; n++ {
		next, err := in.ReadByte()
		if errors.Is(err, io.EOF) || errors.Is(err, vfs.ErrFault) {
			return n, false, nil
		} else if err != nil {
			return n, false, err
		}
		tag := byte(stored)
		stored = stored>>8 | uint32(next)<<24
		if n < 4 {
			continue
		}
		sum = table[byte(sum)^tag] ^ sum>>8
		if Codec(tag) <= Deflate && crc.CRC(^sum).Stored() == stored {
			return n + 1, true, nil
		}
	}
}

// takeIfData passes over the blocks that follow the data. Of those only the
// index reads like data: its values are the handles of all blocks from the first.
func (v *verifier) takeIfData(h handle) error {
	contents, err := v.dataBlock(h)
	if errors.Is(err, files.ErrCorrupt) {
		return nil
	} else if err != nil {
		return err
	}
	isIndex, next := true, int64(0)
	walk(contents, false, func(e *keys.Entry) {
		block, rest, ok := cutHandle(e.Value)
		isIndex = isIndex && ok && len(rest) == 0 && block.offset == next && block.size < h.offset-next
		next += block.size + blockTrailerSize
	})
	if isIndex {
		return nil
	}
	return v.take(contents, func(*keys.Entry) {})
}
