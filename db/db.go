// Package db is an embedded, persistent, ordered key-value store. It keeps its
// data in one directory, in the same file formats as LevelDB.
//
// Call Open to get a DB. Then use Put, Get and Delete for single keys, a Batch to
// write several keys atomically, an Iterator to read keys in order, a Snapshot to
// read a fixed state, and a Txn to read and write atomically.
//
// A DB and a Snapshot are safe for concurrent use; a Batch, a Txn and an Iterator
// are not. No call keeps a slice that it is given. Empty keys and values are legal.
//
// Once a write has returned, it survives a crash of the process. With Sync it
// also survives a power cut, and so does every write before it. A write that
// returns an error may or may not have taken effect, but never only in part.
//
// # Terms
//
// A write is appended to a log file and added to the memtable, which is in
// memory. A flush saves a full memtable as a table, which is a sorted file. Tables
// are arranged in levels, from level 0 for the newest to level 6. Compaction merges
// them in the background, and drops overwritten and deleted data. The MANIFEST is
// the file that lists the tables.
//
// A key may have a deadline, after which it has expired and reads as absent. A
// key is live if it has a value that has not expired.
package db

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

// Errors to test for with errors.Is. An error from the operating system is
// wrapped, so errors.Is finds that too.
var (
	// ErrNotFound means that the key has no value.
	ErrNotFound = errors.New("key not found")
	// ErrClosed means that the database, snapshot, transaction or iterator is closed.
	ErrClosed = errors.New("database, snapshot or iterator is closed")
	// ErrCorrupt means that a file is damaged. The message says where.
	ErrCorrupt = files.ErrCorrupt
	// ErrLocked means that another writer has the directory open.
	ErrLocked = errors.New("database is locked")
	// ErrReadOnly means that a write was tried on a database that is open read-only.
	ErrReadOnly = errors.New("database is open read-only")
	// ErrTooLarge means that a key, value or batch is over its size limit.
	ErrTooLarge = errors.New("too large")
	// ErrComparer means that the database is sorted in another order than
	// Options.Comparer gives.
	ErrComparer = errors.New("unknown comparator")
	// ErrFormat means that a write with a deadline needs an Upgrade first, or that
	// a Downgrade would lose a deadline.
	ErrFormat = errors.New("wrong format")
)

// A DB is made of parts. Each part owns its locks and the fields that they guard,
// and uses the other parts only through their methods.
//
// A goroutine that holds one of these locks may take only those below it:
//
//	1. DB.bulkMu               an ingest's commit, a large DeleteRange, or Downgrade
//	2. writePipeline.mu        "the write lock": the log and the mutable memtable
//	3. compactor.gate          shared by running compactions; exclusive to pause them
//	4. compactor.mu            the choice of the next compaction
//	5. versionSet.mu           the MANIFEST
//	6. fileDeleter.deleting    one round of deleting files
//	7. flusher.mu              the results of flushes
//	8. viewSet.mu              views and snapshots
//	9. renewal.mu              one write that races with a deadline
//	10. fileDeleter.mu, scheduler.mu, statsRecorder.mu and tombstoneCache.mu,
//	    under which no other lock is taken
//
// There are two exceptions. The holder of bulkMu may take 3 before 2; bulk.go says
// why that is safe. And a compaction worker that holds 3 and 4 tries the write
// lock, but never waits for it.
//
// A Get takes none of these locks, unless it is the last user of an old view or
// meets a renewal.

// DB is an open database. It is safe for concurrent use, and must be closed.
type DB struct {
	// Fixed once Open returns.
	dir          string
	opts         Options
	fs           vfs.FS
	order        keys.Order
	store        *tables.Store
	arenas       *pagemem.Region
	tableOpts    sstable.WriterOptions
	spareWriters chan *sstable.Writer // for reuse: one for the flush, one for a compaction
	dirLock      io.Closer
	dirHandle    io.Closer // see holdDir
	damagedLogs  []string  // that recovery could not use in full

	created       bool // dashkv created the database, and not another program
	oldNames      bool // see tableType
	defaultBlocks bool // Options.BlockSize was left zero

	// Read by most calls, and seldom changed.
	readers      sync.Pool // of *reader
	iterators    sync.Pool // of *cursor
	closed       atomic.Bool
	hasDeadlines atomic.Bool             // some entry may have a deadline
	renewal      atomic.Pointer[renewal] // set under the write lock

	views viewSet

	_      [64]byte // keeps what every write changes on cache lines of its own
	writes writePipeline
	_      [64]byte

	compactor compactor
	flusher   flusher
	deleter   fileDeleter
	scheduler scheduler
	versions  versionSet
	stats     statsRecorder
	bulkMu    sync.Mutex

	// For transactions; see txn_validate.go.
	unlogged  atomic.Pointer[unloggedChange] // the latest; set under the write lock
	validated atomic.Pointer[memMark]        // how far a commit has checked the memtable

	expiryIterators atomic.Int64 // open iterators that judge expiry
	openIterators   stripedCount
}

// initParts connects the parts. It starts no goroutine.
func (d *DB) initParts() {
	d.views.init(d)
	d.writes.init(d)
	d.compactor.init(d)
	d.flusher.init(d)
	d.deleter.init(d)
	d.scheduler.init(d)
	d.versions.init(d)
	d.stats.init(&d.writes.tally)
}

// startWorkers starts the background work of a writable database.
func (d *DB) startWorkers() {
	d.flusher.start()
	d.compactor.start()
	d.deleter.start()
}

// report logs an error that no call can return, and keeps it for Stats.
func (d *DB) report(err error) {
	d.stats.setUnclaimedError(err)
	d.opts.Logger.Warn("background error", "dir", d.dir, "error", err)
}

// lastSeq returns the sequence number of the last write that readers may see.
func (d *DB) lastSeq() keys.SeqNum { return d.writes.lastSeq() }

// writable returns ErrClosed or ErrReadOnly if the database takes no writes.
func (d *DB) writable() error {
	switch {
	case d.closed.Load():
		return ErrClosed
	case d.opts.ReadOnly:
		return ErrReadOnly
	}
	return nil
}

// Close syncs all writes to the disk, stops background work and unlocks the
// directory. Calls that are under way either finish or return ErrClosed. An
// iterator that is still open stops working, but keeps its memory and files until
// it is closed too. A second Close returns ErrClosed.
func (d *DB) Close() error {
	if d.closed.Swap(true) {
		return ErrClosed
	}
	d.flusher.wakeWaiters()
	d.compactor.close()
	d.scheduler.close()
	return d.writes.exclusively(d.closeFiles)
}

// closeFiles ends Close. The workers have stopped, and the caller holds the write lock.
func (d *DB) closeFiles() error {
	d.compactor.pause() // waits for a Compact that is under way
	defer d.compactor.resume()
	err := d.writes.closeLogs()
	err = errors.Join(err, d.versions.close())
	err = errors.Join(err, d.views.close())
	if d.dirLock != nil {
		err = errors.Join(err, d.deleter.close())
		err = errors.Join(err, d.dirLock.Close())
	}
	if d.dirHandle != nil {
		err = errors.Join(err, d.dirHandle.Close())
	}
	return err
}
