package db

import (
	"errors"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/wal"
)

// logFile is the write-ahead log of one memtable.
type logFile struct {
	*wal.Writer
	num       files.Num
	dirSynced atomic.Bool // its directory entry is durable
}

// startLog gives the mutable memtable its log. The log opens with an empty batch
// that holds the next sequence number. Logs are not synced when they are switched,
// so recovery needs that batch to tell whether the log before has lost its end.
func (w *writePipeline) startLog() error {
	d := w.db
	num := d.versions.newFileNum()
	path := files.Log.Path(d.dir, num)
	log, err := wal.Create(d.fs, path, true)
	if err != nil {
		d.deleter.add(path)
		return err
	}
	w.mem.log = &logFile{Writer: log, num: num}
	opening := batch.Data(nil).Reset()
	opening.SetSeq(w.lastSeq() + 1)
	err = log.Append(opening, d.opts.Sync)
	w.failed = err != nil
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

// syncLogs makes logs durable, and needs no lock. A write must sync the logs before
// its own too, or a power cut could keep it and lose earlier writes.
func (w *writePipeline) syncLogs(logs []*logFile) error {
	for _, l := range logs {
		if err := l.Sync(); err != nil {
			return err
		}
		if !l.dirSynced.Load() {
			if err := w.db.fs.SyncDir(w.db.dir); err != nil {
				return err
			}
			l.dirSynced.Store(true)
		}
	}
	return nil
}

// closeLogs syncs and closes every log. It goes on after a failure, because a
// write that is about to sync assumes that a closed log has been synced.
func (w *writePipeline) closeLogs() (err error) {
	v := w.db.views.peek()
	if v == nil {
		return nil
	}
	for _, l := range appendLogs(nil, v) {
		err = errors.Join(err, w.syncLogs([]*logFile{l}))
		err = errors.Join(err, l.Close())
	}
	return err
}

// logExtent is how much had been written to a log at some moment.
type logExtent struct {
	num   files.Num
	size  int64
	whole bool // no write had failed, so those bytes are whole records
}

// logExtents describes v's logs, oldest first. None may be flushed meanwhile.
func (w *writePipeline) logExtents(v *view) (extents []logExtent) {
	for _, l := range appendLogs(nil, v) {
		extents = append(extents, logExtent{num: l.num, size: l.Size(), whole: !w.failed})
	}
	return extents
}
