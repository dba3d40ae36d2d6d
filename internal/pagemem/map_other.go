//go:build !linux && !darwin

package pagemem

// Here segments live on the Go heap. They hold no pointers, so the garbage
// collector still does not scan them.

func mapMemory(int, bool) []byte { return nil }

func releaseMemory([]byte) {}

func reuseMemory([]byte) {}
