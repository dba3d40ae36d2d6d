// Package cache holds the two LRU caches of the read path: open tables, and
// decoded data blocks. Each has 16 shards with a lock apiece, and is safe for
// concurrent use.
//
// A lookup pins what it returns, and the caller releases it exactly once. A
// pinned entry stays valid whatever the cache does meanwhile.
package cache

const (
	shardBits = 4
	// Shards is the number of shards in each cache.
	Shards = 1 << shardBits
)

// Counters describes one shard. Load is in bytes for blocks, and in entries
// for tables.
type Counters struct{ Load, Hits, Misses, Evictions int64 }

// padding keeps neighbouring shards' locks on different cache lines.
type padding [64]byte
