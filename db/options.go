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

// None turns off CacheSize, OpenFiles or BloomBits, for which zero means the
// default.
const None = math.MinInt32

// Size limits, in bytes. A write that exceeds one fails with ErrTooLarge.
const (
	MaxKeySize   = keys.MaxKeySize   // 16 MiB
	MaxValueSize = keys.MaxValueSize // 256 MiB
	MaxBatchSize = keys.MaxBatchSize // 1 GiB
)

// Options configures Open. A field that is left zero gets its default.
type Options struct {
	// CacheSize is the size in bytes of the block cache, which keeps recently read
	// parts of tables, and the pairs that are read most. The default is 8 MiB.
	CacheSize int64
	// OpenFiles is how many table files are kept open. It also limits the memory for
	// the tables' indexes and filters, to which each adds 64 KiB. The default is
	// 1000.
	OpenFiles int
	// WriteBufferSize is how many bytes of writes a memtable gathers before it is
	// flushed to a table. Up to three memtables exist at once. While flushing is
	// behind, they may together take up to 2 MiB more. The default is 4 MiB.
	WriteBufferSize int64
	// ReadOnly opens the database for reading only. It sees every write that
	// returned before Open, and no later one. It creates, changes and locks no file,
	// so it works while another process has the database open for writing.
	ReadOnly bool
	// Sync makes every write wait until it is on the disk, so that it survives a
	// power cut. To sync only some writes, use WriteOptions.
	Sync bool
	// MustExist makes Open fail with fs.ErrNotExist if there is no database, instead
	// of creating one. ReadOnly implies it.
	MustExist bool
	// Memory, if set, holds the database's files in place of the disk. Checkpoint
	// and Backup still write to the disk.
	Memory *Memory

	// BlockSize is the size in bytes, before compression, of the blocks in which
	// tables are read and cached. The default is 4096, which is one page of the
	// cache.
	BlockSize int
	// BloomBits is the size in bits per key of each table's Bloom filter, which lets
	// a lookup skip most tables that lack its key. A table that a flush writes gets
	// 60% more, since every lookup has to consult it. The default is 10.
	BloomBits int
	// Compression is how new tables are compressed. Existing tables stay readable.
	Compression Compression

	// Comparer sets the order of keys. The default is byte order.
	Comparer *Comparer
	// IgnoreComparer lets you read a database whose Comparer you do not have. Open
	// then loads all its pairs into memory and sorts them there. It implies
	// ReadOnly.
	IgnoreComparer bool
	// EquivalentKeys lets you read a database whose Comparer treats some different
	// byte strings as equal, as IndexedDB's does with 0 and -0. Equal keys count as
	// one key, which has the bytes of its newest write. It implies ReadOnly, and
	// makes lookups slower, since they cannot use Bloom filters.
	EquivalentKeys bool
	// StrictRecovery makes Open fail with ErrCorrupt if a log is damaged. Without
	// it, Open recovers the writes before the damage and keeps a copy of the log;
	// see Stats.DamagedLogs. Note that a power cut can leave a log that looks
	// damaged, if its last writes were not synced.
	StrictRecovery bool

	// Logger receives reports of damage and of background failures, and at level
	// Debug a line for each flush and compaction. The default discards them. It must
	// not call the database.
	Logger *slog.Logger
	// Clock returns the current time, which decides whether a key has expired. The
	// default is time.Now. It must be safe for concurrent use, and must not call the
	// database.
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
	// DefaultCompression is Snappy, except in a database that another program
	// created. There, new tables must stay readable by that program. So a Minecraft
	// world keeps its own codec, and a database with no compressed table stays
	// uncompressed.
	DefaultCompression Compression = iota
	// NoCompression stores blocks as they are.
	NoCompression
	// Snappy is fast, and is what LevelDB uses by default.
	Snappy
	// Zstd makes smaller files than Snappy, and is slower. LevelDB 1.23 and
	// goleveldb cannot read it.
	Zstd
)

// Comparer defines a custom order of keys.
type Comparer struct {
	// Name identifies the order. It is stored in the database, and Open fails with
	// ErrComparer if it is later given a Comparer with another name.
	Name string
	// Compare returns a negative number if a is before b, zero if they are equal,
	// and a positive number if a is after b. It must return zero only for identical
	// bytes, because keys are also hashed. To read a database whose order breaks
	// that rule, set Options.EquivalentKeys.
	Compare func(a, b []byte) int
}

// WriteOptions configures one Write.
type WriteOptions struct {
	// Sync makes Write wait until this write, and all before it, are on the disk.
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
