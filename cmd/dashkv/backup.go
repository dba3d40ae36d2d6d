package main

import (
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

func checkpoint(c *cli.Context) error { return save(c, "checkpoint_dir", "OK", (*db.DB).Checkpoint) }

func backup(c *cli.Context) error {
	backUp := (*db.DB).Backup
	if c.Bool("force") {
		backUp = (*db.DB).ReplaceBackup
	}
	return save(c, "backup_dir", "open db OK\nopen backup engine OK\ncreate new backup OK", backUp)
}

func restore(c *cli.Context) error {
	dir, dirErr := dbDir(c)
	from, err := pathFlag(c, "backup_dir")
	err = errors.Join(dirErr, err)
	if err != nil {
		return err
	}
	if err := awaitToEnd(c, func() error { return db.Restore(from, dir) }); err != nil {
		return err
	}
	stdout(c).printf("open restore engine OK\nrestore from backup OK\n")
	return nil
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
