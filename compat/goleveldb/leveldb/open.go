package leveldb

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/internal/backing"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
)

// OpenFile opens the database in the directory path, or creates it. o may be nil.
// If errors.IsCorrupted holds for the error, RecoverFile may help.
func OpenFile(path string, o *opt.Options) (*DB, error) { return inDirectory(path, o, (*DB).open) }

// Open is OpenFile for a Storage from package storage. It refuses any other.
func Open(stor storage.Storage, o *opt.Options) (*DB, error) { return inStorage(stor, o, (*DB).open) }

// RecoverFile repairs the database in path and opens it, or creates one if there
// is none. It deletes nothing: files that it replaces go to a folder in path,
// lost-N, and the LOG file says what could not be read.
//
// It ignores ErrorIfExist and ErrorIfMissing. ReadOnly applies after the repair.
func RecoverFile(path string, o *opt.Options) (*DB, error) {
	return inDirectory(path, withoutReadOnly(o), repairThenOpen(o.GetReadOnly()))
}

// Recover is RecoverFile for a Storage from package storage.
func Recover(stor storage.Storage, o *opt.Options) (*DB, error) {
	return inStorage(stor, withoutReadOnly(o), repairThenOpen(o.GetReadOnly()))
}

func withoutReadOnly(o *opt.Options) *opt.Options {
	if o == nil {
		return nil
	}
	writable := *o
	writable.ReadOnly = false
	return &writable
}

// opener sets d.engine. e is o in the form that the engine takes.
type opener func(d *DB, o *opt.Options, e db.Options) error

func inDirectory(path string, o *opt.Options, open opener) (*DB, error) {
	if path == "" {
		return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.ENOENT}
	}
	dir, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if !o.GetReadOnly() {
		return start(backing.Place{Dir: dir}, func() error { return nil }, o, open)
	}
	// A read-only engine takes no lock, but programs expect it to keep writers out.
	lock, err := backing.Lock(dir, true)
	if err != nil {
		return nil, err
	}
	return start(backing.Place{Dir: dir}, lock.Close, o, open)
}

func inStorage(stor storage.Storage, o *opt.Options, open opener) (*DB, error) {
	if stor == nil {
		return nil, os.ErrInvalid
	}
	lender, ok := stor.(backing.Lender)
	if !ok {
		return nil, fmt.Errorf("leveldb: dashkv cannot keep a database in a %T; use storage.OpenFile or storage.NewMemStorage: %w",
			stor, errors.ErrUnsupported)
	}
	lock, err := stor.Lock()
	if err != nil {
		return nil, err
	}
	place, giveBack, err := lender.Lend(!o.GetReadOnly())
	if err != nil {
		lock.Unlock()
		return nil, err
	}
	unlock := func() error {
		defer lock.Unlock()
		return giveBack()
	}
	return start(place, unlock, o, open)
}

// start opens the database at place. It takes over unlock, which runs when the
// database is closed or has failed to open.
func start(place backing.Place, unlock func() error, o *opt.Options, open opener) (*DB, error) {
	d := &DB{place: place, unlock: unlock, noSync: o.GetNoSync(), logger: slog.New(slog.DiscardHandler)}
	d.order.Comparer = o.GetComparer()
	d.readOnly.Store(o.GetReadOnly())
	ownsDirectory := place.Memory == nil && !o.GetReadOnly()
	var log backing.Log
	if ownsDirectory {
		d.logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	e := engineOptions(o)
	e.Memory = place.Memory
	e.Comparer = d.order.forEngine()
	e.Logger = d.logger

	d.order.probe()
	err := d.order.err()
	if err == nil {
		err = open(d, o, e)
	}
	if err != nil {
		_ = unlock() // callers compare err with ==, so nothing can be joined to it
		return nil, openError(err)
	}
	if ownsDirectory {
		log.Start(place.Dir)
		d.logger.Info("opened by dashkv")
		if err := os.RemoveAll(d.scratchRoot()); err != nil {
			d.logger.Warn("removing an unfinished transaction failed", "error", err)
		}
	}
	return d, nil
}

func (d *DB) open(o *opt.Options, e db.Options) (err error) {
	if o.GetErrorIfExist() {
		// Open it rather than look for files, so that a held lock or damage is reported first.
		e.MustExist = true
		existing, err := db.Open(d.place.Dir, &e)
		if err == nil {
			err = existing.Close()
			if err == nil {
				err = os.ErrExist
			}
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	e.MustExist = o.GetErrorIfMissing()
	d.engine, err = db.Open(d.place.Dir, &e)
	return err
}

func repairThenOpen(readOnly bool) opener {
	return func(d *DB, _ *opt.Options, e db.Options) (err error) {
		if err := d.repair(e); err != nil {
			return err
		}
		d.readOnly.Store(readOnly)
		d.engine, err = db.Open(d.place.Dir, &e)
		return err
	}
}

// repair does nothing where there is no database.
func (d *DB) repair(e db.Options) error {
	report, err := db.Repair(d.place.Dir, &e)
	_, fileFailed := errors.AsType[*fs.PathError](err)
	if errors.Is(err, fs.ErrNotExist) && !fileFailed {
		return nil
	}
	if err != nil {
		return err
	}
	d.logger.Warn("repaired", "tables", report.Tables, "logs", report.Logs, "set_aside", report.SetAside)
	for _, fault := range report.Lost {
		d.logger.Warn("lost in the repair", "fault", fault.String())
	}
	return nil
}

// openError translates an error of Open. It also unwraps file errors, because
// os.IsNotExist and os.IsExist do not look inside a wrapped error.
func openError(err error) error {
	if errors.Is(err, db.ErrCorrupt) || errors.Is(err, db.ErrLocked) {
		return translate(err)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr
	}
	for _, bare := range []error{os.ErrNotExist, os.ErrExist} {
		if errors.Is(err, bare) {
			return bare
		}
	}
	return translate(err)
}
