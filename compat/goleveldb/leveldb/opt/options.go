// Package opt holds the options of a database, a read and a write.
package opt

import (
	"github.com/syndtr/goleveldb/leveldb/comparer"
	"github.com/syndtr/goleveldb/leveldb/filter"
)

// Sizes in bytes.
const (
	KiB = 1 << 10
	MiB = 1 << 20
	GiB = 1 << 30
)

// Options configures a database. A nil *Options or a zero field means the default.
//
// The fields stand in goleveldb's order, so that conversions keep compiling.
// Those without a comment tune goleveldb's own workings, and have no effect.
type Options struct {
	AltFilters []filter.Filter
	// BlockCacher can switch the block cache off, or give its capacity.
	BlockCacher Cacher
	// BlockCacheCapacity is the bytes of block cache, or negative for none.
	BlockCacheCapacity     int
	BlockCacheEvictRemoved bool
	BlockRestartInterval   int
	// BlockSize is the bytes of a table's block before compression.
	BlockSize                             int
	CompactionExpandLimitFactor           int
	CompactionGPOverlapsFactor            int
	CompactionL0Trigger                   int
	CompactionSourceLimitFactor           int
	CompactionTableSize                   int
	CompactionTableSizeMultiplier         float64
	CompactionTableSizeMultiplierPerLevel []float64
	CompactionTotalSize                   int
	CompactionTotalSizeMultiplier         float64
	CompactionTotalSizeMultiplierPerLevel []float64
	// Comparer is the order of keys, which is fixed for the life of a database.
	Comparer comparer.Comparer
	// Compression applies to the tables written from now on.
	Compression       Compression
	DisableBufferPool bool
	// DisableBlockCache switches the block cache off.
	DisableBlockCache            bool
	DisableCompactionBackoff     bool
	DisableLargeBatchTransaction bool
	DisableSeeksCompaction       bool
	// ErrorIfExist makes Open fail with os.ErrExist if there is a database.
	ErrorIfExist bool
	// ErrorIfMissing makes Open fail with os.ErrNotExist if there is none.
	ErrorIfMissing bool
	// Filter gives the bits per key, if filter.NewBloomFilter made it. With any
	// other, or none, tables get dashkv's default filter.
	Filter               filter.Filter
	IteratorSamplingRate int
	// NoSync keeps writes from waiting for the disk, even those that ask to.
	NoSync       bool
	NoWriteMerge bool
	// OpenFilesCacher can switch the cache of open tables off, or give its capacity.
	OpenFilesCacher Cacher
	// OpenFilesCacheCapacity is how many tables are kept open, or negative for none.
	OpenFilesCacheCapacity int
	// ReadOnly refuses writes, and shares the directory with other readers only.
	ReadOnly bool
	// Strict matters only for StrictJournal.
	Strict Strict
	// WriteBuffer is the bytes that a memtable gathers before it is flushed.
	WriteBuffer            int
	WriteL0PauseTrigger    int
	WriteL0SlowdownTrigger int
	FilterBaseLg           int
	MaxManifestFileSize    int64
}

// ReadOptions is accepted by every read, and has no effect: checksums are always
// verified, and long scans spare the cache by themselves.
type ReadOptions struct {
	DontFillCache bool
	Strict        Strict
}

// GetDontFillCache returns DontFillCache. ro may be nil.
func (ro *ReadOptions) GetDontFillCache() bool { return ro != nil && ro.DontFillCache }

// WriteOptions configures one write.
type WriteOptions struct {
	NoWriteMerge bool
	// Sync waits until this write, and all before it, are on the disk.
	Sync bool
}

// GetNoWriteMerge returns NoWriteMerge. wo may be nil.
func (wo *WriteOptions) GetNoWriteMerge() bool { return wo != nil && wo.NoWriteMerge }

// GetSync returns Sync. wo may be nil.
func (wo *WriteOptions) GetSync() bool { return wo != nil && wo.Sync }

// Compression is a way to compress blocks.
type Compression uint

// The choices of compression.
const (
	DefaultCompression Compression = iota
	NoCompression
	SnappyCompression
)

func (c Compression) String() string {
	if c > SnappyCompression {
		return "invalid"
	}
	return [...]string{"default", "none", "snappy"}[c]
}

// Strict is a set of checks for damage. dashkv makes them all, always, except
// that a damaged log fails Open only with StrictJournal.
type Strict uint

// The checks, and sets of them.
const (
	StrictManifest Strict = 1 << iota
	StrictJournalChecksum
	StrictJournal
	StrictBlockChecksum
	StrictCompaction
	StrictReader
	StrictRecovery
	// StrictOverride makes a read's set replace the database's, not add to it.
	StrictOverride

	StrictAll     = StrictOverride - 1
	DefaultStrict = StrictAll &^ (StrictManifest | StrictJournal | StrictRecovery)
	NoStrict      = ^StrictAll
)

// GetStrict reports whether any of the checks in strict is on. ro may be nil.
func (ro *ReadOptions) GetStrict(strict Strict) bool { return ro != nil && ro.Strict&strict != 0 }

// GetStrict reports whether any of the checks in strict is on for a read.
func GetStrict(o *Options, ro *ReadOptions, strict Strict) bool {
	return ro.GetStrict(strict) || !ro.GetStrict(StrictOverride) && o.GetStrict(strict)
}
