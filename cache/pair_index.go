package cache

// pairIndex finds a shard's pairs by the hash of their key. A bucket is one cache
// line, and a full one forgets its oldest pair.
// Its length is a power of two.
type pairIndex []pairBucket

// So the index has a slot for every 64 bytes of pairs, and takes an eighth as much.
const bucketsPerPage = 8

type pairBucket [8]pairSlot

// pairHash picks a shard by its top bits, and a bucket by its lowest.
type pairHash uint64

// pageSerial numbers a shard's pages of pairs, and wraps around.
type pageSerial uint32

// pairSlot is, from the top: a page's serial number (32 bits), an offset in that
// page (9), a bit that is always set, and some middle bits of the hash (22).
type pairSlot uint64

const (
	tagBits   = 22
	slotInUse = 1 << tagBits
)

func (h pairHash) shard() int { return int(h >> (64 - shardBits)) }

func (h pairHash) tag() pairSlot { return pairSlot(h>>32)%slotInUse | slotInUse }

func makePairSlot(h pairHash, page pageSerial, offset int) pairSlot {
	return pairSlot(page)<<32 | pairSlot(offset/pairAlign)<<(tagBits+1) | h.tag()
}

func (s pairSlot) matches(h pairHash) bool { return s%(2*slotInUse) == h.tag() }
func (s pairSlot) page() pageSerial        { return pageSerial(s >> 32) }
func (s pairSlot) offset() int             { return int(uint32(s)>>(tagBits+1)) * pairAlign }

func (x pairIndex) bucket(h pairHash) *pairBucket { return &x[uint64(h)&uint64(len(x)-1)] }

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
