package sstable

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs"
)

// VerifyOptions may be left zero.
type VerifyOptions struct {
	Order keys.Order
	// AnyOrder leaves out the checks that need to know the order.
	AnyOrder bool
	// Salvage searches for the data blocks if the index cannot be read.
	Salvage bool
	// Visit, if set, gets the entries of each good block. They ascend.
	Visit func(*keys.Entry) error
}

// Summary is what Verify found. Its counts cover the good blocks.
type Summary struct {
	Properties
	First, Last keys.Entry // without their values
	Expiring    bool       // some entry has a deadline
	Ours        bool       // the table has properties
	Misordered  bool       // keys are out of order under a good checksum
	Faults      []files.Corruption
}

type verifier struct {
	Summary
	file
	opts    VerifyOptions
	window  window
	decoded []byte
	claims  []Expiry // of the properties, less the bytes seen to be due
}

// borrowed is a file that Open may not close.
type borrowed struct{ vfs.Reader }

func (borrowed) Close() error         { return nil }
func (b borrowed) Unwrap() vfs.Reader { return b.Reader }

// Verify reads all of a table, and goes on past damage. The error is from the
// file system or from Visit. f stays the caller's.
func Verify(f vfs.Reader, name string, opts VerifyOptions) (*Summary, error) {
	v := &verifier{file: newFile(f, name, nil), opts: opts}
	v.MinSeq = keys.MaxSeq
	r, err := Open(borrowed{f}, name, ReaderOptions{Order: opts.Order})
	if err == nil {
		err = errors.Join(v.table(r), r.Close())
	} else {
		err = v.withoutIndex(err)
	}
	return &v.Summary, err
}

// withoutIndex goes on after the index could not be read, for the reason given.
func (v *verifier) withoutIndex(reason error) error {
	if err := v.note(reason); err != nil || !v.opts.Salvage {
		return err
	}
	return v.salvage()
}

// note records err if it is damage, and otherwise returns it.
func (v *verifier) note(err error) error {
	c, ok := errors.AsType[*files.Corruption](err)
	if !ok {
		return err
	}
	v.fault(c.Offset, c.Problem)
	return nil
}

func (v *verifier) fault(offset int64, problem string) {
	c := files.Corruption{File: v.name, Offset: offset, Problem: problem}
	if !slices.Contains(v.Faults[max(0, len(v.Faults)-4):], c) {
		v.Faults = append(v.Faults, c)
	}
}

// ascends reports whether b may follow a.
func (v *verifier) ascends(a, b *keys.Entry) bool {
	return v.opts.AnyOrder || cmp.Or(v.opts.Order.Compare(a.Key, b.Key), cmp.Compare(b.Trailer, a.Trailer)) < 0
}

func (v *verifier) table(r *Reader) error {
	metaindex, indexHandle, err := v.footer()
	if err != nil {
		return v.note(err)
	}
	whole, err := r.wholeIndex()
	if err != nil {
		return v.withoutIndex(err)
	}
	if err := v.note(r.checkPages(whole)); err != nil {
		return err
	}
	index, _, err := v.heapBlock(indexHandle)
	if err != nil {
		return v.note(err)
	}
	if !walk(index, true, func(*keys.Entry) {}) {
		v.fault(indexHandle.offset, "index has a bad restart")
	}
	props, damage := r.Properties(), r.Damage() // which reads the filter
	v.Ours = props != nil
	if v.Ours {
		v.Codec = props.Codec
		v.claims = slices.Clone(props.Expiry[:min(len(props.Expiry), 4*expirySteps)])
	}
	byBlock := r.loadedFilter().byBlock
	var b blockIter
	var bound, before keys.Entry // the index keys of this block and the last
	b.init(index, true)
	for i, e := 0, b.from(0); e != nil; i, e = i+1, b.step() {
		h, _, _ := cutHandle(e.Value) // loadIndex has checked the handle and the key's length
		n := len(e.Key) - keys.TrailerSize
		before, bound = bound, before
		bound.Key = append(bound.Key[:0], e.Key[:n]...)
		bound.Trailer = keys.Trailer(binary.LittleEndian.Uint64(e.Key[n:]))
		contents, err := v.dataBlock(h)
		if c, ok := errors.AsType[*files.Corruption](err); ok {
			v.fault(c.Offset, fmt.Sprintf("%s; its keys lie between %.40q and %.40q", c.Problem, before.Key, bound.Key))
			continue
		} else if err != nil {
			return err
		}
		first, indexed, filtered := true, true, true
		err = v.take(contents, func(e *keys.Entry) {
			indexed = indexed && (!first || i == 0 || v.ascends(&before, e))
			first = false
			filtered = filtered && byBlock.mayContain(h.offset, e.Key) && (v.opts.AnyOrder && byBlock != nil || r.MayContain(&Probe{Key: e.Key}))
		})
		if err != nil {
			return err
		}
		if !indexed || !v.opts.AnyOrder && !first && v.ascends(&bound, &v.Last) {
			v.fault(h.offset, "the index does not lead to this block's keys")
		} else if !filtered {
			v.fault(h.offset, "the filter denies a key of this block")
		}
	}
	if v.Ours && len(v.Faults) == 0 && !v.matches(props) {
		v.fault(metaindex.offset, "the properties do not match the entries")
	}
	return errors.Join(v.note(damage), v.note(v.metaBlocks(metaindex)), v.note(v.padding()))
}

func (v *verifier) matches(p *Properties) bool {
	return p.Entries == v.Entries && p.Deletions == v.Deletions && p.RawBytes == v.RawBytes && p.HiddenBytes == v.HiddenBytes &&
		p.MinSeq == v.MinSeq && p.MaxSeq == v.MaxSeq && !slices.ContainsFunc(v.claims, func(e Expiry) bool { return e.Bytes > 0 })
}

// dataBlock returns a block whose entries are well formed and follow v.Last.
func (v *verifier) dataBlock(h handle) ([]byte, error) {
	stored, codec, err := v.stored(&v.window, h, maxReadAhead)
	if err != nil {
		return nil, err
	}
	contents, err := v.decode(h, stored, codec, func(size int) []byte {
		v.decoded = slices.Grow(v.decoded[:0], size)
		return v.decoded[:size]
	})
	if err != nil {
		return nil, err
	}
	last := keys.Entry{Key: bytes.Clone(v.Last.Key), Trailer: v.Last.Trailer}
	started, sorted := v.Entries > 0, true
	if !walk(contents, false, func(e *keys.Entry) {
		sorted = sorted && (!started || v.ascends(&last, e))
		started = true
		last.Key = append(last.Key[:0], e.Key...)
		last.Trailer = e.Trailer
	}) {
		return nil, v.corrupt(h.offset, "block holds a malformed entry")
	}
	if !sorted {
		v.Misordered = true
		return nil, v.corrupt(h.offset, errOrder.Error())
	}
	v.Codec = cmp.Or(v.Codec, codec)
	return contents, nil
}

// walk visits a block's entries, and reports whether they and the restarts are
// well formed.
func walk(contents []byte, raw bool, visit func(*keys.Entry)) bool {
	var b blockIter
	b.init(contents, raw)
	seen, restarts := 0, len(b.restarts)/4
	for e := b.from(0); e != nil; e = b.step() {
		if seen < restarts && b.restart(seen) == b.at && b.entries[b.at] == 0 {
			seen++
		}
		visit(e)
	}
	return !b.bad && (len(b.entries) == 0 || seen == restarts && b.restart(0) == 0)
}

// take counts the entries of a good block, and hands them on.
func (v *verifier) take(contents []byte, inspect func(*keys.Entry)) (err error) {
	walk(contents, false, func(e *keys.Entry) {
		inspect(e)
		if err == nil && v.opts.Visit != nil {
			err = v.opts.Visit(e)
		}
		if v.Entries == 0 {
			v.First = keys.Entry{Key: bytes.Clone(e.Key), Trailer: e.Trailer}
		}
		if e.Kind() == keys.Delete {
			v.Deletions++
		}
		if e.Kind() == keys.Delete || v.Entries > 0 && bytes.Equal(e.Key, v.Last.Key) {
			v.HiddenBytes += e.Size()
		}
		for i := 0; i < len(v.claims) && e.Kind() == keys.Expiring; i++ {
			if e.Deadline() <= v.claims[i].Deadline {
				v.claims[i].Bytes -= e.Size()
			}
		}
		v.Entries++
		v.RawBytes += e.Size()
		v.Expiring = v.Expiring || e.Kind() == keys.Expiring
		v.MinSeq = min(v.MinSeq, e.Seq())
		v.MaxSeq = max(v.MaxSeq, e.Seq())
		v.Last.Key = append(v.Last.Key[:0], e.Key...)
		v.Last.Trailer = e.Trailer
	})
	return err
}

// metaBlocks verifies all that the metaindex names, also for other programs.
func (v *verifier) metaBlocks(metaindex handle) error {
	contents, _, err := v.heapBlock(metaindex)
	if err != nil {
		return err
	}
	unread := v.size // blocks that overlap could be read without end
	if !walk(contents, true, func(e *keys.Entry) {
		if h, _, ok := cutHandle(e.Value); ok && err == nil && unread >= 0 {
			_, _, err = v.heapBlock(h)
			unread -= h.size + blockTrailerSize
		}
	}) {
		return v.corrupt(metaindex.offset, "metaindex is malformed")
	}
	return err
}

// padding verifies the only bytes of a table that no checksum covers.
func (v *verifier) padding() error {
	footer := make([]byte, footerSize-8)
	if err := v.readFull(footer, v.size-footerSize); err != nil {
		return err
	}
	_, rest, _ := cutHandle(footer)
	_, rest, _ = cutHandle(rest)
	if len(bytes.Trim(rest, "\x00")) > 0 {
		return v.corrupt(v.size-footerSize, "the footer's padding is not zero")
	}
	return nil
}
