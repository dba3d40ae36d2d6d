package db

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

// Open opens the database in dir, or creates one if there is none. It also opens
// databases that LevelDB or goleveldb has written. A nil o gives the default
// options. The DB must be closed.
//
// Only one DB at a time can have a directory open for writing. Another Open fails
// with ErrLocked, unless it sets Options.ReadOnly.
func Open(dir string, o *Options) (*DB, error) {
	d, err := newDB(dir, o)
	if err != nil {
		return nil, err
	}
	undoOnPanic(func() { err = d.open() }, func() {
		if err := d.Close(); err != nil {
			d.report(err)
		}
	})
	if err != nil {
		return nil, errors.Join(d.explainMissing(err), d.Close())
	}
	return d, nil
}

func (d *DB) open() error {
	if err := d.holdDir(); err != nil {
		return err
	}
	if d.opts.ReadOnly {
		return d.openReadOnly()
	}
	return d.openWritable()
}

// newDB returns a DB that has touched no file, and that Close can undo.
func newDB(dir string, o *Options) (*DB, error) {
	opts, err := o.resolve()
	if err != nil {
		return nil, err
	}
	if dir == "" {
		return nil, errors.New("the database's directory must be named")
	}
	if opts.fs == vfs.OS { // a later Chdir must not move the database
		dir, err = filepath.Abs(dir)
		if err != nil {
			return nil, err
		}
	}
	d := &DB{
		dir:          dir,
		opts:         opts,
		fs:           opts.fs,
		order:        opts.Comparer.Compare,
		arenas:       pagemem.NewUnbounded(opts.WriteBufferSize + min(opts.WriteBufferSize, 8<<20)),
		spareWriters: make(chan *sstable.Writer, 2),
	}
	d.tableOpts = sstable.WriterOptions{Order: d.order, BlockSize: opts.BlockSize, BloomBits: opts.BloomBits}
	d.defaultBlocks = o == nil || o.BlockSize == 0
	d.readers.New = func() any { return new(newReader()) }
	d.iterators.New = func() any { return &cursor{reader: newReader()} }
	d.unlogged.Store(new(unloggedChange))
	d.initParts()
	d.store, err = tables.NewStore(d.fs, dir, d.order, opts.CacheSize, opts.OpenFiles, d.report)
	return d, err
}

func (d *DB) openWritable() error {
	// Look before locking, so that a refusal leaves not even a LOCK file.
	names, strays, err := d.listWithStrays()
	if err == nil && !slices.Contains(names, files.Lock) {
		var state *manifest.State
		state, err = d.loadState(names)
		if err == nil && state == nil {
			err = d.refuseStrays(strays)
		}
	}
	if err != nil {
		return err
	}
	if err := vfs.MkdirAll(d.opts.fs, d.dir); err != nil {
		return err
	}
	if err := d.holdDir(); err != nil {
		return err
	}
	if err := d.lock(); err != nil {
		return err
	}
	names, err = d.list()
	if err != nil {
		return err
	}
	state, err := d.loadState(names)
	if err != nil {
		return err
	}
	if state == nil {
		state, err = d.create()
		if err != nil {
			return err
		}
	}
	if err := d.recover(state, names); err != nil {
		return err
	}
	d.compactor.shrinkLevel0()
	d.deleter.deleteNow()
	d.startWorkers()
	return nil
}

// loadState reads the MANIFEST. It returns nil if a database is to be created.
func (d *DB) loadState(names []string) (*manifest.State, error) {
	state, err := manifest.Load(d.fs, d.dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if len(files.Numbered(names, files.Log, files.Table, files.OldTable)) > 0 {
			return nil, files.Corrupt(filepath.Join(d.dir, files.Current), 0, "it is missing, but there are tables or logs")
		}
		if err := d.refuseWrongCase(nil, names); err != nil {
			return nil, err
		}
		if d.opts.MustExist {
			return nil, fmt.Errorf("there is no database in %s: %w", d.dir, fs.ErrNotExist)
		}
		return nil, nil
	case err != nil:
		return nil, err
	case state.Comparer != d.opts.Comparer.Name && !d.opts.IgnoreComparer:
		return nil, fmt.Errorf("%w: %s is sorted by %q, not by %q; set Options.Comparer to match, "+
			"or read it in byte order with Options.IgnoreComparer or --ignore_comparator",
			ErrComparer, d.dir, state.Comparer, d.opts.Comparer.Name)
	}
	d.created = slices.Contains(names, files.Origin)
	d.oldNames = hasOldNames(names)
	return state, d.refuseWrongCase(state, names)
}

func (d *DB) create() (*manifest.State, error) {
	d.created = true
	state := &manifest.State{Header: manifest.Header{Format: manifest.Format1, NextFile: 1}}
	return state, markOrigin(d.fs, d.dir, files.NewIdentity())
}

// markOrigin writes the file which says that dashkv created the database. It
// includes id if the database has had that identity from its creation.
func markOrigin(fsys vfs.FS, dir string, id files.Identity) error {
	note := "dashkv created this database, and may switch it to a format that allows expiring keys.\n"
	if id.Innate() {
		note += id.Line()
	}
	return vfs.WriteFile(fsys, filepath.Join(dir, files.Origin), []byte(note))
}

// versionOf sorts the MANIFEST's tables into levels.
func (d *DB) versionOf(state *manifest.State) (*manifest.Version, error) {
	v, err := manifest.NewVersion(d.order).Apply(&manifest.Edit{Added: state.Tables})
	if err != nil {
		return nil, files.Corrupt(files.Manifest.Path(d.dir, state.Num), 0, err.Error())
	}
	return v, nil
}

// start shows readers what was recovered.
func (d *DB) start(m *mem, v *manifest.Version, seq keys.SeqNum, format manifest.Format) {
	d.writes.start(m, seq)
	d.versions.setFormat(format)
	d.hasDeadlines.Store(format == manifest.Format2)
	d.views.start(m, v, seq)
}
