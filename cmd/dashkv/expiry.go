package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

func expiryCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "expire", Usage: "give a key a deadline", ArgsUsage: "KEY WHEN", Action: expire,
		Description: example("WHEN is "+lifetimeForms+".", "dashkv --db=DIR expire session:9 1h"),
	}, {
		Name: "ttl", Usage: "print the seconds that a key has left, or -1 if it does not expire", ArgsUsage: "KEY", Action: ttl,
		Description: example("Seconds are rounded up. A missing key gives exit status 1.", "dashkv --db=DIR ttl session:9"),
	}, {
		Name: "persist", Usage: "remove a key's deadline", ArgsUsage: "KEY", Action: persist,
		Description: example("", "dashkv --db=DIR persist session:9"),
	}, {
		Name: "upgrade", Usage: "switch to format 2, which has expiring keys", Action: upgrade,
		Description: example("LevelDB and goleveldb refuse the directory until you downgrade it.", "dashkv --db=DIR upgrade"),
	}, {
		Name: "downgrade", Usage: "switch back to format 1, which LevelDB opens", Action: downgrade,
		Description: example("", "dashkv --db=DIR downgrade --strip_deadlines"),
		Flags:       []cli.Flag{boolFlag("strip_deadlines", "keep for ever the keys that have yet to expire")},
	}}
}

const lifetimeForms = "seconds, a span such as 500ms, 30s, 1h30m or 1d12h, a date such as 2030-01-02 (its start, in UTC), or a time such as 2030-01-02T15:04:05Z"

func expireFlag() cli.Flag {
	return &cli.StringFlag{Name: "expire", Usage: "delete the key at `WHEN`: " + lifetimeForms}
}

// A lifetime is a span or a fixed end. The zero lifetime is for ever.
type lifetime struct {
	span time.Duration
	end  time.Time
}

// deadline starts a span now. Call it once the database is open, as opening may take long.
func (l lifetime) deadline() time.Time {
	if l.span > 0 {
		return time.Now().Add(l.span)
	}
	return l.end
}

func parseLifetime(s string) (lifetime, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		end, err := time.Parse(layout, s)
		if err == nil && !end.After(time.Now()) {
			return lifetime{}, fmt.Errorf("%s has passed; give a later time, or delete the key", s)
		} else if err == nil {
			return lifetime{end: end}, nil
		}
	}
	span, ok := parseSpan(s)
	switch {
	case !ok:
		return lifetime{}, fmt.Errorf("cannot read %q; write %s", s, lifetimeForms)
	case span <= 0:
		return lifetime{}, fmt.Errorf("%s is not a positive span; give a longer one, or delete the key", s)
	}
	return lifetime{span: span}, nil
}

// daysThenRest splits off the days, which time.ParseDuration does not know.
var daysThenRest = regexp.MustCompile(`^(-?)([0-9.]+)d([0-9.].*)?$`)

func parseSpan(s string) (span time.Duration, ok bool) {
	if _, err := strconv.ParseFloat(s, 64); err == nil {
		s += "s"
	}
	parts := daysThenRest.FindStringSubmatch(s)
	if parts == nil {
		span, err := time.ParseDuration(s)
		return span, err == nil
	}
	hourADay, daysErr := time.ParseDuration(parts[2] + "h")
	rest, err := time.ParseDuration(cmp.Or(parts[3], "0"))
	if daysErr != nil || err != nil || hourADay > (math.MaxInt64-rest)/24 {
		return 0, false
	}
	span = 24*hourADay + rest
	if parts[1] == "-" {
		span = -span
	}
	return span, true
}

func formatDeadline(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

func expire(c *cli.Context) error {
	key, err := firstKey(c, 2)
	if err != nil {
		return err
	}
	life, err := parseLifetime(c.Args().Get(1))
	if err != nil {
		return err
	}
	return write(c, func(d *db.DB) error { return nameKey(c, d, d.Expire(key, life.deadline())) })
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
			return nameKey(c, d, err)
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
	return write(c, func(d *db.DB) error { return nameKey(c, d, d.Persist(key)) })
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
