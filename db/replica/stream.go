package replica

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"slices"

	"github.com/dashkv/dashkv/internal/crc"
)

// A snapshot is sent as streamMagic, the version, the pairs in order, and a
// checksum. A pair is a header, its key and its value. The first pair is the
// progress record, under the empty key. A second empty key ends the pairs.
const (
	streamMagic    = "dashkv snapshot "
	pairHeaderSize = 4 + 4 + 8 // the lengths of the key and the value, and the deadline
	streamBuffer   = 256 << 10
)

// streamSize returns the bytes that writeStream will write, which raft must know first.
func streamSize(pairs iter.Seq2[Pair, error]) (int64, error) {
	size := int64(len(streamMagic) + 1 + pairHeaderSize + checksumSize)
	for p, err := range pairs {
		if err != nil {
			return 0, err
		}
		size += int64(pairHeaderSize + len(p.Key) + len(p.Value))
	}
	return size, nil
}

func writeStream(w io.Writer, pairs iter.Seq2[Pair, error]) error {
	var sum crc.CRC
	buf := append([]byte(streamMagic), formatVersion)
	for p, err := range pairs {
		if err != nil {
			return err
		}
		buf = binary.LittleEndian.AppendUint32(buf, uint32(len(p.Key)))
		buf = binary.LittleEndian.AppendUint32(buf, uint32(len(p.Value)))
		buf = binary.LittleEndian.AppendUint64(buf, uint64(toMillis(p.Deadline)))
		buf = append(append(buf, p.Key...), p.Value...)
		if len(buf) >= streamBuffer {
			if _, err := w.Write(buf); err != nil {
				return err
			}
			sum = sum.Add(buf)
			buf = buf[:0]
		}
	}
	buf = append(buf, make([]byte, pairHeaderSize)...)
	buf = binary.LittleEndian.AppendUint32(buf, sum.Add(buf).Stored())
	_, err := w.Write(buf)
	return err
}

// readStream iterates over a snapshot's pairs. The checksum comes last, so no pair
// can be trusted until the iteration has ended without an error.
func readStream(r io.Reader) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		s := streamReader{r: bufio.NewReaderSize(r, streamBuffer)}
		if err := s.each(yield); err != nil {
			yield(Pair{}, err)
		}
	}
}

type streamReader struct {
	r   *bufio.Reader
	buf []byte
	sum crc.CRC
}

// read returns n bytes, which are good until the next call.
func (s *streamReader) read(n int) ([]byte, error) {
	s.buf = slices.Grow(s.buf[:0], n)[:n]
	_, err := io.ReadFull(s.r, s.buf)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = damaged("it is cut short")
	}
	s.sum = s.sum.Add(s.buf)
	return s.buf, err
}

func (s *streamReader) each(yield func(Pair, error) bool) error {
	start, err := s.read(len(streamMagic) + 1)
	if err != nil {
		return err
	}
	if string(start[:len(streamMagic)]) != streamMagic {
		return damaged("it does not start as a snapshot does")
	}
	if version := start[len(streamMagic)]; version != formatVersion {
		return unknownVersion(int(version))
	}
	var last []byte
	for first := true; ; first = false {
		p, err := s.pair()
		switch {
		case err != nil:
			return err
		case !first && len(p.Key) == 0:
			return s.end()
		case !first && string(p.Key) <= string(last):
			return damaged("its keys are out of order")
		}
		last = append(last[:0], p.Key...)
		if !yield(p, nil) {
			return nil
		}
	}
}

func (s *streamReader) pair() (Pair, error) {
	header, err := s.read(pairHeaderSize)
	if err != nil {
		return Pair{}, err
	}
	keySize := int64(binary.LittleEndian.Uint32(header))
	valueSize := int64(binary.LittleEndian.Uint32(header[4:]))
	deadline := binary.LittleEndian.Uint64(header[8:])
	if keySize+valueSize > MaxWriteSize || deadline > uint64(maxMillis) {
		return Pair{}, damaged("a pair's header is out of range")
	}
	data, err := s.read(int(keySize + valueSize))
	return Pair{Key: data[:keySize], Value: data[keySize:], Deadline: millis(deadline).deadline()}, err
}

// end checks the checksum, and that nothing follows it.
func (s *streamReader) end() error {
	want := s.sum.Stored()
	got, err := s.read(checksumSize)
	if err != nil {
		return err
	}
	if binary.LittleEndian.Uint32(got) != want {
		return damaged("its checksum is wrong")
	}
	_, err = s.r.ReadByte()
	switch {
	case err == nil:
		return damaged("bytes follow its end")
	case errors.Is(err, io.EOF):
		return nil
	}
	return err
}
