package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/browser"
	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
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
	return openDir(c, dir, mode)
}

// openDir opens the database in dir as the global flags ask.
func openDir(c *cli.Context, dir string, mode access) (*db.DB, error) {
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
	if errors.Is(err, db.ErrComparer) && mode == readOnly && orderName(dir) == browser.IndexedDBOrder {
		o.Comparer = &db.Comparer{Name: browser.IndexedDBOrder, Compare: browser.CompareIndexedDB}
		o.EquivalentKeys = true
		d, err = db.Open(dir, o)
	}
	return d, explainOpen(c, dir, err)
}

// explainOpen says what to do about a directory that holds no database, or one in another order.
func explainOpen(c *cli.Context, dir string, err error) error {
	switch {
	case errors.Is(err, db.ErrComparer):
		return otherOrder(dir, err)
	case errors.Is(err, fs.ErrNotExist) && !errors.Is(err, db.ErrCorrupt) && !c.Bool("create_if_missing") && !exists(filepath.Join(dir, "CURRENT")):
		return noDatabase(c, dir)
	}
	return err
}

// orderName returns the name of the order of dir's keys, or "" if its MANIFEST cannot be read.
func orderName(dir string) string {
	state, err := manifest.Load(vfs.OS, dir)
	if err != nil {
		return ""
	}
	return state.Comparer
}

// keyOrder returns the order in which openDir gives dir's keys.
func keyOrder(c *cli.Context, dir string) func(a, b []byte) int {
	if !c.Bool("ignore_comparator") && orderName(dir) == browser.IndexedDBOrder {
		return browser.CompareIndexedDB
	}
	return bytes.Compare
}

// otherOrder says what can be done with a database that gave err, an ErrComparer.
func otherOrder(dir string, err error) error {
	switch name := orderName(dir); name {
	case "", keys.BytewiseName:
		return err
	case browser.IndexedDBOrder:
		return fmt.Errorf("%s is an IndexedDB database (sorted by %q), which dashkv reads but does not change", dir, name)
	default:
		return fmt.Errorf("%s is sorted by %q, an unknown comparator; it cannot be changed, but --ignore_comparator reads it in byte order", dir, name)
	}
}

// withDB runs work on the database that --db names, and closes it.
func withDB(c *cli.Context, mode access, work func(*db.DB) error) error {
	d, err := openDB(c, mode)
	if err != nil {
		return err
	}
	if mode == readWrite && c.Command.Name != "upgrade" && d.Stats().Format == 1 {
		defer noteFormat2(c, d)
	}
	err = work(d)
	if closeErr := d.Close(); !errors.Is(closeErr, db.ErrClosed) { // Ctrl-C may have closed it
		err = errors.Join(err, closeErr)
	}
	return err
}

// noteFormat2 tells the user if a write has switched the database to format 2. d may be closed.
func noteFormat2(c *cli.Context, d *db.DB) {
	if d.Stats().Format == 2 {
		report(c.App.ErrWriter, fmt.Sprintf(`note: %s has switched to format 2, which expiring keys need; `+
			`LevelDB and goleveldb refuse it until you run "dashkv downgrade"`, c.String("db")))
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
