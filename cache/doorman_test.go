package cache_test

import (
	"testing"

	"github.com/dashkv/dashkv/cache"
	"github.com/dashkv/dashkv/internal/pagemem"
)

func TestAThrashingShardAdmitsWhatComesBack(t *testing.T) {
	const pages, once = 32, 1000
	c, ids := cache.NewBlocks(cache.Shards*pages*page), inFirstShard(t, once+pages+1)
	read := func(id pagemem.ID) (hit, admitted bool) {
		b := c.Get(id)
		hit = b != nil
		if !hit {
			b = put(c, id, 100)
		}
		if b != nil {
			b.Release()
		}
		return hit, b != nil
	}
	admitted := 0
	for _, id := range ids[:once] {
		if _, in := read(id); in {
			admitted++
		}
	}
	if admitted < pages || admitted > 3*pages {
		t.Errorf("%d of %d blocks that were read once got into %d pages", admitted, once, pages)
	}
	hot := ids[once : once+pages/2]
	for round := range 20 {
		for _, id := range hot {
			if hit, _ := read(id); !hit && round == 19 {
				t.Errorf("hot block %v never got in", id)
			}
		}
	}
	if _, in := read(ids[once+pages]); !in {
		t.Error("a shard that hits again turns a new block away")
	}
	must(t, c.Close())
}
