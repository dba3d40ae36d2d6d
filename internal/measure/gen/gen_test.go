package gen

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/golang/snappy"
)

func TestDecimalMatchesFmt(t *testing.T) {
	numbers := []int64{KeySpace - 1}
	for n := range int64(10_000) {
		numbers = append(numbers, n*1_0001_0001_0001) // every value in every lane
	}
	r := Stream(1, "test")
	for range 10_000 {
		numbers = append(numbers, r.Below(KeySpace))
	}
	var key [KeySize]byte
	for _, n := range numbers {
		Decimal(key[:], n)
		if string(key[:]) != fmt.Sprintf("%016d", n) {
			t.Fatalf("Decimal(%d) = %q", n, key)
		}
	}
}

func TestValuesCompressAsAsked(t *testing.T) {
	for _, ratio := range []float64{0.1, 0.5, 1} {
		v := NewValues(1, ratio, 4096)
		block := v.Next(4096)
		if got := float64(len(snappy.Encode(nil, block))) / 4096; math.Abs(got-ratio) > 0.1 {
			t.Errorf("ratio %.1f compresses to %.2f", ratio, got)
		}
	}
}

func TestValuesOfAnySize(t *testing.T) {
	for _, size := range []int{0, 100_000, 3 << 20} {
		v := NewValues(1, 0, size)
		for range 30 {
			if got := len(v.Next(size)); got != size {
				t.Fatalf("got %d bytes, want %d", got, size)
			}
		}
	}
}

func TestPopulate(t *testing.T) {
	var got, want []string
	for n := 8; n < 1001; n++ {
		want = append(want, fmt.Sprintf("key:%d value:%d", n, n))
	}
	Populate(8, 1001, func(key, value []byte) bool {
		got = append(got, string(key)+" "+string(value))
		return true
	})
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
