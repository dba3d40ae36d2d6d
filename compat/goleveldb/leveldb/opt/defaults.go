package opt

import (
	"cmp"
	"math"
	"runtime"

	"github.com/syndtr/goleveldb/leveldb/comparer"
	"github.com/syndtr/goleveldb/leveldb/filter"
)

// The defaults, which the methods of Options fall back on.
var (
	DefaultBlockCacher                   = LRUCacher
	DefaultBlockCacheCapacity            = 8 * MiB
	DefaultBlockRestartInterval          = 16
	DefaultBlockSize                     = 4 * KiB
	DefaultCompactionExpandLimitFactor   = 25
	DefaultCompactionGPOverlapsFactor    = 10
	DefaultCompactionL0Trigger           = 4
	DefaultCompactionSourceLimitFactor   = 1
	DefaultCompactionTableSize           = 2 * MiB
	DefaultCompactionTableSizeMultiplier = 1.0
	DefaultCompactionTotalSize           = 10 * MiB
	DefaultCompactionTotalSizeMultiplier = 10.0
	DefaultCompressionType               = SnappyCompression
	DefaultFilterBaseLg                  = 11
	DefaultIteratorSamplingRate          = 1 * MiB
	DefaultMaxManifestFileSize           = int64(64 * MiB)
	DefaultOpenFilesCacheCapacity        = defaultOpenFiles()
	DefaultOpenFilesCacher               = LRUCacher
	DefaultWriteBuffer                   = 4 * MiB
	DefaultWriteL0PauseTrigger           = 12
	DefaultWriteL0SlowdownTrigger        = 8
)

func defaultOpenFiles() int {
	if runtime.GOOS == "darwin" {
		return 200
	}
	return 500
}

var unset Options

// orEmpty makes every method work on a nil *Options.
func (o *Options) orEmpty() *Options { return cmp.Or(o, &unset) }

// positive returns v, or standard if v is not positive.
func positive[T int | int64 | float64](v, standard T) T { return cmp.Or(max(v, 0), standard) }

// optional returns v, or standard if v is zero, or zero if v is negative.
func optional(v, standard int) int { return max(cmp.Or(v, standard), 0) }

// scale returns the factor on a size at a level.
func scale(level int, perLevel []float64, each, standard float64) float64 {
	if level < len(perLevel) && perLevel[level] > 0 {
		return perLevel[level]
	}
	return math.Pow(positive(each, standard), float64(level))
}

// Each method below returns the option that it names, or its default.

func (o *Options) GetAltFilters() []filter.Filter { return o.orEmpty().AltFilters }

func (o *Options) GetFilter() filter.Filter { return o.orEmpty().Filter }

func (o *Options) GetComparer() comparer.Comparer {
	if c := o.orEmpty().Comparer; c != nil {
		return c
	}
	return comparer.DefaultComparer
}

func (o *Options) GetCompression() Compression {
	if c := o.orEmpty().Compression; c == NoCompression || c == SnappyCompression {
		return c
	}
	return DefaultCompressionType
}

func (o *Options) GetStrict(strict Strict) bool {
	return cmp.Or(o.orEmpty().Strict, DefaultStrict)&strict != 0
}

func (o *Options) GetBlockCacher() Cacher { return cmp.Or(o.orEmpty().BlockCacher, DefaultBlockCacher) }

func (o *Options) GetOpenFilesCacher() Cacher {
	return cmp.Or(o.orEmpty().OpenFilesCacher, DefaultOpenFilesCacher)
}

func (o *Options) GetBlockCacheEvictRemoved() bool { return o.orEmpty().BlockCacheEvictRemoved }

func (o *Options) GetDisableBlockCache() bool { return o.orEmpty().DisableBlockCache }

func (o *Options) GetDisableBufferPool() bool { return o.orEmpty().DisableBufferPool }

func (o *Options) GetDisableCompactionBackoff() bool { return o.orEmpty().DisableCompactionBackoff }

func (o *Options) GetDisableLargeBatchTransaction() bool {
	return o.orEmpty().DisableLargeBatchTransaction
}

func (o *Options) GetDisableSeeksCompaction() bool { return o.orEmpty().DisableSeeksCompaction }

func (o *Options) GetErrorIfExist() bool { return o.orEmpty().ErrorIfExist }

func (o *Options) GetErrorIfMissing() bool { return o.orEmpty().ErrorIfMissing }

func (o *Options) GetNoSync() bool { return o.orEmpty().NoSync }

func (o *Options) GetNoWriteMerge() bool { return o.orEmpty().NoWriteMerge }

func (o *Options) GetReadOnly() bool { return o.orEmpty().ReadOnly }

func (o *Options) GetBlockCacheCapacity() int {
	return optional(o.orEmpty().BlockCacheCapacity, DefaultBlockCacheCapacity)
}

func (o *Options) GetIteratorSamplingRate() int {
	return optional(o.orEmpty().IteratorSamplingRate, DefaultIteratorSamplingRate)
}

func (o *Options) GetOpenFilesCacheCapacity() int {
	return optional(o.orEmpty().OpenFilesCacheCapacity, DefaultOpenFilesCacheCapacity)
}

func (o *Options) GetBlockRestartInterval() int {
	return positive(o.orEmpty().BlockRestartInterval, DefaultBlockRestartInterval)
}

func (o *Options) GetBlockSize() int { return positive(o.orEmpty().BlockSize, DefaultBlockSize) }

func (o *Options) GetFilterBaseLg() int {
	return positive(o.orEmpty().FilterBaseLg, DefaultFilterBaseLg)
}

func (o *Options) GetWriteBuffer() int { return positive(o.orEmpty().WriteBuffer, DefaultWriteBuffer) }

func (o *Options) GetMaxManifestFileSize() int64 {
	return positive(o.orEmpty().MaxManifestFileSize, DefaultMaxManifestFileSize)
}

func (o *Options) GetCompactionL0Trigger() int {
	return cmp.Or(o.orEmpty().CompactionL0Trigger, DefaultCompactionL0Trigger)
}

func (o *Options) GetWriteL0PauseTrigger() int {
	return cmp.Or(o.orEmpty().WriteL0PauseTrigger, DefaultWriteL0PauseTrigger)
}

func (o *Options) GetWriteL0SlowdownTrigger() int {
	return cmp.Or(o.orEmpty().WriteL0SlowdownTrigger, DefaultWriteL0SlowdownTrigger)
}

func (o *Options) GetCompactionSourceLimit(level int) int {
	return o.GetCompactionTableSize(level+1) * positive(o.orEmpty().CompactionSourceLimitFactor, DefaultCompactionSourceLimitFactor)
}

func (o *Options) GetCompactionExpandLimit(level int) int {
	return o.GetCompactionTableSize(level+1) * positive(o.orEmpty().CompactionExpandLimitFactor, DefaultCompactionExpandLimitFactor)
}

func (o *Options) GetCompactionGPOverlaps(level int) int {
	return o.GetCompactionTableSize(level+2) * positive(o.orEmpty().CompactionGPOverlapsFactor, DefaultCompactionGPOverlapsFactor)
}

func (o *Options) GetCompactionTableSize(level int) int {
	o = o.orEmpty()
	factor := scale(level, o.CompactionTableSizeMultiplierPerLevel, o.CompactionTableSizeMultiplier, DefaultCompactionTableSizeMultiplier)
	return int(factor * float64(positive(o.CompactionTableSize, DefaultCompactionTableSize)))
}

func (o *Options) GetCompactionTotalSize(level int) int64 {
	o = o.orEmpty()
	factor := scale(level, o.CompactionTotalSizeMultiplierPerLevel, o.CompactionTotalSizeMultiplier, DefaultCompactionTotalSizeMultiplier)
	return int64(factor * float64(positive(o.CompactionTotalSize, DefaultCompactionTotalSize)))
}
