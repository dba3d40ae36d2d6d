package memtable

import (
	"fmt"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

// The hashes are chosen, so that each way of making room is met in its turn.
func TestPlaceThenDisplaceThenStashThenSplit(t *testing.T) {
	rng := enginetest.Rand(t)
	region := pagemem.NewUnbounded(0)
	m := New(region, nil, nil)
	hashes := map[string]hash{}
	add := func(home, n int) {
		for range n {
			h := hash(rng.Uint64())
			key := fmt.Sprint(len(hashes))
			for h.home() != home {
				h = hash(rng.Uint64())
			}
			hashes[key] = h
			m.index.insert(h, m.arena.append(&keys.Entry{Key: []byte(key)}, 0))
		}
		for key, h := range hashes {
			if r := m.index.get(h, []byte(key)); r == 0 || string(m.arena.key(r)) != key || m.index.get(h, []byte("absent")) != 0 {
				t.Fatalf("key %s of %d is lost, or its hash finds another", key, len(hashes))
			}
		}
	}
	expect := func(step string, want [5]int) {
		t.Helper()
		s := m.index.segment(0)
		got := [5]int{s.buckets[9].used().count(), s.buckets[10].used().count(), s.buckets[11].used().count(), s.buckets[12].used().count()}
		for i := range stashBuckets {
			got[4] += s.buckets[homeBuckets+i].used().count()
		}
		if got != want || m.IndexSize() != 0 {
			t.Fatalf("%s: buckets 9 to 12 and the stash hold %v, want %v; growth %d", step, got, want, m.IndexSize())
		}
	}
	add(9, 4)
	add(11, 4)
	add(10, 24)
	expect("placing", [5]int{2, 14, 14, 2, 0})
	add(10, 4)
	expect("displacing", [5]int{4, 14, 14, 4, 0})
	add(10, stashBuckets*bucketSlots)
	expect("stashing", [5]int{4, 14, 14, 4, stashBuckets * bucketSlots})
	add(10, 1)
	if m.IndexSize() != segmentSize {
		t.Errorf("a full segment grew the table by %d bytes", m.IndexSize())
	}
	add(homeBuckets-1, 200) // wraps around to bucket 0
	m.Free()
	enginetest.Must(t, region.Close())
}
