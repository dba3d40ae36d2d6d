// Package prefetch asks the processor to start loading memory that is about to
// be used, so that cache misses overlap with each other and with useful work.
// It never faults, and on other processors it does nothing.
package prefetch

import "unsafe"

// Bytes prefetches b.
func Bytes(b []byte) { lines(unsafe.Pointer(unsafe.SliceData(b)), len(b)) }

// Slice prefetches the elements of s.
func Slice[T any](s []T) {
	var zero T
	lines(unsafe.Pointer(unsafe.SliceData(s)), len(s)*int(unsafe.Sizeof(zero)))
}

// Value prefetches *p.
func Value[T any](p *T) { lines(unsafe.Pointer(p), int(unsafe.Sizeof(*p))) }
