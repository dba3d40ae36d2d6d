package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

// errInterrupted ends a command after Ctrl-C.
var errInterrupted = errors.New("interrupted")

// interrupted returns errInterrupted once the user has asked to stop. It is cheap enough for every pair.
func interrupted(c *cli.Context) error {
	if c.Err() != nil {
		return errInterrupted
	}
	return nil
}

// stopReason returns the error that should end a long listing, if any.
func stopReason(c *cli.Context) error { return cmp.Or(stdout(c).err(), interrupted(c)) }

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

// awaitToEnd is await for a call that cannot be cancelled, but is safe to kill.
func awaitToEnd(c *cli.Context, call func() error) error {
	defer startProgress(c, c.Command.Name, 0).stop()
	defer context.AfterFunc(c.Context, func() {
		warnf(c, "finishing the %s; press Ctrl-C again to stop at once, which is safe", c.Command.Name)
	})()
	return call()
}
