package bench

import (
	"bytes"
	"errors"

	"github.com/golang/snappy"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/dashkv/dashkv/internal/crc"
)

// These workloads time the libraries that tables use, on one block of values.
// With a million for num they handle as many bytes as db_bench's do.
const codecBlock = 4096

func checksum(t *thread) error {
	block := t.values.Next(codecBlock)
	for t.more(max(1, t.Num/8)) {
		crc.CRC(0).Add(block)
	}
	t.bytes = t.ops * codecBlock
	t.note("block", codecBlock, "bytes")
	return nil
}

// A codec's functions may reuse the memory of dst.
type codec struct {
	encode func(dst, block []byte) []byte
	decode func(dst, stored []byte) ([]byte, error)
}

var snappyCodec = codec{s2.EncodeSnappy, snappy.Decode}

func snappyCompress(t *thread) error   { return snappyCodec.compress(t) }
func snappyUncompress(t *thread) error { return snappyCodec.uncompress(t) }
func zstdCompress(t *thread) error     { return withZstd(t, codec.compress) }
func zstdUncompress(t *thread) error   { return withZstd(t, codec.uncompress) }

func withZstd(t *thread, run func(codec, *thread) error) (err error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithEncoderConcurrency(1),
		zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(t.ZstdLevel)))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, encoder.Close()) }()
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer decoder.Close()
	return run(codec{
		encode: func(dst, block []byte) []byte { return encoder.EncodeAll(block, dst[:0]) },
		decode: func(dst, stored []byte) ([]byte, error) { return decoder.DecodeAll(stored, dst[:0]) },
	}, t)
}

func (c codec) compress(t *thread) error {
	block := t.values.Next(codecBlock)
	stored := c.encode(nil, block)
	t.restart()
	for t.more(max(1, t.Num/4)) {
		stored = c.encode(stored[:cap(stored)], block)
	}
	t.finish()
	t.bytes = t.ops * codecBlock
	t.note("output", 100*float64(len(stored))/codecBlock, "%")
	return nil
}

func (c codec) uncompress(t *thread) (err error) {
	block := t.values.Next(codecBlock)
	stored := c.encode(nil, block)
	decoded := make([]byte, codecBlock)
	t.restart()
	for err == nil && t.more(max(1, t.Num/4)) {
		decoded, err = c.decode(decoded, stored)
	}
	t.finish()
	t.bytes = t.ops * codecBlock
	if err == nil && !bytes.Equal(decoded, block) {
		return errors.New("the block did not come back the same")
	}
	return err
}
