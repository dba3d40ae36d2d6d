package sstable

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/dashkv/dashkv/internal/keys"
)

// Properties describes a table that dashkv wrote. The block holds the fields
// as varints, in this order, with a count before Expiry. A reader ignores
// whatever follows.
type Properties struct {
	Codec          Codec
	Entries        int64
	Deletions      int64
	RawBytes       int64 // all entries, before compression
	HiddenBytes    int64 // of those, deletions and versions below the newest
	MinSeq, MaxSeq keys.SeqNum
	Expiry         []Expiry // by deadline, and cumulative
}

// Expiry says that by Deadline at least Bytes of RawBytes have expired.
type Expiry struct {
	Deadline keys.Millis
	Bytes    int64
}

const expirySteps = 16

// Expired returns how many of RawBytes are known to have expired at now.
func (p *Properties) Expired(now keys.Millis) (bytes int64) {
	for _, e := range p.Expiry {
		if e.Deadline <= now {
			bytes = e.Bytes
		}
	}
	return bytes
}

// summarize reduces one Expiry per entry to steps of about equal bytes.
func summarize(all []Expiry) (steps []Expiry) {
	slices.SortFunc(all, func(a, b Expiry) int { return cmp.Compare(a.Deadline, b.Deadline) })
	var total, sum, reported int64
	for _, e := range all {
		total += e.Bytes
	}
	for _, e := range all {
		sum += e.Bytes
		if sum == total || sum-reported > total/expirySteps {
			steps = append(steps, Expiry{e.Deadline, sum})
			reported = sum
		}
	}
	return steps
}

func (p *Properties) append(dst []byte) []byte {
	for _, v := range []int64{int64(p.Codec), p.Entries, p.Deletions, p.RawBytes, p.HiddenBytes,
		int64(p.MinSeq), int64(p.MaxSeq), int64(len(p.Expiry))} {
		dst = binary.AppendUvarint(dst, uint64(v))
	}
	for _, e := range p.Expiry {
		dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(max(0, e.Deadline))), uint64(e.Bytes))
	}
	return dst
}

func parseProperties(block []byte) (*Properties, bool) {
	var p Properties
	var codec, minSeq, maxSeq, steps int64
	block, ok := cutInts(block, &codec, &p.Entries, &p.Deletions, &p.RawBytes, &p.HiddenBytes, &minSeq, &maxSeq, &steps)
	p.Codec = Codec(codec)
	p.MinSeq = keys.SeqNum(minSeq)
	p.MaxSeq = keys.SeqNum(maxSeq)
	for ; ok && steps > 0; steps-- {
		var e Expiry
		block, ok = cutInts(block, (*int64)(&e.Deadline), &e.Bytes)
		p.Expiry = append(p.Expiry, e)
	}
	return &p, ok && codec <= int64(Deflate)
}
