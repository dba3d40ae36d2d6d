package pagemem

import "sync/atomic"

// Budget counts memory that several owners take, in pages or on the heap. It
// refuses nothing: an owner that can do without asks Allows first. The nil
// Budget has no limit.
type Budget struct {
	Limit int64
	used  atomic.Int64
}

// Allows reports whether n more bytes would stay within the limit.
func (b *Budget) Allows(n int64) bool { return b == nil || b.used.Load()+n <= b.Limit }

// Charge counts n bytes as taken, or gives them back if n is negative.
func (b *Budget) Charge(n int64) {
	if b != nil {
		b.used.Add(n)
	}
}

// Used returns the bytes that are taken.
func (b *Budget) Used() int64 { return b.used.Load() }
