package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

func dataCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "get", Usage: "print a key's value", ArgsUsage: "KEY", Action: get,
		Description: example("A missing key gives exit status 1.", "dashkv --db=DIR get user:1", "dashkv --db=DIR get logo --raw > logo.png"),
		Flags:       []cli.Flag{boolFlag("raw", "print no newline after the value")},
	}, {
		Name: "put", Usage: "store one pair", ArgsUsage: "KEY VALUE", Action: put,
		Description: example("", "dashkv --db=DIR put user:1 Ada --create_if_missing",
			"dashkv --db=DIR put session:9 token --expire=30s", "dashkv --db=DIR put logo --value_file=logo.png"),
		Flags: []cli.Flag{
			createFlag(), expireFlag(),
			&cli.StringFlag{Name: "value_file", Usage: "in place of VALUE, store the exact bytes of `FILE`; - is standard input"},
		},
	}, {
		Name: "batchput", Usage: "store several pairs, all or none", ArgsUsage: "KEY VALUE [KEY VALUE...]", Action: batchput,
		Description: example("", "dashkv --db=DIR batchput a 1 b 2"),
		Flags:       []cli.Flag{createFlag(), expireFlag()},
	}, {
		Name: "delete", Usage: "delete a key", ArgsUsage: "KEY", Action: deleteKey,
		Description: example("", "dashkv --db=DIR delete user:1"),
	}}
}

// write runs work on the database, closes it, and only then says OK.
func write(c *cli.Context, work func(*db.DB) error) error {
	if err := withDB(c, readWrite, work); err != nil {
		return err
	}
	stdout(c).printf("OK\n")
	return nil
}

// remove deletes a key. That succeeds also if there is none, but warns if another was likely meant.
func remove(c *cli.Context, d *db.DB, typed string, key []byte) error {
	if why := whyAbsent(c, d, typed); why != "" {
		found, err := d.Has(key)
		if err == nil && !found {
			warnf(c, "there is no key %s to delete; %s", pairio.Quote([]byte(typed)), why)
		}
	}
	return d.Delete(key)
}

func get(c *cli.Context) error {
	key, err := firstKey(c, 1)
	if err != nil {
		return err
	}
	return withDB(c, readOnly, func(d *db.DB) error {
		value, err := d.Get(key)
		if err != nil {
			return explainNotFound(c, d, err)
		}
		p := newPrinter(c).addValue(value)
		if c.Bool("raw") {
			_, err = p.Write(p.buf)
		} else {
			p.end()
		}
		return err
	})
}

func put(c *cli.Context) error {
	if !c.IsSet("value_file") {
		if err := wantArgs(c, 2, 2); err != nil {
			return err
		}
		return batchput(c)
	}
	if c.NArg() == 2 {
		return errors.New("give either VALUE or --value_file, not both")
	}
	key, err := firstKey(c, 1)
	if err != nil {
		return err
	}
	in, _, err := openInput(c, c.String("value_file"))
	if err != nil {
		return err
	}
	value, err := io.ReadAll(io.LimitReader(in, db.MaxValueSize+1))
	err = errors.Join(err, in.Close())
	if err != nil {
		return err
	}
	if len(value) > db.MaxValueSize {
		return fmt.Errorf("the value is larger than the limit of %s; split it over several keys", formatSize(db.MaxValueSize))
	}
	return store(c, []pairio.Pair{{Key: key, Value: value}})
}

func batchput(c *cli.Context) error {
	if c.NArg() == 0 || c.NArg()%2 != 0 {
		return fmt.Errorf("each key needs a value; usage: %s", usageLine(c))
	}
	var pairs []pairio.Pair
	for arg := range slices.Chunk(c.Args().Slice(), 2) {
		key, keyErr := keyArg(c, arg[0])
		value, err := valueArg(c, arg[1])
		err = errors.Join(keyErr, err)
		if err != nil {
			return err
		}
		pairs = append(pairs, pairio.Pair{Key: key, Value: value})
	}
	return store(c, pairs)
}

// store writes pairs in one batch, with the deadline that --expire gives.
func store(c *cli.Context, pairs []pairio.Pair) (err error) {
	var life lifetime
	if c.IsSet("expire") {
		life, err = parseLifetime(c.String("expire"))
		if err != nil {
			return fmt.Errorf("--expire: %w", err)
		}
	}
	return write(c, func(d *db.DB) error {
		var b db.Batch
		deadline := life.deadline()
		for _, p := range pairs {
			p.Deadline = deadline
			addPair(&b, p)
		}
		return d.Write(&b, nil)
	})
}

func addPair(b *db.Batch, p pairio.Pair) {
	if p.Deadline.IsZero() {
		b.Put(p.Key, p.Value)
	} else {
		b.PutUntil(p.Key, p.Value, p.Deadline)
	}
}

func deleteKey(c *cli.Context) error {
	key, err := firstKey(c, 1)
	if err != nil {
		return err
	}
	return write(c, func(d *db.DB) error { return remove(c, d, c.Args().First(), key) })
}
