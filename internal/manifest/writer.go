package manifest

import (
	"errors"
	"path/filepath"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/wal"
)

// markerEdit is an edit that changes nothing, and that no other program writes
// alone. It opens each of our MANIFESTs, and ends those that were closed. So a
// bad last edit can be an unsynced one, and safe to leave out, only if a marker
// opens the file and none follows.
var markerEdit = []byte{tagPrevLog, 0}

// A wal.Reader takes no record over keys.MaxBatchSize, which the bounds of tables
// with long keys can add up to. So a new MANIFEST lists its tables in pieces,
// and takes the place of an edit that comes near the limit.
const openingRecordSize, maxEditSize = 4 << 20, keys.MaxBatchSize / 2

// recordedSize bounds what t adds to a record.
func (t *Table) recordedSize() int { return len(t.Smallest.Key) + len(t.Largest.Key) + 64 }

// Fits reports whether e is small enough for Append.
func (e *Edit) Fits() bool {
	var size int64
	for _, t := range e.Added {
		size += int64(t.recordedSize())
	}
	return size <= maxEditSize
}

// Writer appends edits to a MANIFEST. After an error it is unknown whether the
// edit will count after a crash, and the Writer is good only for Close.
type Writer struct {
	Num    files.Num
	log    *wal.Writer
	start  int64 // its size before the first edit
	failed bool
}

// Create writes a new MANIFEST of h and v, and makes it the current one. On an
// error, doubt says whether it may have become that all the same.
func Create(fs vfs.FS, dir string, num files.Num, h Header, v *Version) (_ *Writer, doubt bool, err error) {
	log, err := wal.Create(fs, files.Manifest.Path(dir, num), false)
	if err != nil {
		return nil, doubt, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, log.Close())
		}
	}()
	if err := log.Append(markerEdit, false); err != nil {
		return nil, doubt, err
	}
	if h.Format == Format2 {
		h.Comparer = format2Prefix + h.Comparer
	}
	e := &Edit{Comparer: &h.Comparer}
	size := 0
	for t := range v.All() {
		// The counters come last, so a MANIFEST that is cut short describes nothing.
		if size > openingRecordSize {
			if err := log.Append(e.Encode(), false); err != nil {
				return nil, doubt, err
			}
			e, size = new(Edit), 0
		}
		e.Added = append(e.Added, t)
		size += t.recordedSize()
	}
	w := &Writer{Num: num, log: log}
	if err := w.Append(h, e); err != nil {
		return nil, doubt, err
	}
	w.start = log.Size()

	doubt, err = SetCurrent(fs, dir, num)
	if err != nil {
		return nil, doubt, err
	}
	return w, false, nil
}

// SetCurrent durably makes MANIFEST num the current one. On an error, doubt says
// whether it may have become that all the same.
func SetCurrent(fs vfs.FS, dir string, num files.Num) (doubt bool, err error) {
	temp := files.Temp.Path(dir, num)
	if err := vfs.WriteFile(fs, temp, []byte(files.Manifest.Name(num)+"\n")); err != nil {
		return false, err
	}
	// The names of the MANIFEST and its tables must be durable before CURRENT's.
	if err := fs.SyncDir(dir); err != nil {
		return false, err
	}
	if err := fs.Rename(temp, filepath.Join(dir, files.Current)); err != nil {
		return true, err
	}
	err = fs.SyncDir(dir)
	return err != nil, err
}

// Append durably records e, with h's counters.
func (w *Writer) Append(h Header, e *Edit) error {
	e.Log = &h.Log
	e.NextFile = &h.NextFile
	e.LastSeq = &h.LastSeq
	err := w.log.Append(e.Encode(), true)
	if err == nil {
		err = w.log.Sync()
	}
	w.failed = w.failed || err != nil
	return err
}

// Outgrown reports whether the edits are over floor bytes, and twice the size
// of what they started from.
func (w *Writer) Outgrown(floor int64) bool { return w.log.Size()-w.start > max(floor, 2*w.start) }

// Close appends the marker and closes the file.
func (w *Writer) Close() (err error) {
	if !w.failed {
		err = w.log.Append(markerEdit, false)
	}
	return errors.Join(err, w.log.Close())
}
