package cache

// pairIndex finds a shard's pairs by the hash of their key. A bucket is one cache
// line, and a full one forgets its oldest pair.
type pairIndex struct{ buckets []pairBucket }

type pairBucket [8]pairSlot

// pairHash picks a shard by its top bits, and a bucket by its lowest.
type pairHash uint64

// pageSerial numbers a shard's pages of pairs, and wraps around.
type pageSerial uint32

// pairSlot is, from the top: a page's serial number (32 bits), an offset in that
// page (9), a bit that is always set, and a tag (22). The tag is the hash's bits
// from firstBucketBits on, so the index can double without reading a key.
type pairSlot uint64

const (
	firstBucketBits = 4
	tagBits         = 22
	slotInUse       = 1 << tagBits
	// At least six bits of a tag are left to tell keys apart.
	maxBuckets = 1 << (firstBucketBits + tagBits - 6)
)

func (h pairHash) shard() int { return int(h >> (64 - shardBits)) }

func (h pairHash) tag() pairSlot { return pairSlot(h>>firstBucketBits)%slotInUse | slotInUse }

func makePairSlot(h pairHash, page pageSerial, offset int) pairSlot {
	return pairSlot(page)<<32 | pairSlot(offset/pairAlign)<<(tagBits+1) | h.tag()
}

func (s pairSlot) matches(h pairHash) bool { return s%(2*slotInUse) == h.tag() }
func (s pairSlot) page() pageSerial        { return pageSerial(s >> 32) }
func (s pairSlot) offset() int             { return int(uint32(s)>>(tagBits+1)) * pairAlign }

// bucket returns nil if the index is empty.
func (x *pairIndex) bucket(h pairHash) *pairBucket {
	if len(x.buckets) == 0 {
		return nil
	}
	return &x.buckets[uint64(h)&uint64(len(x.buckets)-1)]
}

// oldest returns a free slot, or else the one whose page is furthest behind next.
func (b *pairBucket) oldest(next pageSerial) *pairSlot {
	oldest := &b[0]
	for i := range b {
		if b[i] == 0 {
			return &b[i]
		}
		if next-b[i].page() > next-oldest.page() {
			oldest = &b[i]
		}
	}
	return oldest
}

// makeRoom keeps the index at most two thirds full, for as long as that takes no
// more than a sixteenth of the shard's capacity.
func (x *pairIndex) makeRoom(pairs int, capacity int64) {
	const bucketSize = 64
	n := len(x.buckets)
	if n == 0 {
		x.buckets = make([]pairBucket, 1<<firstBucketBits)
		return
	}
	if 3*pairs < 2*n*len(pairBucket{}) || n == maxBuckets || 2*int64(n)*bucketSize > capacity/16 {
		return
	}
	grown, upperBit := make([]pairBucket, 2*n), pairSlot(n>>firstBucketBits)
	for i, bucket := range x.buckets {
		for j, slot := range bucket {
			if slot&upperBit == 0 {
				grown[i][j] = slot
			} else {
				grown[n+i][j] = slot
			}
		}
	}
	x.buckets = grown
}
