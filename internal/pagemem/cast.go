package pagemem

import "unsafe"

// Cast views b as values of a type that holds no pointers. b must start a
// multiple of 8 bytes into a run, or into a heap allocation of 16 bytes or more.
func Cast[T any](b []byte) []T {
	var zero T
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b))/unsafe.Sizeof(zero))
}
