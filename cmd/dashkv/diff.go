package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

// The exit statuses of diff(1).
const (
	exitDifferent = 1
	exitTrouble   = 2
)

// errDifferent ends a diff that printed something. It is a status, and has no message to show.
var errDifferent = errors.New("the databases differ")

func diffCommand() *cli.Command {
	return &cli.Command{
		Name: "diff", Usage: "print the pairs that differ from another database's", ArgsUsage: "OTHER_DIR", Action: diff,
		Description: example("< marks a pair of --db, and > one of OTHER_DIR. Pairs that expire at different times differ too.\n"+
			"The exit status is 0 if nothing differs, 1 if something does, and 2 for an error.", "dashkv --db=OLD diff NEW --prefix=user:"),
		Flags: append(selectFlags(), boolFlag("no_value", "print only the keys")),
	}
}

func diff(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	otherDir, err := expandHome(c.App, c.Args().First())
	if err != nil {
		return err
	}
	if otherDir == "" {
		return errors.New("OTHER_DIR is empty; name the other database's directory")
	}
	selected, err := newSelection(c)
	if err != nil {
		return err
	}
	var differs bool
	err = withDB(c, readOnly, func(d *db.DB) (err error) {
		other, err := openDir(c, otherDir, readOnly)
		if err != nil {
			return fmt.Errorf("OTHER_DIR: %w", err)
		}
		defer func() { err = errors.Join(err, other.Close()) }()
		if !c.Bool("ignore_comparator") && orderName(c.String("db")) != orderName(otherDir) {
			return errors.New("the two databases sort their keys differently; add --ignore_comparator to compare them in byte order")
		}
		differs, err = printDifferences(c, selected, d, other)
		return err
	})
	if err == nil && differs {
		return cmp.Or(stdout(c).Flush(), errDifferent)
	}
	return err
}

// printDifferences merges the two databases in key order. A key counts if the flags select its pair on either side.
func printDifferences(c *cli.Context, selected *selection, leftDB, rightDB *db.DB) (differs bool, err error) {
	p := newPrinter(c)
	values := !c.Bool("no_value")
	compare := keyOrder(c, c.String("db"))
	show := func(mark string, it *db.Iterator) {
		differs = true
		p.addText(mark).addKey(it.Key())
		if values {
			p.addText(" : ").addValue(it.Value()).addDeadline(it.Deadline())
		}
		p.end()
	}
	meter := &progress{}
	if p.file {
		meter = startProgress(c, "diff", 0)
	}
	defer meter.stop()
	left := leftDB.NewIterator(selected.bounds)
	right := rightDB.NewIterator(selected.bounds)
	left.First()
	right.First()
	for left.Valid() || right.Valid() {
		// An iterator that failed must not pass for one that ended.
		err = cmp.Or(left.Err(), right.Err(), p.err(), interrupted(c))
		if err != nil {
			break
		}
		inLeft, inRight := left.Valid(), right.Valid()
		if inLeft && inRight {
			order := compare(left.Key(), right.Key())
			inLeft, inRight = order <= 0, order >= 0
		}
		same := inLeft && inRight && bytes.Equal(left.Value(), right.Value()) && left.Deadline().Equal(right.Deadline())
		wanted := !same && (inLeft && selected.has(left) || inRight && selected.has(right))
		if inLeft {
			if wanted {
				show("< ", left)
			}
			left.Next()
		}
		if inRight {
			if wanted {
				show("> ", right)
			}
			right.Next()
		}
		meter.add(1)
	}
	return differs, cmp.Or(err, left.Close(), right.Close())
}
