package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/browser"
	"github.com/dashkv/dashkv/cmd/dashkv/internal/inspect"
	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
)

func inspectCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "idump", Usage: "print all stored entries, including old values and deletions", Action: idump,
		Description: example("", "dashkv --db=DIR idump --from=user:1 --to=user:2"),
		Flags:       append(boundFlags(), maxKeysFlag(), boolFlag("count_only", "print only the number of entries")),
	}, {
		Name: "dump_table", Usage: "print one table file; needs no database", ArgsUsage: "FILE", Action: dumpTable,
		Description: example("", "dashkv dump_table DIR/000005.ldb --hex"),
		Flags:       []cli.Flag{boolFlag("raw_keys", `print "KEY : VALUE" exactly as stored, with no sequence number split off`)},
	}, {
		Name: "dump_wal", Usage: "print the writes in one log file; needs no database", Action: dumpWAL,
		Description: example("", "dashkv dump_wal --walfile=DIR/000003.log --print_value"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "walfile", Usage: "read the log `FILE`"},
			boolFlag("print_value", "print the values too"), boolFlag("header", "print the names of the columns first"),
		},
	}, {
		Name: "manifest_dump", Usage: "print the MANIFEST, the file that lists the tables", Action: manifestDump,
		Description: example("", "dashkv --db=DIR manifest_dump --verbose"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "path", Usage: "read the MANIFEST `FILE` in place of the current one of --db"},
			boolFlag("verbose", "first print each change that it records"),
		},
	}}
}

func (p *printer) addVersion(key []byte, t keys.Trailer) *printer {
	return p.addQuotedKey(key).addText(fmt.Sprintf(" seq:%d, type:%s", t.Seq(), t.Kind()))
}

func (p *printer) entry(e *keys.Entry, withValue bool) {
	p.addVersion(e.Key, e.Trailer)
	if withValue && e.Kind() != keys.Delete {
		p.addText(" => ").addValue(e.UserValue())
	}
	if e.Kind() == keys.Expiring {
		p.addDeadline(time.UnixMilli(int64(e.Deadline())))
	}
	p.end()
}

var errEnough = errors.New("reached --max_keys")

func idump(c *cli.Context) error {
	o, err := bounds(c)
	if err != nil {
		return err
	}
	dir, state, err := loadManifest(c)
	if err != nil {
		return err
	}
	order := inspect.ByteOrder
	if state.Comparer == browser.IndexedDBOrder && !c.Bool("ignore_comparator") {
		order = inspect.Order{Order: browser.CompareIndexedDB, Name: browser.IndexedDBOrder}
	}
	if state.Comparer != order.Name && !c.Bool("ignore_comparator") {
		return fmt.Errorf("%s is sorted by %q; add --ignore_comparator to list its entries, in no useful order", dir, state.Comparer)
	}
	p := newPrinter(c)
	limit := maxKeys(c)
	quiet := c.Bool("count_only")
	var n int64
	err = inspect.Entries(dir, order, keys.Range{From: o.From, To: o.To}, warner(c), func(e *keys.Entry) error {
		if n == limit {
			return errEnough
		}
		n++
		if !quiet {
			p.entry(e, true)
		}
		return stopReason(c)
	})
	if err != nil && !errors.Is(err, errEnough) {
		return err
	}
	p.printf("Internal keys in range: %d\n", n)
	return nil
}

func dumpTable(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	p := newPrinter(c)
	path := c.Args().First()
	raw := c.Bool("raw_keys")
	err := inspect.Table(path, raw, func(e *keys.Entry) error {
		if raw {
			p.addKey(e.Key).addText(" : ").addValue(e.Value).end()
		} else {
			p.entry(e, true)
		}
		return stopReason(c)
	})
	if !raw && errors.Is(err, db.ErrCorrupt) && inspect.Table(path, true, func(*keys.Entry) error { return interrupted(c) }) == nil {
		return fmt.Errorf("the keys in %s do not end in a sequence number and a kind; add --raw_keys", path)
	}
	return err
}

func dumpWAL(c *cli.Context) error {
	path, err := pathFlag(c, "walfile")
	if err != nil {
		return err
	}
	p := newPrinter(c)
	values := c.Bool("print_value")
	if c.Bool("header") {
		p.printf("Sequence,Count,ByteSize,Physical Offset\n")
	}
	return inspect.Log(path, warner(c), func(offset int64, b batch.Data) error {
		p.printf("%d,%d,%d,%d\n", b.Seq(), b.Count(), len(b), offset)
		var e keys.Entry
		for entries := b.Reader(); entries.Next(&e); {
			p.addText("  ").entry(&e, values)
		}
		return stopReason(c)
	})
}

// levelDBDir is dbDir for a command that reads the files without opening the database.
func levelDBDir(c *cli.Context) (string, error) {
	dir, err := dbDir(c)
	if err != nil {
		return "", err
	}
	names, err := vfs.OS.List(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	return dir, manifest.RefuseOtherEngines(vfs.OS, dir, names)
}

func loadManifest(c *cli.Context) (dir string, state *manifest.State, err error) {
	dir, err = levelDBDir(c)
	if err != nil {
		return "", nil, err
	}
	state, err = manifest.Load(vfs.OS, dir)
	if errors.Is(err, fs.ErrNotExist) {
		// Opening tells a mistyped directory from a database that lost its CURRENT.
		err = cmp.Or(withDB(c, readOnly, func(*db.DB) error { return nil }), err)
	}
	return dir, state, err
}
