package db

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"strings"
	"time"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs"
)

// None, as CacheSize, OpenFiles or BloomBits, asks for none at all.
const None = math.MinInt32

// The limits on a write, in bytes. Past them it fails with ErrTooLarge.
const (
	MaxKeySize   = keys.MaxKeySize   // 16 MiB
	MaxValueSize = keys.MaxValueSize // 256 MiB
	MaxBatchSize = keys.MaxBatchSize // 1 GiB
)

// Options configures Open. A zero field means the default.
type Options struct {
	// CacheSize is the bytes of block cache, which also holds the pairs that are
	// read most. The default is 8 MiB.
	CacheSize int64
	// OpenFiles is how many tables are kept open. Each adds 64 KiB to the memory
	// that indexes and filters may take. The default is 1000.
	OpenFiles int
	// WriteBufferSize is the bytes that a memtable gathers before it is
	// flushed. Up to three exist at once, and while the flush is behind they may
	// together take up to 2 MiB more. The default is 4 MiB.
	WriteBufferSize int64
	// ReadOnly opens a fixed view that holds every write acknowledged so far. It
	// creates, changes and locks nothing, and works beside a running writer.
	ReadOnly bool
	// Sync makes every write wait for the disk.
	Sync bool
	// MustExist makes Open fail with fs.ErrNotExist if there is no database.
	// ReadOnly implies it.
	MustExist bool
	// Memory keeps the database's directory there, and not on the disk. Checkpoint
	// and Backup still write to the disk.
	Memory *Memory

	// BlockSize is the bytes of a data block before compression. The default is
	// 4096, which is one page of the cache.
	BlockSize int
	// BloomBits is the bits of filter per key. A table that a flush writes gets
	// 60% more, since every lookup passes by it. The default is 10.
	BloomBits int
	// Compression applies to the tables written from now on.
	Compression Compression

	// Comparer sets the order of keys. The default is byte order.
	Comparer *Comparer
	// IgnoreComparer reads a database whose order is unknown, by loading its
	// pairs into memory and sorting them. It implies ReadOnly.
	IgnoreComparer bool
	// EquivalentKeys reads a database whose Comparer calls some different bytes
	// equal, as IndexedDB's does with 0 and -0. Such keys count as one, with the
	// bytes of its newest write. It implies ReadOnly, and lookups use no filter.
	EquivalentKeys bool
	// StrictRecovery makes Open fail with ErrCorrupt on a damaged log. Without
	// it, Open recovers the writes before the damage and keeps the log aside.
	// A power cut can leave an unsynced log that looks damaged.
	StrictRecovery bool

	// Logger hears of damage and background failures, and at level Debug of
	// each flush and compaction. It must not call the database.
	Logger *slog.Logger
	// Clock is what deadlines are judged by. The default is time.Now. It must be
	// safe for concurrent use, and must not call the database.
	Clock func() time.Time

	systemClock bool // Clock was left nil

	// For tests.
	fs           vfs.FS
	tick         time.Duration // how often, at most, the compactor looks at every table
	compactors   int           // workers; None for none
	manifestSize int64         // the least that a MANIFEST grows by before it is replaced
}

// Compression is a way to compress blocks.
type Compression uint8

// The choices of compression.
const (
	// DefaultCompression is Snappy. In a database that another program created it
	// follows the tables: a Minecraft world's codec, or none if they show none.
	DefaultCompression Compression = iota
	NoCompression
	Snappy
	// Zstd is smaller and slower. LevelDB 1.23 and goleveldb cannot read it.
	Zstd
)

// Comparer is an order of keys.
type Comparer struct {
	// Name is recorded in the database, which then opens under no other.
	Name string
	// Compare is negative, zero or positive as a is before, equal to or after b.
	// Equal must mean identical bytes, because keys are hashed too. To read
	// a database in any other order, set Options.EquivalentKeys.
	Compare func(a, b []byte) int
}

// WriteOptions configures one Write.
type WriteOptions struct {
	// Sync waits until this write, and all before it, are on the disk.
	Sync bool
}

// resolve checks the options and fills in the defaults. None becomes zero.
func (o *Options) resolve() (Options, error) {
	var r Options
	if o != nil {
		r = *o
	}
	err := errors.Join(
		setting("CacheSize", &r.CacheSize, 8<<20, 0, math.MaxInt64),
		setting("OpenFiles", &r.OpenFiles, 1000, 0, math.MaxInt),
		setting("WriteBufferSize", &r.WriteBufferSize, 4<<20, 1, 4<<30),
		setting("BlockSize", &r.BlockSize, 4096, 1, 64<<20),
		setting("BloomBits", &r.BloomBits, 10, 0, 64),
	)
	if r.Compression > Zstd {
		err = errors.Join(err, fmt.Errorf("invalid option Compression: %d is not one of its constants", r.Compression))
	}
	if c := r.Comparer; c == nil {
		r.Comparer = &Comparer{Name: keys.BytewiseName}
	} else if c.Compare == nil || c.Name == "" || strings.HasPrefix(c.Name, "dashkv.") {
		err = errors.Join(err, errors.New(`invalid option Comparer: it needs a Compare, and a Name that does not start with "dashkv."`))
	} else {
		r.Comparer = new(*c)
	}
	r.ReadOnly = r.ReadOnly || r.IgnoreComparer || r.EquivalentKeys
	r.MustExist = r.MustExist || r.ReadOnly
	r.Logger = cmp.Or(r.Logger, slog.New(slog.DiscardHandler))
	if r.Clock == nil {
		r.Clock = time.Now
		r.systemClock = true
	}
	if r.Memory != nil {
		r.fs = &r.Memory.fs
	} else if r.fs == nil {
		r.fs = vfs.OS
	}
	r.tick = cmp.Or(r.tick, 250*time.Millisecond)
	r.compactors = cmp.Or(r.compactors, compactionWorkers())
	r.manifestSize = cmp.Or(r.manifestSize, 128<<10)
	return r, err
}

func setting[T int | int64](name string, v *T, standard, least, most T) error {
	switch {
	case *v == 0:
		*v = standard
	case *v == None && least == 0:
		*v = 0
	case *v < 0:
		return fmt.Errorf("invalid option %s: %d is negative", name, *v)
	case *v > most:
		return fmt.Errorf("invalid option %s: %d is over the limit of %d", name, *v, most)
	}
	return nil
}

// tableSize is about how large compaction makes a table of a small database.
func (o *Options) tableSize() int64 { return min(max(o.WriteBufferSize, 1<<10), 64<<20) }
