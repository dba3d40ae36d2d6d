package db

import (
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
)

// openReadOnly takes a consistent view, even if another process is writing.
//
// It opens the logs, then reads the MANIFEST, then opens the tables, and keeps all
// of them open. A log that had been deleted by then is covered by that MANIFEST,
// which was read later. If a table has been deleted, the MANIFEST has changed, and
// it starts again. It also starts again if a table may hold later writes than a log
// that was still growing when it was opened. That can only happen if the writer has
// switched logs.
func (d *DB) openReadOnly() (err error) {
	logs := map[files.Num]vfs.Reader{}
	closeLogs := func() (err error) {
		for _, f := range logs {
			err = errors.Join(err, f.Close())
		}
		clear(logs)
		return err
	}
	defer func() { err = errors.Join(err, closeLogs()) }()

	for last := new(manifest.State); ; {
		names, err := d.openLogs(logs)
		if err != nil {
			return err
		}
		state, err := d.loadState(names)
		if err != nil {
			return err
		}
		moved := state.Num != last.Num || state.Size != last.Size
		stale := false
		if moved && state.Overtaken {
			names, err = d.list()
			if err != nil {
				return err
			}
			stale = !slices.Equal(files.Numbered(names, files.Log), slices.Sorted(maps.Keys(logs)))
		}
		err = d.store.Hold(state.Tables)
		if err == nil && !stale {
			return d.loadReadOnly(state, logs)
		}
		if err != nil && (!moved || !errors.Is(err, tables.ErrMissing)) {
			return err
		}
		if err := closeLogs(); err != nil {
			return err
		}
		last = state
	}
}

// openLogs opens an unbroken series of logs, up to the newest at the time.
func (d *DB) openLogs(logs map[files.Num]vfs.Reader) ([]string, error) {
	// A listing can show a new file and miss a slightly older one. A second
	// listing cannot miss what is older than a file of the first.
	names, err := d.list()
	seen := files.Numbered(names, files.Log)
	if err != nil || len(seen) == 0 {
		return names, err
	}
	names, err = d.list()
	if err != nil {
		return nil, err
	}
	for _, num := range files.Numbered(names, files.Log) {
		if num > seen[len(seen)-1] {
			break
		}
		f, err := d.fs.Open(files.Log.Path(d.dir, num))
		if err == nil {
			logs[num] = f
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return names, nil
}

func (d *DB) loadReadOnly(state *manifest.State, logs map[files.Num]vfs.Reader) (err error) {
	version := manifest.NewVersion(d.order)
	ordered := state.Comparer == d.opts.Comparer.Name
	if ordered {
		version, err = d.versionOf(state)
		if err != nil {
			return err
		}
	}
	r := d.newReplay(state, version)
	defer func() {
		if d.views.peek() == nil { // no view has taken it over
			r.mem.Free()
		}
	}()
	next := state.NextFile
	for _, num := range slices.Sorted(maps.Keys(logs)) {
		if state.NeedsLog(num) && err == nil {
			err = r.log(logs[num], files.Log.Path(d.dir, num))
		}
	}
	if !ordered && err == nil {
		err = d.loadUnordered(state.Tables, r.mem)
	}
	for _, t := range state.Tables {
		next = max(next, t.Num+1)
	}
	if err != nil {
		return err
	}
	d.versions.setNextFileNum(next)
	d.start(r.mem, version, r.seq, r.format)
	return nil
}

// loadUnordered reads tables whose order is unknown into m, each from end to
// end. Sequence numbers alone then decide which version of a key counts.
func (d *DB) loadUnordered(all []manifest.Placed, m *mem) error {
	var it tables.Iterator
	var known keys.Entry
	it.Uncached = true
	defer it.Close()
	for _, t := range all {
		it.Init(d.store, manifest.NewRun(d.order, 0, []*manifest.Table{t.Table}), keys.Range{})
		for e := it.First(); e != nil; e = it.Next() {
			if !m.Get(e.Key, keys.MaxSeq, &known) || known.Seq() < e.Seq() {
				m.Add(e)
			}
		}
		err := it.Err()
		it.Close()
		if err != nil {
			return err
		}
	}
	return nil
}
