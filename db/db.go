// Package db is an embedded, persistent, ordered key-value store that keeps
// its data in LevelDB's files.
//
// A DB and a Snapshot are safe for concurrent use; a Batch, a Txn and an Iterator
// are not. No call keeps a slice that it is given. Empty keys and values are legal.
//
// When a write returns, it survives the death of the process. With Sync it
// also survives a power cut, and so does every write before it. A write that
// returns an error may or may not have taken effect, but never in part.
package db

import (
	"errors"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dashkv/dashkv/db/internal/yield"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

// Errors to test for with errors.Is. The system's errors stay wrapped too.
var (
	// ErrNotFound means that the key has no value.
	ErrNotFound = errors.New("key not found")
	// ErrClosed means that the database, snapshot, transaction or iterator is closed.
	ErrClosed = errors.New("database, snapshot or iterator is closed")
	// ErrCorrupt means that a file is damaged. The message says where.
	ErrCorrupt = files.ErrCorrupt
	// ErrLocked means that another writer has the directory open.
	ErrLocked = errors.New("database is locked")
	// ErrReadOnly refuses a change to a database that was opened read-only.
	ErrReadOnly = errors.New("database is open read-only")
	// ErrTooLarge refuses a key, value or batch that is over its limit.
	ErrTooLarge = errors.New("too large")
	// ErrComparer means that the database is sorted in another order.
	ErrComparer = errors.New("unknown comparator")
	// ErrFormat refuses what needs an Upgrade first, or what a Downgrade would lose.
	ErrFormat = errors.New("wrong format")
)

// DB is an open database.
type DB struct {
	// Locks are taken in the order in which they stand here: w, compacting,
	// edits, cleaning, mu. Readers take none of them, except to drop a view.

	// Fixed once Open returns.
	dir       string
	opts      Options
	fs        vfs.FS
	order     keys.Order
	store     *tables.Store
	arenas    *pagemem.Region
	tableOpts sstable.WriterOptions
	dirLock   io.Closer
	dirHandle io.Closer // see holdDir
	created   bool      // by dashkv
	damaged   []string  // logs that recovery could not use in full

	oldNames      bool // see tableType
	defaultBlocks bool // Options.BlockSize was left zero

	view         atomic.Pointer[view] // changed under mu; nil once closed
	closed       atomic.Bool
	hasDeadlines atomic.Bool             // some entry may have a deadline
	renewal      atomic.Pointer[renewal] // set under w
	readers      sync.Pool               // of *reader
	iterators    sync.Pool               // of *cursor

	spareWriters chan *sstable.Writer // one for the flush, and one for a compaction

	_       [64]byte      // keeps what every write changes away from the above
	visible atomic.Uint64 // the last sequence number that readers may see
	w       writer
	_       [64]byte

	format          atomic.Int32 // changed under w and mu
	nextFile        atomic.Uint64
	readAmpCost     atomic.Int64                   // see compaction.State
	expiryIterators atomic.Int64                   // open ones that judge expiry
	horizon         atomic.Pointer[horizon]        // set under w and mu
	unlogged        atomic.Pointer[unloggedChange] // the last; set under w
	validated       atomic.Pointer[memMark]        // where a commit last stopped looking
	openIterators   stripedCount
	reported        atomic.Pointer[error]
	alarm           yield.Alarm // ends a writer's wait; set under w

	compacting compactor

	// edits serialises changes to the MANIFEST, and so to the version.
	edits struct {
		sync.Mutex
		header manifest.Header
		writer *manifest.Writer // nil after a failure
		limbo  []string         // files that can go once a new MANIFEST is current
	}

	cleaning sync.Mutex // held while files are being removed

	// mu guards what the workers share. It is never held over a file operation
	// of a writer or worker.
	mu struct {
		sync.Mutex
		changed   sync.Cond // a flush has ended, or the database has closed
		views     []*view   // all that are in use
		lastView  viewID
		history   *tableHistory // of the current view
		snapshots snapshotList
		trash     trash
		stats     Stats

		flushAttempts, lastFailed int64
		lastFlushErr              error // of attempt lastFailed
		flushErr, compactErr      error
		cleanErr, freeErr         error
	}

	flushWake, compactWake, cleanWake signal
	stop                              chan struct{}
	workers                           sync.WaitGroup
}

// signal wakes a worker, or keeps it from sleeping.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// work runs step whenever wake is raised, and after a failure again and again,
// at growing intervals of up to a second.
func (d *DB) work(wake signal, what string, step func() error) {
	var retry <-chan time.Time
	for pause := time.Duration(0); ; {
		select {
		case <-d.stop:
			return
		case <-wake:
		case <-retry:
		}
		runtime.Gosched() // whoever the last step woke is queued behind this goroutine
		if err := catch(step); err == nil || d.closed.Load() {
			retry, pause = nil, 0
		} else {
			if pause == 0 {
				d.opts.Logger.Error(what+" failed and will be tried again", "dir", d.dir, "error", err)
			}
			pause = min(max(2*pause, 10*time.Millisecond), time.Second)
			retry = time.After(pause)
		}
	}
}

// report takes an error that belongs to no caller.
func (d *DB) report(err error) {
	d.reported.Store(&err)
	d.opts.Logger.Warn("background error", "dir", d.dir, "error", err)
}

func (d *DB) newFileNum() files.Num { return files.Num(d.nextFile.Add(1) - 1) }

func (d *DB) lastSeq() keys.SeqNum { return keys.SeqNum(d.visible.Load()) }

// writable returns why the database takes no changes, if it takes none.
func (d *DB) writable() error {
	switch {
	case d.closed.Load():
		return ErrClosed
	case d.opts.ReadOnly:
		return ErrReadOnly
	}
	return nil
}

// Close syncs what has been written and unlocks the directory. Calls that are
// under way finish or return ErrClosed. An iterator that is still open stops
// working, and keeps its memory and files until it is closed too.
func (d *DB) Close() error {
	d.mu.Lock()
	again := d.closed.Swap(true)
	d.mu.changed.Broadcast()
	d.mu.Unlock()
	if again {
		return ErrClosed
	}
	close(d.stop)
	d.compacting.close()
	d.workers.Wait()
	d.w.Lock()
	defer d.w.Unlock()
	d.compacting.Lock()
	defer d.compacting.Unlock()

	var err error
	if v := d.view.Load(); v != nil {
		// Go on past a failure: a write that is about to sync takes a closed log
		// for a synced one.
		for _, l := range appendLogs(nil, v) {
			err = errors.Join(err, d.syncLogs([]*logFile{l}), l.Close())
		}
	}
	if d.edits.writer != nil {
		err = errors.Join(err, d.edits.writer.Close())
	}
	d.mu.Lock()
	d.endSnapshots()
	if v := d.view.Swap(nil); v != nil {
		d.unpublish(v)
	} else {
		d.freeMemory()
	}
	err = errors.Join(err, d.mu.freeErr)
	d.mu.Unlock()
	if d.dirLock != nil {
		err = errors.Join(err, d.clean(true), d.dirLock.Close())
	}
	if d.dirHandle != nil {
		err = errors.Join(err, d.dirHandle.Close())
	}
	return err
}
