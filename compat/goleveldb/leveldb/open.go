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

// RecoverFile repairs the database in path, which must exist, and opens it. It
// deletes nothing: files that it replaces go to a folder in path, lost-N, and
// the LOG file says what could not be read.
func RecoverFile(path string, o *opt.Options) (*DB, error) { return inDirectory(path, o, (*DB).repair) }

// Recover is RecoverFile for a Storage from package storage.
func Recover(stor storage.Storage, o *opt.Options) (*DB, error) {
	return inStorage(stor, o, (*DB).repair)
}

// opener sets a DB's engine.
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
	// dashkv's readers take no lock, but programs count on goleveldb's.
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
	return start(place, func() error { defer lock.Unlock(); return giveBack() }, o, open)
}

// start opens a database in place. leave is called once it is closed, or has failed to open.
func start(place backing.Place, leave func() error, o *opt.Options, open opener) (*DB, error) {
	d := &DB{place: place, leave: leave, noSync: o.GetNoSync(), logger: slog.New(slog.DiscardHandler)}
	d.order.Comparer = o.GetComparer()
	d.readOnly.Store(o.GetReadOnly())
	ownsDirectory := place.Memory == nil && !o.GetReadOnly()
	var log backing.Log
	if ownsDirectory {
		d.logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	e := engineOptions(o)
	e.Memory, e.Comparer, e.Logger = place.Memory, d.order.forEngine(), d.logger

	d.order.probe()
	err := d.order.err()
	if err == nil {
		err = open(d, o, e)
	}
	if err != nil {
		_ = leave() // it only unlocks, and callers compare err with ==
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
		// An Open that must find a database is also the test of the lock and of damage.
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

func (d *DB) repair(_ *opt.Options, e db.Options) error {
	report, err := db.Repair(d.place.Dir, &e)
	if err != nil {
		return err
	}
	d.logger.Warn("repaired", "tables", report.Tables, "logs", report.Logs, "set_aside", report.SetAside)
	for _, fault := range report.Lost {
		d.logger.Warn("lost in the repair", "fault", fault.String())
	}
	d.engine, err = db.Open(d.place.Dir, &e)
	return err
}

// openError is translate, and also unwraps what os.IsNotExist and its kin
// would not see through.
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
