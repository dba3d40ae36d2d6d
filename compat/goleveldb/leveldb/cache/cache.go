// Package cache holds the names that options and statistics mention. dashkv
// brings its own caches, so there is no way to write a replacement policy.
package cache

import "sync/atomic"

// Cacher stands for a cache. A database reads its capacity once, at Open.
type Cacher interface {
	Capacity() int
	SetCapacity(capacity int)
}

// NewLRU returns a Cacher of the given capacity.
func NewLRU(capacity int) Cacher {
	c := new(lru)
	c.SetCapacity(capacity)
	return c
}

type lru struct{ capacity atomic.Int64 }

func (c *lru) Capacity() int { return int(c.capacity.Load()) }

func (c *lru) SetCapacity(capacity int) { c.capacity.Store(int64(capacity)) }

// Stats describes a cache. Only Size, HitCount, MissCount and DelCount are filled in.
type Stats struct {
	Buckets     int
	Nodes       int64
	Size        int64
	GrowCount   int32
	ShrinkCount int32
	HitCount    int64
	MissCount   int64
	SetCount    int64
	DelCount    int64
}
