package leveldb

import (
	"bytes"
	"fmt"
	"sync/atomic"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/comparer"
	"github.com/syndtr/goleveldb/leveldb/opt"
)

// The engine's limits. goleveldb has none, so a larger setting is reduced and not refused.
const (
	maxWriteBuffer = 4 << 30
	maxBlockSize   = 64 << 20
	maxBloomBits   = 64
)

// engineOptions returns the dashkv options that mean the same as o.
func engineOptions(o *opt.Options) db.Options {
	e := db.Options{
		CacheSize:       int64(capacity(o.GetBlockCacher(), o.GetBlockCacheCapacity())),
		OpenFiles:       capacity(o.GetOpenFilesCacher(), o.GetOpenFilesCacheCapacity()),
		WriteBufferSize: min(int64(o.GetWriteBuffer()), maxWriteBuffer),
		BlockSize:       min(o.GetBlockSize(), maxBlockSize),
		Compression:     db.Snappy,
		ReadOnly:        o.GetReadOnly(),
		StrictRecovery:  o.GetStrict(opt.StrictJournal),
	}
	if o.GetDisableBlockCache() {
		e.CacheSize = db.None
	}
	if o.GetCompression() == opt.NoCompression {
		e.Compression = db.NoCompression
	}
	if bloom, ok := o.GetFilter().(interface{ BitsPerKey() int }); ok {
		e.BloomBits = min(max(bloom.BitsPerKey(), 0), maxBloomBits)
	}
	return e
}

// capacity returns the size of the cache that cacher would make, or db.None.
func capacity(cacher opt.Cacher, asked int) int {
	if cacher == nil || asked == 0 {
		return db.None
	}
	if c := cacher.New(asked); c != nil && c.Capacity() > 0 {
		return c.Capacity()
	}
	return db.None
}

// checkedComparer notices when a comparer calls different bytes equal. dashkv
// cannot honour that: keys are hashed, so a lookup would miss such a key.
type checkedComparer struct {
	comparer.Comparer
	fault atomic.Pointer[error]
}

// forEngine returns nil for byte order, which the engine has faster paths for.
func (o *checkedComparer) forEngine() *db.Comparer {
	if o.Comparer == comparer.Comparer(comparer.DefaultComparer) {
		return nil
	}
	return &db.Comparer{Name: o.Name(), Compare: o.compare}
}

func (o *checkedComparer) compare(a, b []byte) int {
	c := o.Compare(a, b)
	if c == 0 && !bytes.Equal(a, b) {
		o.recordFault(a, b)
	}
	return c
}

func (o *checkedComparer) recordFault(a, b []byte) {
	err := fmt.Errorf("leveldb: comparer %q calls %.40q and %.40q equal, but dashkv needs equal keys to be identical bytes", o.Name(), a, b)
	o.fault.CompareAndSwap(nil, &err)
}

// probe detects the most common fault, ignoring case, before any key is stored.
// A comparer that expects keys of a fixed form may panic on the sample keys, or
// call them all equal. Neither counts as a fault.
func (o *checkedComparer) probe() {
	defer func() { _ = recover() }()
	lower, upper, other := []byte("a"), []byte("A"), []byte("b")
	if o.Compare(lower, upper) == 0 && o.Compare(lower, other) != 0 {
		o.recordFault(lower, upper)
	}
}

// err returns the fault that has been seen, if any.
func (o *checkedComparer) err() error {
	if err := o.fault.Load(); err != nil {
		return *err
	}
	return nil
}
