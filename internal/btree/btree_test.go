package btree

import (
	"fmt"
	"slices"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
)

func build(order keys.Order, list [][]byte) Tree {
	return Build(order, len(list), func(i int) []byte { return list[i] }, make([]uint64, Words(len(list))))
}

func TestSearchAgreesWithBinarySearch(t *testing.T) {
	rng := enginetest.Rand(t)
	for name, order := range enginetest.Orders {
		for _, n := range []int{0, 1, 2, 7, 8, 9, 63, 64, 65, 511, 512, 513, 5000} {
			for _, prefix := range []string{"", "k\x00"} {
				list := make([][]byte, n)
				for i := range list {
					list[i] = append([]byte(prefix), enginetest.Key(rng)...)
				}
				unsorted := build(order, slices.Clone(list))
				slices.SortFunc(list, order.Compare)
				tree := build(order, list)
				probes := slices.Clone(list)
				for range 200 {
					probes = append(probes, enginetest.Key(rng), append([]byte(prefix), enginetest.Key(rng)...))
				}
				for _, key := range probes {
					if want, _ := slices.BinarySearchFunc(list, key, order.Compare); tree.Search(key) != want {
						t.Fatalf("%s, %d keys: Search(%q) = %d, want %d", name, n, key, tree.Search(key), want)
					}
					if got := unsorted.Search(key); got < 0 || got > n {
						t.Fatalf("%s, %d keys out of order: Search(%q) = %d", name, n, key, got)
					}
				}
			}
		}
	}
}

func BenchmarkSearch(b *testing.B) {
	list := make([][]byte, 1000)
	for i := range list {
		list[i] = fmt.Appendf(nil, "%016d", i*37)
	}
	tree := build(nil, list)
	rng := enginetest.Rand(b)
	probes := make([][]byte, 1<<14)
	for i := range probes {
		probes[i] = fmt.Appendf(nil, "%016d", rng.IntN(37_000))
	}
	b.Run("Tree", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			tree.Search(probes[i%len(probes)])
		}
	})
	b.Run("Binary", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			_, _ = slices.BinarySearchFunc(list, probes[i%len(probes)], keys.Order(nil).Compare)
		}
	})
}
