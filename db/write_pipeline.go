package db

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
)

// writePipeline is the write path. It takes each batch through these steps:
//
//  1. Take mu, which is "the write lock" in this package's comments.
//  2. Prepare: wait if flushes or compactions are behind, and make room in the memtable.
//  3. Append the batch to the log.
//  4. Add it to the memtable.
//  5. Publish its last sequence number, which shows all of it to readers at once.
//  6. Drop mu. Only then wait for the disk, so that concurrent writes share a sync.
//
// Other code gets the lock from do, exclusively, or begin and end. Unless a
// method says otherwise, its caller must hold the lock.
type writePipeline struct {
	visible atomic.Uint64 // see lastSeq; readers load it without mu

	mu      sync.Mutex
	db      *DB
	mem     *mem           // the mutable memtable
	scratch Batch          // lent to the holder of mu
	group   [16]keys.Entry // entries on their way into the memtable
	// failed is set after a failed append or sync, when the disk may hold more or
	// less than memory does. No write is taken until recoverFromFailure succeeds.
	failed bool
	pacer  pacer
	tally  writeTally
}

func (w *writePipeline) init(d *DB) { w.db = d }

// start sets the first memtable and sequence number. Open calls it, without the lock.
func (w *writePipeline) start(m *mem, seq keys.SeqNum) {
	w.mem = m
	w.setLastSeq(seq)
}

// lastSeq returns the last sequence number that readers may see. It needs no lock.
func (w *writePipeline) lastSeq() keys.SeqNum { return keys.SeqNum(w.visible.Load()) }

func (w *writePipeline) setLastSeq(seq keys.SeqNum) { w.visible.Store(uint64(seq)) }

// exclusively takes the write lock and runs f, which writes no batch.
func (w *writePipeline) exclusively(f func() error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return f()
}

// do takes the write lock and runs write, to which it lends an empty batch. If
// that succeeds and sync is set, it then waits for the disk. Put and Delete use
// begin and end directly, which saves them two calls.
func (w *writePipeline) do(sync bool, write func(*Batch) error) (err error) {
	b := w.begin()
	defer w.end(&err, sync)
	return write(b)
}

// begin takes the write lock, and returns an empty batch that is valid until end.
func (w *writePipeline) begin() *Batch {
	w.mu.Lock()
	w.scratch.Reset()
	return &w.scratch
}

// end drops the write lock. Then, if sync is set and *err is nil, it waits for the
// disk. Defer it, because a Comparer or Clock may panic.
func (w *writePipeline) end(err *error, sync bool) {
	if cap(w.scratch.data) > 1<<20 {
		w.scratch = Batch{}
	}
	if w.tally.Load() >= tallyLimit {
		w.db.stats.drainTally()
		w.rotateIfOverfull()
	}
	if sync && *err == nil {
		*err = w.unlockAndSync()
		return
	}
	w.mu.Unlock()
}

func (w *writePipeline) unlockAndSync() error {
	d := w.db
	var buf [maxImmutable + 2]*logFile
	logs := buf[:0]
	if v := d.views.peek(); v != nil {
		logs = appendLogs(logs, v)
	}
	w.mu.Unlock()
	err := w.syncLogs(logs)
	if err != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		// The system may have dropped the log's pages, so start to flush the memtable.
		w.failed = true
		if !d.closed.Load() {
			w.rotateMemtable()
		}
	}
	return err
}

// apply takes b through steps 2 to 5. willSync tells the log that a sync follows.
func (w *writePipeline) apply(b *Batch, willSync bool) error {
	if err := w.prepare(b); err != nil {
		return err
	}
	return w.commit(b, willSync)
}

var errOutOfSeqs = errors.New("the database has used up its sequence numbers: dump it and load it into a new one")

// prepare does all that must come before b is logged. It may wait.
func (w *writePipeline) prepare(b *Batch) error {
	if err := w.db.writable(); err != nil {
		return err
	}
	if b.err != nil {
		return b.err
	}
	if w.failed {
		if err := w.recoverFromFailure(); err != nil {
			return err
		}
	}
	if len(b.data) == 0 {
		return nil
	}
	if w.lastSeq() >= keys.MaxSeq-keys.SeqNum(len(b.data)) {
		return errOutOfSeqs
	}
	w.pacer.unpaced += int64(len(b.data))
	if w.pacer.unpaced >= w.pacer.step {
		if err := w.pace(); err != nil {
			return err
		}
	}
	if w.mem.Size() >= w.mem.checkAt {
		if err := w.makeRoom(); err != nil {
			return err
		}
	}
	if b.expiring {
		if err := w.db.prepareExpiring(b); err != nil {
			return err
		}
	}
	if w.mem.log == nil {
		return w.startLog()
	}
	return nil
}

// commit logs a batch that has been prepared, and makes it visible.
func (w *writePipeline) commit(b *Batch, willSync bool) error {
	if len(b.data) == 0 {
		return nil
	}
	seq := w.lastSeq()
	b.data.SetSeq(seq + 1)
	if err := w.mem.log.Append(b.data, willSync); err != nil {
		w.failed = true
		return err
	}
	tally := w.tally.Load() + uint64(len(b.data))<<tallyShift
	r := b.data.Reader()
	count := b.Len()
	for left := count; left > 0; left -= len(w.group) {
		group := w.group[:min(left, len(w.group))]
		for i := range group {
			r.Next(&group[i])
			tally += uint64(len(group[i].Key) + len(group[i].Value))
		}
		w.mem.AddGroup(group)
		clear(group)
	}
	w.tally.Store(tally)
	w.setLastSeq(seq + keys.SeqNum(count))
	w.db.compactor.noteWrite()
	return nil
}

// recoverFromFailure makes the disk agree with memory again. It flushes every
// memtable, so that no log is needed, and replaces a MANIFEST that has failed.
func (w *writePipeline) recoverFromFailure() error {
	err := w.flushAll()
	if err == nil {
		err = w.db.versions.ensureManifest()
	}
	w.failed = err != nil
	return err
}
