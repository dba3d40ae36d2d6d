package db

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/wal"
)

// maxImmutable is how many full memtables may wait for the flush.
const maxImmutable = 2

// writer is the write path's state. A write holds the lock while it appends to
// the log, adds to the memtable and publishes its sequence number. It waits for
// the disk only after that, so that concurrent writes share a sync.
type writer struct {
	sync.Mutex
	mem   *mem
	one   Batch          // for the calls that make a single change
	group [16]keys.Entry // scratch
	// broken is set while the disk may hold more or less than memory does, after
	// a failed append or sync. No write is taken until recoverFromFailure has made them agree.
	broken bool
	pacer  pacer
	// tally is the bytes that DB.mu.stats does not count yet. Stats reads it
	// without the write lock, and one word costs a write only one atomic store.
	tally atomic.Uint64
}

// A tally has bytes of log in its high half, and of keys and values in its low
// half. It is emptied once it reaches tallyLimit, so no batch can overflow it.
const (
	tallyShift = 32
	tallyLimit = 1 << 20 << tallyShift
)

func (s *Stats) addTally(tally uint64) {
	s.LogBytes += int64(tally >> tallyShift)
	s.UserBytes += int64(uint32(tally))
}

// Put sets key to value, and clears any deadline.
func (d *DB) Put(key, value []byte) (err error) {
	b := d.beginWrite()
	defer d.endWrite(&err, d.opts.Sync)
	b.Put(key, value)
	return d.apply(b, d.opts.Sync)
}

// Delete removes key. It is no error if the key has no value.
func (d *DB) Delete(key []byte) (err error) {
	b := d.beginWrite()
	defer d.endWrite(&err, d.opts.Sync)
	b.Delete(key)
	return d.apply(b, d.opts.Sync)
}

// Write applies b atomically. o may be nil. The batch keeps its contents. An
// empty batch with Sync makes all earlier writes durable.
func (d *DB) Write(b *Batch, o *WriteOptions) error {
	sync := d.opts.Sync || o != nil && o.Sync
	return d.write(sync, func(empty *Batch) error {
		if b == nil {
			return d.apply(empty, sync)
		}
		return d.apply(b, sync)
	})
}

// write runs change under the write lock, and lends it an empty batch. If that
// succeeds and sync is set, it then waits for the disk. Put and Delete spell this
// out, which saves them two calls.
func (d *DB) write(sync bool, change func(*Batch) error) (err error) {
	b := d.beginWrite()
	defer d.endWrite(&err, sync)
	return change(b)
}

// beginWrite takes the write lock, and returns a batch that is good until endWrite.
func (d *DB) beginWrite() *Batch {
	d.w.Lock()
	d.w.one.Reset()
	return &d.w.one
}

// endWrite drops the write lock, and then syncs if asked to and *err is nil. Defer
// it: a Comparer or Clock may panic.
func (d *DB) endWrite(err *error, sync bool) {
	w := &d.w
	if cap(w.one.data) > 1<<20 {
		w.one = Batch{}
	}
	if w.tally.Load() >= tallyLimit {
		d.emptyTally()
		d.rotateIfOverfull()
	}
	if sync && *err == nil {
		*err = d.unlockAndSync()
		return
	}
	w.Unlock()
}

func (d *DB) unlockAndSync() error {
	var buf [maxImmutable + 2]*logFile
	logs := buf[:0]
	if v := d.view.Load(); v != nil {
		logs = appendLogs(logs, v)
	}
	d.w.Unlock()
	err := d.syncLogs(logs)
	if err != nil {
		d.w.Lock()
		defer d.w.Unlock()
		// The system may have dropped the log's pages: start saving the memtable.
		d.w.broken = true
		if !d.closed.Load() {
			d.rotateMemtable()
		}
	}
	return err
}

// emptyTally needs the write lock.
func (d *DB) emptyTally() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mu.stats.addTally(d.w.tally.Swap(0))
}

// rotateIfOverfull hands a memtable that a huge batch has filled to the flush. As a
// rule the next write does that, but there may be none for a long time. The
// caller holds the write lock.
func (d *DB) rotateIfOverfull() {
	if d.w.mem.Size() < d.opts.WriteBufferSize+2*maxOvershoot {
		return
	}
	// A failure is no concern of this write, and the flush worker reports it.
	if d.awaitFlush((*view).canRotate) == nil {
		d.rotateMemtable()
	}
}

// apply commits b. The caller holds the write lock.
func (d *DB) apply(b *Batch, willSync bool) error {
	if err := d.admit(b); err != nil {
		return err
	}
	return d.appendBatch(b, willSync)
}

// appendBatch logs a batch that has been admitted, and makes it visible.
func (d *DB) appendBatch(b *Batch, willSync bool) error {
	if len(b.data) == 0 {
		return nil
	}
	w, seq := &d.w, d.lastSeq()
	b.data.SetSeq(seq + 1)
	if err := w.mem.log.Append(b.data, willSync); err != nil {
		w.broken = true
		return err
	}
	tally := w.tally.Load() + uint64(len(b.data))<<tallyShift
	r, count := b.data.Reader(), b.Len()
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
	d.visible.Store(uint64(seq) + uint64(count))
	d.compacting.noteWrite()
	return nil
}

var errOutOfSeqs = errors.New("the database has used up its sequence numbers: dump it and load it into a new one")

// admit does all that must come before b is logged.
func (d *DB) admit(b *Batch) error {
	w := &d.w
	if err := d.writable(); err != nil {
		return err
	}
	if b.err != nil {
		return b.err
	}
	if w.broken {
		if err := d.recoverFromFailure(); err != nil {
			return err
		}
	}
	if len(b.data) == 0 {
		return nil
	}
	if d.lastSeq() >= keys.MaxSeq-keys.SeqNum(len(b.data)) {
		return errOutOfSeqs
	}
	w.pacer.unpaced += int64(len(b.data))
	if w.pacer.unpaced >= w.pacer.step {
		if err := d.pace(); err != nil {
			return err
		}
	}
	if w.mem.Size() >= w.mem.checkAt {
		if err := d.makeRoom(); err != nil {
			return err
		}
	}
	if b.expiring {
		if err := d.admitExpiring(b); err != nil {
			return err
		}
	}
	if w.mem.log == nil {
		return d.startLog()
	}
	return nil
}

// startLog gives the memtable its log. The log opens with an empty batch that
// holds the next sequence number. Logs are not synced when they are switched,
// and by that batch recovery can tell that an earlier one has lost its end.
func (d *DB) startLog() error {
	num := d.newFileNum()
	log, err := wal.Create(d.fs, files.Log.Path(d.dir, num), true)
	if err != nil {
		d.discard(files.Log.Path(d.dir, num))
		return err
	}
	d.w.mem.log = &logFile{Writer: log, num: num}
	opening := batch.Data(nil).Reset()
	opening.SetSeq(d.lastSeq() + 1)
	err = log.Append(opening, d.opts.Sync)
	d.w.broken = err != nil
	return err
}

// recoverFromFailure replaces the logs by tables, and a doubtful MANIFEST by a new one.
func (d *DB) recoverFromFailure() error {
	err := d.flushAll()
	if err == nil {
		err = d.ensureManifest()
	}
	d.w.broken = err != nil
	return err
}

// appendLogs appends v's logs, oldest first. The caller holds the write lock.
func appendLogs(dst []*logFile, v *view) []*logFile {
	for i := len(v.mems) - 1; i >= 0; i-- {
		if l := v.mems[i].log; l != nil {
			dst = append(dst, l)
		}
	}
	return dst
}

// syncLogs makes logs durable. A write needs the logs before its own too, or a
// power cut could keep it and lose earlier ones.
func (d *DB) syncLogs(logs []*logFile) error {
	for _, l := range logs {
		if err := l.Sync(); err != nil {
			return err
		}
		if !l.named.Load() {
			if err := d.fs.SyncDir(d.dir); err != nil {
				return err
			}
			l.named.Store(true)
		}
	}
	return nil
}
