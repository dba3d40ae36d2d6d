package main

import (
	"errors"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

func expiryCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "expire", Usage: "give a key a deadline, after which it is deleted", ArgsUsage: "KEY WHEN", Action: expire,
		Description: example("WHEN is "+lifetimeForms+".", "dashkv --db=DIR expire session:9 1h"),
	}, {
		Name: "ttl", Usage: "print the seconds that a key has left, or -1 if it does not expire", ArgsUsage: "KEY", Action: ttl,
		Description: example("Seconds are rounded up. A missing key gives exit status 1.", "dashkv --db=DIR ttl session:9"),
	}, {
		Name: "persist", Usage: "remove a key's deadline", ArgsUsage: "KEY", Action: persist,
		Description: example("", "dashkv --db=DIR persist session:9"),
	}, {
		Name: "upgrade", Usage: "switch the files to format 2, which expiring keys need", Action: upgrade,
		Description: example("LevelDB and goleveldb refuse the directory until you downgrade it.", "dashkv --db=DIR upgrade"),
	}, {
		Name: "downgrade", Usage: "switch the files back to format 1, which LevelDB can open", Action: downgrade,
		Description: example("", "dashkv --db=DIR downgrade --strip_deadlines"),
		Flags:       []cli.Flag{boolFlag("strip_deadlines", "remove the deadline of each key that has yet to expire, so that it stays")},
	}}
}

func expireFlag() cli.Flag {
	return &cli.StringFlag{Name: "expire", Usage: "delete the key at `WHEN`: " + lifetimeForms}
}

func expire(c *cli.Context) error {
	key, err := firstKey(c, 2)
	if err != nil {
		return err
	}
	life, err := parseLifetime(c.Args().Get(1))
	if err != nil {
		return err
	}
	return write(c, func(d *db.DB) error { return explainNotFound(c, d, d.Expire(key, life.deadline())) })
}

func ttl(c *cli.Context) error {
	key, err := firstKey(c, 1)
	if err != nil {
		return err
	}
	return withDB(c, readOnly, func(d *db.DB) error {
		now := time.Now()
		deadline, err := d.Deadline(key)
		if err != nil {
			return explainNotFound(c, d, err)
		}
		seconds := int64(-1)
		if !deadline.IsZero() {
			seconds = (deadline.UnixMilli() - now.UnixMilli() + 999) / 1000
		}
		stdout(c).printf("%d\n", seconds)
		return nil
	})
}

func persist(c *cli.Context) error {
	key, err := firstKey(c, 1)
	if err != nil {
		return err
	}
	return write(c, func(d *db.DB) error { return explainNotFound(c, d, d.Persist(key)) })
}

func upgrade(c *cli.Context) error { return write(c, (*db.DB).Upgrade) }

func downgrade(c *cli.Context) error {
	return write(c, func(d *db.DB) error {
		err := await(c, d, func() error { return d.Downgrade(c.Bool("strip_deadlines")) })
		if errors.Is(err, db.ErrFormat) {
			return errors.New("some keys have yet to expire, and format 1 has no deadlines; add --strip_deadlines to keep those keys for ever")
		}
		return err
	})
}
