package db

import (
	"errors"
	"sync"
	"time"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/wal"
)

// maxSealed is how many full memtables may wait for the flush.
const maxSealed = 2

// writer is the write path's state. A write holds the lock while it appends to
// the log, adds to the memtable and publishes its sequence number. It waits for
// the disk only after that, so that concurrent writes share a sync.
type writer struct {
	sync.Mutex
	mem   *mem
	one   Batch          // for the calls that make a single change
	group [16]keys.Entry // scratch
	// broken is set while the disk may hold more or less than memory does, after
	// a failed append or sync. No write is taken until heal has made them agree.
	broken  bool
	pacer   pacer
	horizon horizon

	userBytes, logBytes int64
	stalled             time.Duration
}

// Put sets key to value, and clears any deadline.
func (d *DB) Put(key, value []byte) error {
	b := d.begin()
	b.Put(key, value)
	return d.end(d.apply(b, d.opts.Sync), d.opts.Sync)
}

// Delete removes key. It is no error if the key has no value.
func (d *DB) Delete(key []byte) error {
	b := d.begin()
	b.Delete(key)
	return d.end(d.apply(b, d.opts.Sync), d.opts.Sync)
}

// Write applies b atomically. o may be nil. The batch keeps its contents. An
// empty batch with Sync makes all earlier writes durable.
func (d *DB) Write(b *Batch, o *WriteOptions) error {
	sync := d.opts.Sync || o != nil && o.Sync
	if empty := d.begin(); b == nil {
		b = empty
	}
	return d.end(d.apply(b, sync), sync)
}

// begin takes the write lock, and returns an empty batch that is good until end.
func (d *DB) begin() *Batch {
	d.w.Lock()
	d.w.one.Reset()
	return &d.w.one
}

// end drops the write lock. If the write succeeded and asks to, it then waits
// for the disk.
func (d *DB) end(err error, sync bool) error {
	if cap(d.w.one.data) > 1<<20 {
		d.w.one = Batch{}
	}
	if err != nil || !sync {
		d.w.Unlock()
		return err
	}
	var buf [maxSealed + 2]*logFile
	logs := appendLogs(buf[:0], d.view.Load())
	d.w.Unlock()
	if err = d.syncLogs(logs); err != nil {
		d.w.Lock()
		defer d.w.Unlock()
		// The system may have dropped the log's pages: start saving the memtable.
		if d.w.broken = true; !d.closed.Load() {
			d.seal()
		}
	}
	return err
}

// apply commits b. The caller holds the write lock.
func (d *DB) apply(b *Batch, willSync bool) error {
	w := &d.w
	if err := d.admit(b); err != nil || len(b.data) == 0 {
		return err
	}
	seq := d.lastSeq()
	b.data.SetSeq(seq + 1)
	if err := w.mem.log.Append(b.data, willSync); err != nil {
		w.broken = true
		return err
	}
	w.logBytes += int64(len(b.data))
	r, count := b.data.Reader(), b.Len()
	for left := count; left > 0; left -= len(w.group) {
		group := w.group[:min(left, len(w.group))]
		for i := range group {
			r.Next(&group[i])
			w.userBytes += int64(len(group[i].Key) + len(group[i].Value))
		}
		w.mem.AddGroup(group)
		clear(group)
	}
	d.visible.Store(uint64(seq) + uint64(count))
	return nil
}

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
		if err := d.heal(); err != nil {
			return err
		}
	}
	if len(b.data) == 0 {
		return nil
	}
	if d.lastSeq() >= keys.MaxSeq-keys.SeqNum(len(b.data)) {
		return errors.New("the database has used up its sequence numbers: dump it and load it into a new one")
	}
	if w.pacer.unpaced += int64(len(b.data)); w.pacer.unpaced >= w.pacer.step {
		if err := d.pace(); err != nil {
			return err
		}
	}
	if w.mem.Size() >= w.mem.lookAt {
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

// heal replaces the logs by tables, and a doubtful MANIFEST by a new one.
func (d *DB) heal() error {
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
