// Package gen makes the keys and values of the benchmarks. It knows no engine,
// so the race in the peers module feeds every engine from it. Nothing here
// allocates per operation.
package gen

import (
	"encoding/binary"
	"hash/fnv"
	"math/bits"
	"strconv"
	"time"

	"github.com/dashkv/dashkv/internal/measure/stopwatch"
)

// Rand is the state of a SplitMix64 generator, chosen because the race's C++
// worker can repeat it exactly in a few lines.
type Rand uint64

// Stream returns a generator that is unrelated to that of any other label.
// A reader must not replay a writer's keys, or it would find them all.
func Stream(seed uint64, label string) Rand {
	h := fnv.New64a()
	_, _ = h.Write([]byte(label)) // a hash never fails
	r := Rand(seed)
	return Rand(r.Next() ^ h.Sum64())
}

// Next returns 64 random bits.
func (r *Rand) Next() uint64 {
	*r += 0x9e3779b97f4a7c15
	z := uint64(*r)
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// Below returns a number drawn uniformly from 0 to n-1.
func (r *Rand) Below(n int64) int64 {
	hi, _ := bits.Mul64(r.Next(), uint64(n))
	return int64(hi)
}

// A decimal key has KeySize digits, so there are KeySpace of them.
const (
	KeySize  = 16
	KeySpace = 10_000_000_000_000_000
)

// Decimal writes n, which is below KeySpace, to dst as %016d would.
func Decimal(dst []byte, n int64) {
	binary.LittleEndian.PutUint64(dst[8:], eightDigits(uint64(n)%1e8))
	binary.LittleEndian.PutUint64(dst, eightDigits(uint64(n)/1e8))
}

// eightDigits returns n as eight ASCII digits, the first in the lowest byte. It splits
// the digits in half three times, and divides all parts of the word at once. Formatting
// with fmt would cost about as much as a Put.
func eightDigits(n uint64) uint64 {
	x := n/10000 | (n%10000)<<32
	q := (x * 10486 >> 20) & 0x0000007f0000007f
	x = q | (x-q*100)<<16
	q = (x * 103 >> 10) & 0x000f000f000f000f
	return q | (x-q*10)<<8 | 0x3030303030303030
}

// Values hands out consecutive slices of Pool, starting over at its end.
// Copies share the pool and advance separately.
type Values struct {
	Pool []byte
	next int
}

// NewValues returns values of up to maxSize bytes that compress to about ratio
// of their size. As in db_bench, the pool is a megabyte of 100-byte pieces,
// each of which repeats a shorter run of random text.
func NewValues(seed uint64, ratio float64, maxSize int) Values {
	const piece = 100
	r := Stream(seed, "values")
	run := max(1, int(piece*ratio))
	pool := make([]byte, max(1<<20, maxSize))
	for i := range pool {
		if i%piece < run {
			pool[i] = ' ' + byte(r.Below(95))
		} else {
			pool[i] = pool[i-run]
		}
	}
	return Values{Pool: pool}
}

// Next returns size bytes, which the caller must not change.
func (v *Values) Next(size int) []byte {
	if v.next+size > len(v.Pool) {
		v.next = 0
	}
	v.next += size
	return v.Pool[v.next-size : v.next]
}

// PauseStride is how many pairs Populate puts between looks at the clock.
const PauseStride = 256

// Populate puts the pairs of Redis's DEBUG POPULATE, "key:N" and "value:N", for
// N from first up to but not including limit, or until put returns false. It
// returns the longest time that PauseStride puts took, which bounds any one pause.
func Populate(first, limit int64, put func(key, value []byte) bool) (longest time.Duration) {
	key := append(make([]byte, 0, 32), "key:"...)
	value := append(make([]byte, 0, 32), "value:"...)
	for n := first; n < limit; {
		start := stopwatch.Now()
		for end := min(n+PauseStride, limit); n < end; n++ {
			k := strconv.AppendInt(key, n, 10)
			if !put(k, append(value, k[len(key):]...)) {
				return longest
			}
		}
		longest = max(longest, stopwatch.Since(start))
	}
	return longest
}
