package gen

import (
	"slices"
	"testing"
)

func TestKeysOfEverySizeKeepTheirOrder(t *testing.T) {
	for size := 1; size <= 20; size++ {
		keys := NewKeys(3, size)
		var all []string
		for _, n := range []int64{0, 1, 9, 10, 200, KeyCount(size) - 1} {
			all = append(all, string(keys.Key(n)), string(keys.Absent(n)))
		}
		if len(all[0]) != 3+size || all[0][:3] != "aaa" || !slices.IsSorted(all) || len(slices.Compact(all)) != 12 {
			t.Errorf("size %d: %q", size, all)
		}
	}
}

func TestAShuffleHoldsEachNumberOnce(t *testing.T) {
	for _, n := range []int64{1, 2, 3, 64, 1000, 4097} {
		s := NewShuffle(n, 7)
		seen, rises := map[int64]bool{}, int64(0)
		for i := range n {
			if x := s.At(i); x >= 0 && x < n {
				seen[x] = true
			}
			if i > 0 && s.At(i) > s.At(i-1) {
				rises++
			}
		}
		if int64(len(seen)) != n || n >= 1000 && (rises < n*4/10 || rises > n*6/10) {
			t.Errorf("%d of %d numbers, with %d rises", len(seen), n, rises)
		}
	}
}
