package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

// access is what a command may do to the directory.
type access int

const (
	readOnly  access = iota // create, change and lock nothing
	readWrite               // create the database only with --create_if_missing
)

func dbDir(c *cli.Context) (string, error) {
	if c.String("db") == "" {
		return "", errors.New("name the database's directory with --db=DIR")
	}
	return c.String("db"), nil
}

func openDB(c *cli.Context, mode access) (*db.DB, error) {
	dir, err := dbDir(c)
	if err != nil {
		return nil, err
	}
	o, err := tuning(c)
	if err != nil {
		return nil, err
	}
	if mode == readWrite && o.IgnoreComparer {
		return nil, errors.New("--ignore_comparator is read-only: writing in the wrong order would damage the database")
	}
	o.ReadOnly = mode == readOnly
	o.MustExist = !c.Bool("create_if_missing")
	d, err := db.Open(dir, o)
	if errors.Is(err, fs.ErrNotExist) && !errors.Is(err, db.ErrCorrupt) && o.MustExist && !exists(filepath.Join(dir, "CURRENT")) {
		if findFlag(c.Command, "create_if_missing") != nil {
			return nil, fmt.Errorf("no database in %s; check --db, or add --create_if_missing", dir)
		}
		return nil, fmt.Errorf("no database in %s; check --db", dir)
	}
	return d, err
}

// withDB runs work on the database that --db names, and closes it.
func withDB(c *cli.Context, mode access, work func(*db.DB) error) error {
	d, err := openDB(c, mode)
	if err != nil {
		return err
	}
	err = work(d)
	if closeErr := d.Close(); !errors.Is(closeErr, db.ErrClosed) { // Ctrl-C may have closed it
		err = errors.Join(err, closeErr)
	}
	return err
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
