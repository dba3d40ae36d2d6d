package db

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/dashkv/dashkv/db/internal/repair"
	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/wal"
)

// recover turns the logs into tables and starts a new MANIFEST, so that nothing
// is ever appended to an old file. Until that MANIFEST is current it only adds
// files or sets unused ones aside, so a crash in here changes nothing.
func (d *DB) recover(state *manifest.State, names []string) error {
	repaired, err := repair.ReadRecord(d.fs, d.dir, names)
	if err != nil {
		return err
	}
	next := max(state.NextFile, state.Log+1, state.Num+1, repaired.Below)
	present := map[files.Num]bool{}
	for _, name := range names {
		if typ, num, ok := files.Parse(name); ok {
			next = max(next, num+1)
			present[num] = present[num] || typ == files.Table || typ == files.OldTable
		}
	}
	d.versions.setNextFileNum(next)
	for _, t := range state.Tables {
		if !present[t.Num] {
			return files.Corrupt(files.Table.Path(d.dir, t.Num), 0, tables.ErrMissing.Error())
		}
	}
	version, err := d.versionOf(state)
	if err != nil {
		return err
	}
	if err := d.markOldNames(names); err != nil {
		return err
	}
	r := d.newReplay(state, version)
	defer func() { r.mem.Free() }()
	var written []string
	r.spill = func() error {
		if len(written) == 0 {
			if err := d.chooseCodec(&view{mems: []*mem{r.mem}, version: version}); err != nil {
				return err
			}
		}
		tables, err := d.flusher.writeLevel0([]*mem{r.mem}, version)
		for _, t := range tables {
			written = append(written, d.tablePath(t.Num))
		}
		if err == nil {
			version, err = version.Apply(&manifest.Edit{Added: manifest.Place(0, tables)})
		}
		r.mem.Free()
		r.mem = d.newMem()
		return err
	}
	for _, num := range files.Numbered(names, files.Log) {
		if state.NeedsLog(num) && err == nil {
			err = r.file(files.Log.Path(d.dir, num))
		}
	}
	if err == nil {
		err = r.spill()
	}
	obsolete, doubtful, returned := d.classifyFiles(state, names, repaired)
	for _, name := range returned {
		if err == nil {
			err = d.setAsideReturned(name, names)
		}
	}
	for _, path := range append(doubtful, d.damagedLogs...) {
		if err == nil {
			err = d.setAside(path)
		}
	}
	if err != nil {
		d.deleter.add(written...)
		return err
	}

	h := manifest.Header{Format: r.format, Comparer: d.opts.Comparer.Name, Log: next, LastSeq: r.seq}
	if mayBeCurrent, err := d.versions.createManifest(h, version, obsolete); err != nil {
		// Unless that MANIFEST is in doubt, nothing lists the new tables, and each
		// try on a full disk would leave less room for the next.
		if !mayBeCurrent {
			d.deleter.add(written...)
		}
		return err
	}
	d.start(d.newMem(), version, r.seq, r.format)
	return nil
}

// classifyFiles sorts the files that a new MANIFEST will not need. obsolete has the
// paths to delete. doubtful has the tables among them to keep a copy of: if the old
// MANIFEST's last edit is garbled, it may have been damaged after it took effect.
// returned has the names of files that were put back after a repair, which must not
// be deleted.
func (d *DB) classifyFiles(state *manifest.State, names []string, repaired repair.Record) (obsolete, doubtful, returned []string) {
	live := map[files.Num]bool{}
	for _, t := range state.Tables {
		live[t.Num] = true
	}
	for _, name := range names {
		typ, num, ok := files.Parse(name)
		table := typ == files.Table || typ == files.OldTable
		used := table && live[num] || typ == files.Log && state.NeedsLog(num)
		if !used && repaired.Lacked(name) {
			returned = append(returned, name)
		} else if ok && (!table || !live[num]) {
			obsolete = append(obsolete, filepath.Join(d.dir, name))
			if table && state.Ending == wal.Garbled {
				doubtful = append(doubtful, filepath.Join(d.dir, name))
			}
		}
	}
	return obsolete, doubtful, returned
}

// setAside keeps a copy of a file that is about to be removed.
func (d *DB) setAside(path string) error {
	d.opts.Logger.Warn("keeping aside a file that recovery could not use in full", "file", path+files.DamagedSuffix)
	f, err := d.fs.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(vfs.Copy(d.fs, f, path+files.DamagedSuffix), f.Close())
}

// replay applies logs, oldest first, up to the first damage. What follows that
// is left out, so the result is always a prefix of history.
type replay struct {
	db      *DB
	mem     *mem
	spill   func() error // empties a full memtable; nil to keep all in memory
	seq     keys.SeqNum
	format  manifest.Format
	stopped bool            // at damage or at the end of a growing log; later logs are left out
	ahead   []*manifest.Run // the tables, if they may have overtaken the logs
}

func (d *DB) newReplay(state *manifest.State, v *manifest.Version) *replay {
	r := &replay{db: d, mem: d.newMem(), seq: state.LastSeq, format: state.Format}
	if state.Overtaken {
		r.ahead = v.Runs
	}
	return r
}

func (r *replay) file(path string) (err error) {
	f, err := r.db.fs.Open(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	return r.log(f, path)
}

func (r *replay) log(f vfs.Reader, path string) error {
	if r.stopped {
		r.db.damagedLogs = append(r.db.damagedLogs, path)
		return nil
	}
	var e keys.Entry
	var batches batch.Sequence
	records := wal.NewReader(f, f.Size())
	records.Follows = batches.Follows
	for record, ok := records.Next(); ok; record, ok = records.Next() {
		b, err := batches.Parse(record)
		if err != nil {
			return r.damage(path, records.Offset(), err.Error())
		}
		if b.Count() == 0 && records.Offset() == 0 && b.Seq() > r.seq+1 { // see startLog
			return r.damage(path, 0, fmt.Sprintf("writes %d to %d, which came before it, are lost", r.seq+1, b.Seq()-1))
		}
		for entries := b.Reader(); entries.Next(&e); {
			if err := r.add(&e); err != nil {
				return err
			}
			r.seq = max(r.seq, e.Seq())
			if e.Kind() == keys.Expiring {
				r.format = manifest.Format2
			}
		}
		if r.spill != nil && r.mem.Size() >= r.db.opts.WriteBufferSize {
			if err := r.spill(); err != nil {
				return err
			}
		}
	}
	ending, err := records.End()
	switch {
	case err != nil || ending <= wal.Torn:
		return err
	case r.db.opts.ReadOnly && grew(f, records.Offset()):
		r.stopped = true
		return nil
	}
	return r.damage(path, records.Offset(), ending.String())
}

// add puts e in the memtable, unless a table has a newer entry for its key. A read
// assumes that the memtable's entry is the newer one.
func (r *replay) add(e *keys.Entry) error {
	if e.Seq() <= r.seq && len(r.ahead) > 0 {
		var f tables.Finder
		defer f.Release()
		newer, err := f.Find(r.db.store, r.ahead, e.Key, keys.MaxSeq)
		if err != nil || newer != nil && newer.Seq() > e.Seq() {
			return err
		}
	}
	r.mem.Add(e)
	return nil
}

// grew reports whether a log can now be read past end. If so, another process was in
// the middle of writing there, and nothing is damaged.
func grew(f vfs.Reader, end int64) bool {
	records := wal.NewReader(f, f.Size())
	for ok := true; ok && records.Offset() <= end; {
		_, ok = records.Next()
	}
	return records.Offset() > end
}

func (r *replay) damage(path string, offset int64, problem string) error {
	d := r.db
	if d.opts.StrictRecovery {
		return files.Corrupt(path, offset, problem)
	}
	r.stopped = true
	d.damagedLogs = append(d.damagedLogs, path)
	d.opts.Logger.Warn("a log is damaged: the writes before the damage are recovered, and later ones are not",
		"file", path, "offset", offset, "problem", problem)
	return nil
}
