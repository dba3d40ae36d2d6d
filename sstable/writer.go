package sstable

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/dashkv/dashkv/internal/crc"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/vfs"
)

const (
	// A search decodes entries from a restart on. With LevelDB's 16, a seek takes
	// about 6% longer.
	restartInterval = 8
	// Writes of this size, aligned, let the system cache the file in large pages.
	writeSize = 256 << 10
	// Yielding after this many entries keeps the worst Put at a few milliseconds.
	yieldEvery = 1024
)

// WriterOptions shapes a table.
type WriterOptions struct {
	Order keys.Order
	// BlockSize bounds a data block together with its page header, unless one
	// entry is larger.
	BlockSize int
	BloomBits int // per key; zero for no filter
	// SparseFilter is for a table that many lookups pass by. Its filter is 60%
	// larger and sets fewer bits, so it says no sooner and more often.
	SparseFilter bool
	Codec        Codec
	// Yield, if set, is called every thousand entries or so, to let others run.
	Yield func()
}

// filterShape returns the bits of filter for each key, and how many a key sets.
func (o *WriterOptions) filterShape() (bitsPerKey, probes int) {
	bitsPerKey = o.BloomBits
	probes = int(float64(o.BloomBits) * math.Ln2)
	if o.SparseFilter {
		bitsPerKey = bitsPerKey * 8 / 5
		probes = bitsPerKey / 4
	}
	return bitsPerKey, min(maxProbes, max(1, probes))
}

// Writer writes tables, one after another. The zero Writer needs a Reset.
type Writer struct {
	opts       WriterOptions
	file       vfs.Writer
	written    int64
	out        []byte // blocks that are not yet written
	data       blockBuilder
	index      blockBuilder
	blocks     int           // of data, that are finished
	filter     filterBuilder // until the table is large
	hashes     []lineHash
	compressor compressor
	props      Properties
	expiry     []Expiry
	last       keys.Entry // without its value
	scratch    []byte
}

// Reset starts a table in file, which stays the caller's to sync and close.
func (w *Writer) Reset(file vfs.Writer, opts WriterOptions) {
	if opts.Yield == nil {
		opts.Yield = func() {}
	}
	w.data.finish()
	w.index.finish()
	w.filter = filterBuilder{keys: w.filter.keys[:0]}
	w.blocks = 0
	w.hashes = w.hashes[:0]
	if w.compressor.codec != opts.Codec {
		w.compressor = compressor{codec: opts.Codec}
	}
	w.opts = opts
	w.file = file
	w.written = 0
	w.out = w.out[:0]
	w.expiry = w.expiry[:0]
	w.props = Properties{Codec: opts.Codec, MinSeq: keys.MaxSeq}
}

// Size returns the bytes of the blocks finished so far.
func (w *Writer) Size() int64 { return w.written + int64(len(w.out)) }

// Footprint returns about how many bytes its buffers take.
func (w *Writer) Footprint() int {
	return cap(w.out) + cap(w.data.buf) + cap(w.index.buf) + cap(w.filter.keys) + cap(w.scratch) +
		4*cap(w.hashes) + 16*cap(w.expiry)
}

// Last returns the key and trailer last added, good until the next Add.
func (w *Writer) Last() *keys.Entry { return &w.last }

// errOrder reports an entry that does not follow the one before it.
var errOrder = errors.New("keys are out of order")

// Add appends an entry.
func (w *Writer) Add(e *keys.Entry) error {
	last := w.last.Key
	shared := keys.SharedLen(last, e.Key)
	sameKey := shared == len(last) && shared == len(e.Key) && w.props.Entries > 0
	var ascends bool
	switch {
	case sameKey:
		ascends = e.Trailer < w.last.Trailer
	case w.opts.Order != nil:
		ascends = w.props.Entries == 0 || w.opts.Order(last, e.Key) < 0
	default:
		ascends = w.props.Entries == 0 || shared == len(last) || shared < len(e.Key) && last[shared] < e.Key[shared]
	}
	if !ascends {
		return fmt.Errorf("%w: %.64q follows %.64q", errOrder, e.Key, last)
	}
	size := e.Size()
	if len(w.data.buf) > 0 && w.data.sizeWith(int(size))+pagemem.HeaderSize > w.opts.BlockSize {
		if err := w.finishBlock(e.Key, shared); err != nil {
			return err
		}
	}
	var trailer [keys.TrailerSize]byte
	binary.LittleEndian.PutUint64(trailer[:], uint64(e.Trailer))
	w.data.add(shared, e.Key, trailer[:], e.Value, restartInterval)
	w.last.Key = append(last[:shared], e.Key[shared:]...)
	w.last.Trailer = e.Trailer
	if w.opts.BloomBits > 0 && !sameKey {
		w.hashes = append(w.hashes, hashForLines(e.Key))
		if !w.large() {
			w.filter.add(e.Key, shared)
		}
	}

	p := &w.props
	p.Entries++
	if p.Entries%yieldEvery == 0 {
		w.opts.Yield()
	}
	p.RawBytes += size
	p.MinSeq = min(p.MinSeq, e.Seq())
	p.MaxSeq = max(p.MaxSeq, e.Seq())
	if e.Kind() == keys.Delete {
		p.Deletions++
	} else if e.Kind() == keys.Expiring {
		w.expiry = append(w.expiry, Expiry{e.Deadline(), size})
	}
	if sameKey || e.Kind() == keys.Delete {
		p.HiddenBytes += size
	}
	return nil
}

// finishBlock writes the data block, and indexes it under a short key that is
// before next. The first shared bytes of next are those of the last key.
func (w *Writer) finishBlock(next []byte, shared int) error {
	h, err := w.writeBlock(w.data.finish(), w.opts.Codec)
	if err != nil {
		return err
	}
	w.blocks++
	key, trailer := w.last.Key, w.last.Trailer
	if w.opts.Order == nil && shared+1 < len(key) && shared+1 < len(next) {
		key = next[:shared+1]
		trailer = keys.MakeTrailer(keys.MaxSeq, keys.Set)
	}
	w.scratch = h.append(binary.LittleEndian.AppendUint64(w.scratch[:0], uint64(trailer)))
	w.index.add(0, key, w.scratch[:keys.TrailerSize], w.scratch[keys.TrailerSize:], 1)
	return nil
}

func (w *Writer) writeBlock(contents []byte, codec Codec) (_ handle, err error) {
	if len(contents) > maxBlockSize {
		return handle{}, fmt.Errorf("a block of %d bytes is over the limit of %d MiB", len(contents), maxBlockSize>>20)
	}
	offset, start := w.Size(), len(w.out)
	if codec != Plain {
		w.out, err = w.compressor.append(w.out, contents)
		if err != nil {
			return handle{}, err
		}
	}
	// Saving less than an eighth does not pay for decoding.
	if codec == Plain || len(w.out)-start > len(contents)-len(contents)/8 {
		w.out = append(w.out[:start], contents...)
		codec = Plain
	}
	h := handle{offset, int64(len(w.out) - start)}
	w.out = append(w.out, codec.tag())
	w.out = binary.LittleEndian.AppendUint32(w.out, crc.CRC(0).Add(w.out[start:]).Stored())
	// Whole, aligned pieces let the system cache the file in large pages.
	if len(w.out) >= writeSize {
		err = w.drain(len(w.out) / writeSize * writeSize)
	}
	return h, err
}

// drain writes the first n buffered bytes.
func (w *Writer) drain(n int) error {
	if _, err := w.file.WriteAt(w.out[:n], w.written); err != nil {
		return err
	}
	w.written += int64(n)
	w.out = w.out[:copy(w.out, w.out[n:])]
	return nil
}

// Finish writes the rest of the table, after which Size is its length.
func (w *Writer) Finish() (*Properties, error) {
	if len(w.data.buf) > 0 {
		if err := w.finishBlock(nil, 0); err != nil {
			return nil, err
		}
	}
	props := w.props
	props.Expiry = summarize(w.expiry)
	// What every Open needs comes last, where one read finds it all.
	entries := w.index.finish()
	index, err := w.writeBlock(entries, w.opts.Codec)
	if err != nil {
		return nil, err
	}
	var meta blockBuilder
	addMeta := func(name string, contents []byte) error {
		h, err := w.writeBlock(contents, Plain)
		meta.add(0, []byte(name), nil, h.append(nil), 1)
		return err
	}
	if w.opts.BloomBits > 0 {
		if err := addMeta(w.finishFilter()); err != nil {
			return nil, err
		}
	}
	if w.large() {
		root, err := w.writeIndexPages(entries)
		if err == nil && root != nil {
			err = addMeta(rootName, root)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := addMeta(propertiesName, props.append(nil)); err != nil {
		return nil, err
	}
	metaindex, err := w.writeBlock(meta.finish(), Plain)
	if err != nil {
		return nil, err
	}
	footer := index.append(metaindex.append(make([]byte, 0, footerSize)))
	w.out = binary.LittleEndian.AppendUint64(append(w.out, footer[:footerSize-8]...), magic)
	return &props, w.drain(len(w.out))
}

// large reports whether the table has outgrown one index page.
func (w *Writer) large() bool { return w.blocks > blocksPerPage }

func (w *Writer) finishFilter() (name string, contents []byte) {
	if w.large() {
		w.scratch = appendLineFilter(w.scratch[:0], w.Size(), w.hashes, &w.opts)
		return lineFilterName, w.scratch
	}
	w.scratch = w.filter.finish(w.scratch[:0], &w.opts)
	return filterName, w.scratch
}
