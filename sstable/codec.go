package sstable

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/golang/snappy"
	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
)

// Codec is a block compression. A table's properties store these values.
type Codec uint8

// The codecs. Minecraft's LevelDB reads only Plain and the last two.
const (
	Plain Codec = iota
	Snappy
	Zstd
	Zlib
	Deflate
)

// String returns the codec's usual name.
func (c Codec) String() string { return [...]string{"none", "snappy", "zstd", "zlib", "deflate"}[c] }

// tag is the byte that follows a block. Zlib and Zstd share theirs.
func (c Codec) tag() byte {
	if c == Zlib {
		return byte(Zstd)
	}
	return byte(c)
}

func codecOf(tag byte, stored []byte) (Codec, error) {
	switch c := Codec(tag); {
	case c == Zstd && !bytes.HasPrefix(stored, []byte("\x28\xb5\x2f\xfd")):
		return Zlib, nil
	case c == Zlib || c > Deflate:
		return 0, fmt.Errorf("unknown block type %d", tag)
	default:
		return c, nil
	}
}

var (
	zstdEncoder = sync.OnceValues(func() (*zstd.Encoder, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithEncoderConcurrency(2),
			zstd.WithLowerEncoderMem(true), zstd.WithSingleSegment(true), zstd.WithWindowSize(1<<20))
	})
	zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxBlockSize))
	})
)

// compressor keeps the state of a stream codec between blocks.
type compressor struct {
	codec  Codec
	stream interface {
		io.WriteCloser
		Reset(io.Writer)
	}
}

func (c *compressor) append(dst, block []byte) (_ []byte, err error) {
	switch c.codec {
	case Snappy:
		// The same format as golang/snappy's encoder, in two thirds of the time.
		dst = slices.Grow(dst, s2.MaxEncodedLen(len(block)))
		return dst[:len(dst)+len(s2.EncodeSnappy(dst[len(dst):cap(dst)], block))], nil
	case Zstd:
		enc, err := zstdEncoder()
		if err != nil {
			return nil, err
		}
		return enc.EncodeAll(block, dst), nil
	}
	out := bytes.NewBuffer(dst)
	switch {
	case c.stream != nil:
		c.stream.Reset(out)
	case c.codec == Zlib:
		c.stream = zlib.NewWriter(out)
	default:
		stream, err := flate.NewWriter(out, flate.DefaultCompression)
		if err != nil {
			return nil, err
		}
		c.stream = stream
	}
	_, err = c.stream.Write(block)
	err = errors.Join(err, c.stream.Close())
	return out.Bytes(), err
}

var errBlockSize = fmt.Errorf("block claims more than it can hold, or than the limit of %d MiB", maxBlockSize>>20)

// decompress puts a block's contents in the memory that alloc returns. It
// never asks for more than stored could really expand to.
func decompress(codec Codec, stored []byte, alloc func(size int) []byte) (_ []byte, err error) {
	switch codec {
	case Snappy:
		const maxRatio = 22 // three bytes can copy 64
		n, err := snappy.DecodedLen(stored)
		if err != nil || n > maxBlockSize || n/maxRatio > len(stored) {
			return nil, errBlockSize
		}
		return snappy.Decode(alloc(n), stored)
	case Zstd:
		stored, err = unzstd(stored)
	case Zlib, Deflate:
		stored, err = inflate(codec, stored)
	}
	if err != nil {
		return nil, err
	}
	dst := alloc(len(stored))
	copy(dst, stored)
	return dst, nil
}

func unzstd(stored []byte) ([]byte, error) {
	const maxRatio = 32 << 10 // four bytes can repeat one 128 Ki times
	var h zstd.Header
	if err := h.Decode(stored); err != nil {
		return nil, err
	}
	if h.FrameContentSize/maxRatio > uint64(len(stored)) {
		return nil, errBlockSize
	}
	dec, err := zstdDecoder()
	if err != nil {
		return nil, err
	}
	return dec.DecodeAll(stored, nil)
}

func inflate(codec Codec, stored []byte) (_ []byte, err error) {
	var r io.ReadCloser
	if codec == Deflate {
		r = flate.NewReader(bytes.NewReader(stored))
	} else {
		r, err = zlib.NewReader(bytes.NewReader(stored))
	}
	if err != nil {
		return nil, err
	}
	out, err := io.ReadAll(io.LimitReader(r, maxBlockSize+1))
	if len(out) > maxBlockSize {
		return nil, errBlockSize
	}
	return out, errors.Join(err, r.Close())
}
