package db

import (
	"bytes"
	"errors"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
)

// TableInfo describes a table file.
type TableInfo struct {
	Level             int
	Name              string // within the database's directory
	Size              int64  // in bytes
	Smallest, Largest []byte // its first and last keys
}

// Tables lists the database's table files: level 0 from newest to oldest, and then
// each other level in key order.
func (d *DB) Tables() (all []TableInfo, err error) {
	v := d.views.acquire(0)
	if v == nil {
		return nil, ErrClosed
	}
	defer d.views.release(v, 0)
	for t := range v.version.All() {
		typ := files.Table
		if _, err := d.fs.Stat(files.OldTable.Path(d.dir, t.Num)); err == nil {
			typ = files.OldTable
		}
		all = append(all, TableInfo{t.Level, typ.Name(t.Num), t.Size, bytes.Clone(t.Smallest.Key), bytes.Clone(t.Largest.Key)})
	}
	return all, nil
}

// SizeOf estimates how many bytes of table files the keys in the range [from, to)
// take. A nil from or to leaves that end of the range open. Writes that have not
// been flushed yet do not count.
func (d *DB) SizeOf(from, to []byte) (size int64, err error) {
	v := d.views.acquire(0)
	if v == nil {
		return 0, ErrClosed
	}
	defer d.views.release(v, 0)
	for t := range v.version.All() {
		if d.order.Touches(keys.Range{From: from, To: to}, t.Smallest.Key, t.Largest.Key) {
			start, err1 := d.offsetOf(t.Table, from, 0)
			end, err2 := d.offsetOf(t.Table, to, t.Size)
			if err := errors.Join(err1, err2); err != nil {
				return 0, err
			}
			size += max(0, end-start)
		}
	}
	return size, nil
}

// offsetOf returns where key lies in t, or edge if that is outside it.
func (d *DB) offsetOf(t *manifest.Table, key []byte, edge int64) (int64, error) {
	if key == nil || d.order.Compare(key, t.Smallest.Key) < 0 || d.order.Compare(key, t.Largest.Key) > 0 {
		return edge, nil
	}
	table, err := d.store.Get(t)
	if err != nil {
		return 0, err
	}
	defer table.Release()
	return table.Value.OffsetOf(key), nil
}

// newOutput returns a writer of new tables in dir, for one goroutine.
func (d *DB) newOutput(dir string) *tables.Output {
	opts := d.tableOpts
	opts.Yield = d.scheduler.newYielder().Yield
	return &tables.Output{
		FS:       d.fs,
		Dir:      dir,
		Options:  opts,
		NextNum:  d.versions.newFileNum,
		Spares:   d.spareWriters,
		OldNames: d.oldNames,
	}
}
