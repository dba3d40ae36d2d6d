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
	Tables, Logs int     // how many files it took entries from
	Entries      int64   // how many the database has now, counting tombstones and old values
	Lost         []Fault // what it could not read
	SetAside     string  // the folder to which it moved the files that it replaced, if any
}

// Repair rebuilds a damaged database in dir from the tables and logs that remain,
// including the intact parts of damaged files. It deletes nothing: the files that it
// replaces are moved to a new folder in dir, named lost-N. It is safe to interrupt
// it and run it again.
//
// o may be nil. If the database has a custom Comparer, o must give it, unless the
// CURRENT file is all that is missing or damaged. If only logs are left, Repair
// cannot detect a wrong Comparer.
//
// A repair can bring back old data. If a key's newest write is lost, the key gets
// its previous value. If the MANIFEST is lost, a table that was obsolete but not yet
// deleted can bring back deleted keys. Without a MANIFEST, Repair also needs disk
// space for a second copy of the data.
//
// If you find a missing table or log after the repair, put it back in dir. Open then
// renames it to *.returned, and another Repair takes in its keys. Repair does not
// read the logs that Open has saved as *.damaged.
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
	j := repair.Job{
		FS:        d.fs,
		Dir:       d.dir,
		Order:     d.order,
		Comparer:  d.opts.Comparer.Name,
		TableType: d.tableType(),
		Visit:     func(e *keys.Entry) { minecraft = minecraft || slices.Contains(minecraftKeys, string(e.Key)) },
	}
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

// restoreCurrent repairs only the CURRENT file, which needs no Comparer. If that is
// not enough, it returns refusal.
func (d *DB) restoreCurrent(names []string, refusal error) (RepairReport, error) {
	j := repair.Job{FS: d.fs, Dir: d.dir}
	if restored, err := j.RestoreCurrent(names); !restored {
		return RepairReport{}, cmp.Or(err, refusal)
	}
	return reportOf(&j), nil
}

var errRepairWrites = fmt.Errorf("%w: a repair writes, so it takes neither ReadOnly nor IgnoreComparer", ErrReadOnly)

func isDatabaseFile(name string) bool {
	_, _, numbered := files.Parse(name)
	return numbered || name == files.Current
}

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
	case !slices.ContainsFunc(names, isDatabaseFile):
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
