package main

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

func walkFlags() []cli.Flag {
	return append(selectFlags(), decodeFlag(), maxKeysFlag(), boolFlag("reverse", "go from the last key to the first"))
}

func maxKeysFlag() cli.Flag {
	return &cli.Int64Flag{Name: "max_keys", DefaultText: "all", Usage: "stop after `N` keys"}
}

// maxKeys reads --max_keys. Counting down from a negative result never reaches zero.
func maxKeys(c *cli.Context) int64 {
	if !c.IsSet("max_keys") {
		return -1
	}
	return max(c.Int64("max_keys"), -1)
}

// walk calls visit for each pair that the flags select, and returns how many there were.
// If visit prints, progress is shown only while the pairs go elsewhere than the terminal.
func walk(c *cli.Context, prints bool, visit func(pairio.Pair)) (n int64, err error) {
	selected, err := newSelection(c)
	if err != nil {
		return 0, err
	}
	err = withDB(c, readOnly, func(d *db.DB) error {
		out := stdout(c)
		limit := maxKeys(c)
		meter := &progress{}
		if !prints || out.file {
			meter = startProgress(c, c.Command.Name, 0)
		}
		defer meter.stop()
		it := d.NewIterator(selected.bounds)
		move, next := it.First, it.Next
		if c.Bool("reverse") {
			move, next = it.Last, it.Prev
		}
		var err error
		for ; n != limit && err == nil && move(); move = next {
			if selected.has(it) {
				visit(pairAt(it))
				n++
			}
			meter.add(1)
			err = cmp.Or(out.err(), interrupted(c))
		}
		return cmp.Or(err, it.Err(), it.Close())
	})
	if err == nil && n == 0 && filterLooksEscaped(c) {
		warnf(c, "no key was found, and %s", escapedHint)
	}
	return n, err
}

// pairAt returns the iterator's pair, which is good until it moves.
func pairAt(it *db.Iterator) pairio.Pair {
	return pairio.Pair{Key: it.Key(), Value: it.Value(), Deadline: it.Deadline()}
}
