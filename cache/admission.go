package cache

import "github.com/dashkv/dashkv/internal/pagemem"

// admissionFilter keeps blocks that are read once out of a shard that is thrashing.
// Such a block would evict a better one. It is also quicker to decode into the
// reader's own buffer, which is in the processor's cache, than into a cold page.
//
// While the shard hits at least one time in four, every block gets in.
type admissionFilter struct {
	deficit int      // misses that hits have not made up for
	offers  uint32   // while thrashing
	offered []uint32 // a tag for each block that was turned away lately
}

const (
	thrashing  = 32 // the deficit at which blocks are first turned away
	maxDeficit = 2 * thrashing
)

func (f *admissionFilter) hit(n int64) { f.deficit = int(max(0, int64(f.deficit)-3*n)) }
func (f *admissionFilter) miss()       { f.deficit = min(maxDeficit, f.deficit+1) }

// admits decides on a block for a full shard of the given number of pages.
func (f *admissionFilter) admits(id pagemem.ID, pages int64) bool {
	if f.deficit < thrashing {
		return true
	}
	if f.offered == nil {
		f.offered = make([]uint32, max(pages, 8))
	}
	h := id.Hash()
	tag := &f.offered[uint32(h>>28)%uint32(len(f.offered))]
	again := *tag == uint32(h)
	*tag = uint32(h)
	// A few get in regardless, or two blocks could keep erasing each other's tag.
	f.offers++
	return again || f.offers%61 == 0
}
