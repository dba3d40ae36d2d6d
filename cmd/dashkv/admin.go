package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

func adminCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "compact", Usage: "merge tables and give back the space of dead data", Action: compact,
		Description: example("", "dashkv --db=DIR compact --from=a --to=m"),
		Flags:       boundFlags(),
	}, {
		Name: "checkpoint", Usage: "make an independent copy, also while another program writes", Action: checkpoint,
		Description: example("Tables are hard-linked where that is possible.", "dashkv --db=DIR checkpoint --checkpoint_dir=COPY"),
		Flags:       []cli.Flag{&cli.StringFlag{Name: "checkpoint_dir", Usage: "the new or empty `DIR` for the copy"}},
	}}
}

// await runs one long call on d behind a spinner. Ctrl-C closes d, which ends the call.
func await(c *cli.Context, d *db.DB, call func() error) error {
	defer startProgress(c, c.Command.Name, 0).stop()
	closed := make(chan error, 1)
	keepOpen := context.AfterFunc(c.Context, func() { closed <- d.Close() })
	err := call()
	if keepOpen() {
		return err
	}
	if errors.Is(err, db.ErrClosed) {
		err = errInterrupted
	}
	return errors.Join(err, <-closed)
}

// pathFlag reads a flag that must name a file or directory.
func pathFlag(c *cli.Context, name string) (string, error) {
	if c.String(name) == "" {
		return "", fmt.Errorf("%s needs --%s=PATH", c.Command.Name, name)
	}
	return c.String(name), nil
}

func compact(c *cli.Context) error {
	o, err := bounds(c)
	if err != nil {
		return err
	}
	return withDB(c, readWrite, func(d *db.DB) error {
		return await(c, d, func() error { return d.Compact(o.From, o.To) })
	})
}

// save copies the database to the directory that a flag names, and prints reply.
func save(c *cli.Context, flag, reply string, copyTo func(*db.DB, string) error) error {
	dir, err := pathFlag(c, flag)
	if err != nil {
		return err
	}
	err = withDB(c, readOnly, func(d *db.DB) error {
		return await(c, d, func() error { return copyTo(d, dir) })
	})
	if err == nil {
		stdout(c).printf("%s\n", reply)
	}
	return err
}

func checkpoint(c *cli.Context) error { return save(c, "checkpoint_dir", "OK", (*db.DB).Checkpoint) }
