//go:build !race

package pagemem

const onHeap = false
