package sstable

import (
	"testing"

	"github.com/dashkv/dashkv/internal/keys"
)

// Snapshots can keep any number of one key's versions.
func TestFindPassesManyVersionsInFewBlocks(t *testing.T) {
	const versions, maxLoads = 3000, 24
	key := []byte("hot")
	entries := []keys.Entry{{Key: []byte("a"), Trailer: keys.MakeTrailer(1, keys.Set)}}
	for n := keys.SeqNum(versions); n > 0; n-- {
		entries = append(entries, keys.Entry{Key: key, Value: make([]byte, 20), Trailer: keys.MakeTrailer(2*n, keys.Set)})
	}
	entries = append(entries, keys.Entry{Key: []byte("z"), Trailer: keys.MakeTrailer(keys.MaxSeq-1, keys.Set)})
	r, it := open(t, build(t, WriterOptions{BlockSize: 256}, entries), ReaderOptions{})
	for seq := keys.SeqNum(0); seq <= 2*versions+1; seq++ {
		it.Reset(r)
		it.Loads = 0
		e := it.Find(key, seq)
		if (e != nil) != (seq >= 2) || e != nil && e.Seq() != seq/2*2 || it.Err() != nil {
			t.Fatalf("Find at %d = %+v, %v", seq, e, it.Err())
		}
		if it.Loads > maxLoads {
			t.Fatalf("Find at %d read %d of %d blocks", seq, it.Loads, r.blocks)
		}
	}
}
