//go:build race

package pagemem

// onHeap keeps page memory on the Go heap, which is all that the race detector watches.
const onHeap = true
