package opt

import "github.com/syndtr/goleveldb/leveldb/cache"

// Cacher chooses a cache. A database takes only the capacity of what New
// returns, and nil means no cache. Databases never share one.
type Cacher interface {
	New(capacity int) cache.Cacher
}

var (
	// LRUCacher is a cache of the capacity that the options give.
	LRUCacher = CacherFunc(cache.NewLRU)
	// NoCacher is no cache.
	NoCacher = CacherFunc(nil)
)

// CacherFunc returns a Cacher whose New is f, or gives nil if f is nil.
func CacherFunc(f func(capacity int) cache.Cacher) Cacher { return &maker{f} }

// PassthroughCacher returns a Cacher whose New always gives x.
func PassthroughCacher(x cache.Cacher) Cacher {
	return CacherFunc(func(int) cache.Cacher { return x })
}

// NewLRU returns a Cacher with a capacity of its own.
func NewLRU(capacity int) Cacher { return PassthroughCacher(cache.NewLRU(capacity)) }

// maker is used by pointer, so that Cachers can be compared.
type maker struct {
	f func(capacity int) cache.Cacher
}

func (m *maker) New(capacity int) cache.Cacher {
	if m.f == nil {
		return nil
	}
	return m.f(capacity)
}
