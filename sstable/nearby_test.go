package sstable

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
)

// Two tables hold the same keys, with several versions that straddle blocks.
// Lookups mostly move forward, but also repeat, jump, miss and change tables.
func TestFindNearbyAgreesWithFind(t *testing.T) {
	const keyCount, maxSeq = 2000, 6
	nth := func(i int) []byte { return fmt.Appendf(nil, "key-%05d", i) }
	for name, order := range enginetest.Orders {
		t.Run(name, func(t *testing.T) {
			rng := enginetest.Rand(t)
			blocks := cache.NewBlocks(256 << 10) // too small for both tables
			t.Cleanup(func() { must(t, blocks.Close()) })
			var readers [2]*Reader
			var versions [2]map[string][]keys.Entry
			for num := range readers {
				var entries []keys.Entry
				versions[num] = map[string][]keys.Entry{}
				for i := range keyCount {
					for seq := keys.SeqNum(maxSeq); seq > 0; seq-- {
						if rng.IntN(3) == 0 {
							e := keys.Entry{Key: nth(i), Value: fmt.Append(nil, num, i, seq), Trailer: keys.MakeTrailer(seq, keys.Set)}
							entries = append(entries, e)
							versions[num][string(e.Key)] = append(versions[num][string(e.Key)], e)
						}
					}
				}
				table := build(t, WriterOptions{Order: order, BlockSize: 500}, enginetest.Sorted(order, entries))
				readers[num], _ = open(t, table, ReaderOptions{Order: order, Blocks: blocks, Num: files.Num(num)})
			}

			var it Iterator
			const lookups = 50_000
			i, num, shortcuts := 0, 0, 0
			for range lookups {
				i = (i + []int{1, 1, 1, 1, 0, 2, keyCount - 1}[rng.IntN(7)]) % keyCount
				if rng.IntN(50) == 0 {
					num = 1 - num
				}
				if rng.IntN(4) == 0 { // as when a filter lets an absent key through
					it.Reset(readers[1-num])
					if e := it.Find(append(nth(i), '.'), keys.MaxSeq); e != nil {
						t.Fatalf("an absent key gave %v", e)
					}
					it.Reset(nil)
				}
				key, seq := nth(i), keys.SeqNum(1+rng.IntN(3*maxSeq))
				got := it.FindNearby(files.Num(num), key, seq)
				if got != nil {
					shortcuts++
				} else {
					it.Reset(readers[num])
					got = it.Find(key, seq)
					must(t, it.Err())
				}
				all := versions[num][string(key)]
				at := slices.IndexFunc(all, func(e keys.Entry) bool { return e.Seq() <= seq })
				if (got == nil) != (at < 0) || got != nil && !bytes.Equal(got.Value, all[at].Value) {
					t.Fatalf("table %d, %s at %d: got %v, want number %d of %v", num, key, seq, got, at, all)
				}
				it.Reset(nil)
			}
			if shortcuts < lookups/5 {
				t.Errorf("only %d of %d lookups took the shortcut", shortcuts, lookups)
			}
		})
	}
}
