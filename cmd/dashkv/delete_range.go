package main

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/list"
	"github.com/dashkv/dashkv/internal/keys"
)

func deleteRangeCommand() *cli.Command {
	return &cli.Command{
		Name: "deleterange", Usage: "delete the keys from FROM up to, but not including, TO", ArgsUsage: "[FROM TO]", Action: deleteRange,
		Description: example("In place of FROM and TO, give --prefix, --from, --to or --all. A range given by\n"+
			"these flags skips any lists that are stored inside it.",
			"dashkv --db=DIR deleterange log:2024 log:2025", "dashkv --db=DIR deleterange --prefix=session: --dry_run"),
		Flags: append(boundFlags(), prefixFlag(),
			boolFlag("all", "delete every key, except those of lists"), boolFlag("dry_run", "delete nothing, and print how many keys the range holds")),
	}
}

// rangeToDelete reads the arguments or the flags. An empty word, as from a
// shell variable that was never set, must never be taken for an open end.
func rangeToDelete(c *cli.Context) (r keyRange, err error) {
	bounded := c.IsSet("from") || c.IsSet("to") || c.IsSet("prefix")
	switch {
	case !bounded && !c.Bool("all"):
		if c.NArg() != 2 {
			return r, fmt.Errorf("wrong number of arguments (%d); give FROM and TO, or else --prefix, --from, --to or --all", c.NArg())
		}
		r.from, err = keyArg(c, c.Args().Get(0))
		if err == nil {
			r.to, err = keyArg(c, c.Args().Get(1))
		}
	case c.NArg() > 0 || bounded && c.Bool("all"):
		return r, errors.New("give only one of: FROM and TO; --all; or any of --prefix, --from and --to")
	default:
		return rangeOfFlags(c)
	}
	if err == nil && bytes.Compare(r.from, r.to) > 0 {
		err = errors.New("TO comes before FROM; give the smaller key first")
	}
	return r, err
}

func rangeOfFlags(c *cli.Context) (keyRange, error) {
	o, err := bounds(c)
	if err != nil {
		return keyRange{}, err
	}
	for flag, key := range map[string][]byte{"from": o.From, "to": o.To, "prefix": o.Prefix} {
		if c.IsSet(flag) && len(key) == 0 {
			return keyRange{}, fmt.Errorf("--%s is empty; leave it out for an open end, or give --all to delete every key", flag)
		}
	}
	if o.To != nil && bytes.Compare(o.From, o.To) > 0 {
		return keyRange{}, errors.New("--to comes before --from; swap them")
	}
	return keyRange{o.From, o.To}.intersect(prefixRange(o.Prefix)), nil
}

// aroundLists returns the parts of r to delete. Lists are stored near the end of the
// key space, where an open range would delete them by accident. So a range given by
// flags skips them. A range given as FROM and TO is deleted exactly, as in ldb.
func aroundLists(c *cli.Context, d *db.DB, r keyRange) ([]keyRange, error) {
	lists := prefixRange([]byte(list.Prefix))
	n, err := r.intersect(lists).count(c, d, 1)
	switch {
	case err != nil || n == 0:
		return []keyRange{r}, err
	case c.NArg() > 0:
		warnf(c, "this range includes keys in which lists are stored")
		return []keyRange{r}, nil
	}
	warnf(c, "the lists in this range are kept; ldelete deletes a list")
	return []keyRange{r.intersect(keyRange{to: lists.from}), r.intersect(keyRange{from: lists.to})}, nil
}

func deleteRange(c *cli.Context) error {
	r, err := rangeToDelete(c)
	if err != nil {
		return err
	}
	if c.Bool("dry_run") {
		return withDB(c, readOnly, func(d *db.DB) error { return printDeleteCount(c, d, r) })
	}
	return write(c, func(d *db.DB) error {
		hintEscaped(c, d, r)
		parts, err := aroundLists(c, d, r)
		for _, part := range parts {
			if err == nil && !part.isEmpty() {
				err = await(c, d, func() error { return d.DeleteRange(part.from, part.to) })
			}
		}
		return err
	})
}

// hintEscaped warns if a range that was typed with \x holds no key.
func hintEscaped(c *cli.Context, d *db.DB, r keyRange) {
	if !filterLooksEscaped(c) {
		return
	}
	if n, err := r.count(c, d, 1); err == nil && n == 0 { // a hint is not worth an error of its own
		warnf(c, "no key was found, and %s", escapedHint)
	}
}

// printDeleteCount prints how many keys deleting r would remove.
func printDeleteCount(c *cli.Context, d *db.DB, r keyRange) error {
	if orderName(c.String("db")) != keys.BytewiseName {
		return otherOrder(c.String("db"), db.ErrComparer)
	}
	hintEscaped(c, d, r)
	parts, err := aroundLists(c, d, r)
	if err != nil {
		return err
	}
	meter := startProgress(c, "count", 0)
	defer meter.stop()
	var total int64
	for _, part := range parts {
		n, err := part.count(c, d, -1)
		if err != nil {
			return err
		}
		total += n
	}
	meter.stop()
	stdout(c).printf("%d\n", total)
	return nil
}
