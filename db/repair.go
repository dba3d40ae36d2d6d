package db

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/dashkv/dashkv/db/internal/repair"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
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
// interrupt and run again. o may be nil, and must give the database's Comparer,
// unless CURRENT is all that is missing or damaged.
//
// A table or log that it had to do without can be put back later. Open then sets
// it aside as *.returned, and another Repair takes its keys in.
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
	names, err := d.lockForRepair(o != nil && o.ReadOnly)
	if err != nil {
		return RepairReport{}, err
	}
	minecraft := false
	d.oldNames = hasOldNames(names)
	j := repair.Job{FS: d.fs, Dir: d.dir, Order: d.order, Comparer: d.opts.Comparer.Name, TableType: d.tableType(),
		Visit: func(e *keys.Entry) { minecraft = minecraft || slices.Contains(minecraftKeys, string(e.Key)) }}
	if d.opts.ReadOnly {
		return d.restoreCurrent(names, errRepairWrites)
	}
	err = j.Scan(names)
	if errors.Is(err, repair.ErrOrder) {
		return d.restoreCurrent(names, fmt.Errorf("%w: %w", ErrComparer, err))
	}
	d.created = slices.Contains(names, files.Origin)
	if err == nil {
		err = d.chooseCodecBy(j.Inputs(), func() (sstable.Codec, bool, error) {
			if j.Codec == sstable.Plain && !minecraft {
				return d.minecraftCodec(&view{version: manifest.NewVersion(d.order)})
			}
			return j.Codec, j.Codec != sstable.Snappy && j.Codec != sstable.Zstd, nil
		})
	}
	if err == nil {
		err = j.Rebuild(d.tableOpts, d.opts.tableSize())
	}
	return reportOf(&j), err
}

func reportOf(j *repair.Job) RepairReport {
	return RepairReport{j.Tables, j.Logs, j.Entries, faults(j.Lost), j.SetAside}
}

// restoreCurrent is the repair of a database whose order is not known. If that
// is not enough, it returns refusal.
func (d *DB) restoreCurrent(names []string, refusal error) (RepairReport, error) {
	j := repair.Job{FS: d.fs, Dir: d.dir}
	if restored, err := j.RestoreCurrent(names); !restored {
		return RepairReport{}, cmp.Or(err, refusal)
	}
	return reportOf(&j), nil
}

var errRepairWrites = fmt.Errorf("%w: a repair writes, so it takes neither ReadOnly nor IgnoreComparer", ErrReadOnly)

// lockForRepair looks before it locks, so that a refusal leaves no LOCK file.
func (d *DB) lockForRepair(readOnly bool) ([]string, error) {
	if readOnly {
		return nil, errRepairWrites
	}
	if err := d.holdDir(); err != nil {
		return nil, err
	}
	names, err := d.list()
	if err != nil {
		return nil, err
	}
	_, err = d.loadState(names)
	switch {
	case errors.Is(err, errors.ErrUnsupported) || errors.Is(err, ErrComparer):
		return nil, err
	case errors.Is(err, ErrCorrupt):
	case !slices.ContainsFunc(names, func(name string) bool { _, _, ok := files.Parse(name); return ok || name == files.Current }):
		return nil, fmt.Errorf("there is no database in %s: %w", d.dir, fs.ErrNotExist)
	case d.opts.ReadOnly: // for the sake of another order
		return nil, errRepairWrites
	}
	if err := d.lock(); err != nil {
		return nil, err
	}
	names, err = d.list()
	if err != nil {
		return nil, err
	}
	return repair.RestoreNames(d.fs, d.dir, names)
}
