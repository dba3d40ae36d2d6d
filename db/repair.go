package db

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/repair"
	"github.com/dashkv/dashkv/sstable"
)

// RepairReport says what Repair did.
type RepairReport struct {
	Tables, Logs int     // the files that it took entries from
	Entries      int64   // in the database now, deletions and old versions included
	Lost         []Fault // what it could not read
	SetAside     string  // the folder with the files that it replaced, if any
}

// Repair rebuilds the database in dir from the tables and logs that remain,
// with the good blocks and records of damaged ones. It deletes nothing: files
// that are no longer used go to a new folder in dir, lost-N. It is safe to
// interrupt and run again. o may be nil, and must give the database's Comparer.
//
// A key whose newest write is lost shows the one before. Without a MANIFEST,
// Repair needs room for a second copy of the data, and a table that was
// obsolete but not yet removed can bring deleted keys back. With only logs
// left, nothing can show that the Comparer is wrong. Logs that Open has set
// aside as *.damaged are not read.
func Repair(dir string, o *Options) (_ RepairReport, err error) {
	d, err := newDB(dir, o)
	if err != nil {
		return RepairReport{}, err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	names, err := d.lockForRepair()
	if err != nil {
		return RepairReport{}, err
	}
	world := false
	j := repair.Job{FS: d.fs, Dir: d.dir, Order: d.order, Comparer: d.opts.Comparer.Name,
		See: func(e *keys.Entry) { world = world || slices.Contains(worldKeys, string(e.Key)) }}
	if err = j.Survey(names); errors.Is(err, repair.ErrOrder) {
		err = fmt.Errorf("%w: %w", ErrComparer, err)
	}
	if d.created = slices.Contains(names, files.Origin); err == nil {
		err = d.chooseCodecBy(func() (sstable.Codec, bool, error) {
			if j.Codec == sstable.Plain && !world {
				return d.worldCodec(&view{version: manifest.NewVersion(d.order)})
			}
			return j.Codec, j.Codec != sstable.Snappy && j.Codec != sstable.Zstd, nil
		})
	}
	if err == nil {
		err = j.Rebuild(d.tableOpts, d.opts.tableSize())
	}
	return RepairReport{j.Tables, j.Logs, j.Entries, faults(j.Lost), j.SetAside}, err
}

// lockForRepair looks before it locks, so that a refusal leaves no LOCK file.
func (d *DB) lockForRepair() ([]string, error) {
	if d.opts.ReadOnly {
		return nil, fmt.Errorf("%w: a repair writes, so it takes neither ReadOnly nor IgnoreComparer", ErrReadOnly)
	}
	names, err := d.list()
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(names, func(name string) bool { _, _, ok := files.Parse(name); return ok || name == files.Current }) {
		return nil, fmt.Errorf("there is no database in %s: %w", d.dir, fs.ErrNotExist)
	}
	if _, err := d.loadState(names); errors.Is(err, errors.ErrUnsupported) || errors.Is(err, ErrComparer) {
		return nil, err
	}
	if err := d.lock(); err != nil {
		return nil, err
	}
	return d.list()
}
