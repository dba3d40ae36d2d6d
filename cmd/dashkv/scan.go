package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

func scanCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "scan", Usage: `print pairs in order, as "KEY : VALUE"`, Action: orDecoded(scan),
		Description: example("", "dashkv --db=DIR scan --prefix=user: --reverse --max_keys=10",
			"dashkv --db=DIR scan --match='user:*:email' --value_regex='@example\\.org$' --format=csv",
			"dashkv --db='PROFILE/Local Storage/leveldb' scan --decode=localstorage"),
		Flags: append(walkFlags(), formatFlag(),
			boolFlag("no_value", "print only the keys"), boolFlag("deadlines", "print when each expiring key expires")),
	}, {
		Name: "count", Usage: "print the exact number of keys", Action: orDecoded(count),
		Description: example("", "dashkv --db=DIR count --prefix=user:"),
		Flags:       append(selectFlags(), decodeFlag()),
	}, {
		Name: "dump", Usage: `print pairs for load, as "KEY ==> VALUE"`, Action: orDecoded(dump),
		Description: example("--format=jsonl keeps both binary data and deadlines.",
			"dashkv --db=DIR dump --format=jsonl > pairs.jsonl", "dashkv --db=DIR dump --count_delim=:"),
		Flags: append(walkFlags(), formatFlag(), boolFlag("count_only", "print only the number and sizes of the pairs"),
			boolFlag("deadlines", "in CSV and TSV, add a column for when each key expires"),
			&cli.StringFlag{Name: "count_delim", Usage: "count the keys by what comes before `CHAR`, or alone before a dot"}),
	}}
}

func boundFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "from", Usage: "start at `KEY`"},
		&cli.StringFlag{Name: "to", Usage: "stop before `KEY`"},
	}
}

func prefixFlag() cli.Flag {
	return &cli.StringFlag{Name: "prefix", Usage: "take only the keys that start with `BYTES`"}
}

func maxKeysFlag() cli.Flag {
	return &cli.Int64Flag{Name: "max_keys", DefaultText: "all", Usage: "stop after `N` keys"}
}

func walkFlags() []cli.Flag {
	return append(selectFlags(), decodeFlag(), maxKeysFlag(), boolFlag("reverse", "go from the last key to the first"))
}

func formatFlag() cli.Flag {
	return &cli.StringFlag{Name: "format", DefaultText: "text", Usage: "`FORMAT`: text, jsonl, csv or tsv"}
}

// outputFormat reads the --format of a command that prints pairs.
func outputFormat(c *cli.Context) (pairio.Format, error) {
	format := cmp.Or(pairio.Format(c.String("format")), pairio.Text)
	if !slices.Contains([]pairio.Format{pairio.Text, pairio.JSONL, pairio.CSV, pairio.TSV}, format) {
		return "", fmt.Errorf("--format=%s is not supported; use text, jsonl, csv or tsv", format)
	}
	return format, nil
}

// bounds reads --from, --to and --prefix. As in ldb, an empty one is no bound.
func bounds(c *cli.Context) (*db.IterOptions, error) {
	var errs []error
	bound := func(name string) []byte {
		if c.String(name) == "" {
			return nil
		}
		key, err := decodeArg(c, "--"+name, c.String(name), hexMode(c).Key)
		errs = append(errs, err)
		return key
	}
	o := &db.IterOptions{From: bound("from"), To: bound("to"), Prefix: bound("prefix")}
	return o, errors.Join(errs...)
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
		out, limit, shown := stdout(c), maxKeys(c), &progress{}
		if !prints || out.file {
			shown = startProgress(c, c.Command.Name, 0)
		}
		defer shown.stop()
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
			shown.add(1)
			err = cmp.Or(out.err(), interrupted(c))
		}
		return cmp.Or(err, it.Err(), it.Close())
	})
	if err == nil && n == 0 && looksEscaped(c, c.String("prefix")+" "+c.String("match")) {
		warnf(c, "no key was found, and %s", escapedHint)
	}
	return n, err
}

// pairAt returns the iterator's pair, which is good until it moves.
func pairAt(it *db.Iterator) pairio.Pair {
	return pairio.Pair{Key: it.Key(), Value: it.Value(), Deadline: it.Deadline()}
}

func scan(c *cli.Context) error {
	format, err := outputFormat(c)
	if err != nil {
		return err
	}
	if format.Delimiter() != 0 {
		_, err = printRows(c, format)
		return err
	}
	p, values, deadlines := newPrinter(c), !c.Bool("no_value"), c.Bool("deadlines")
	_, err = walk(c, true, func(pair pairio.Pair) {
		if format == pairio.JSONL {
			p.buf = pairio.AppendJSON(p.buf, pair, p.hex, values)
			p.end()
			return
		}
		p.addKey(pair.Key)
		if values {
			p.addText(" : ").addValue(pair.Value)
		}
		if deadlines {
			p.addDeadline(pair.Deadline)
		}
		p.end()
	})
	return err
}

// printRows prints the selected pairs as CSV or TSV, and returns how many deadlines it left out.
func printRows(c *cli.Context, format pairio.Format) (leftOut int64, err error) {
	p := newPrinter(c)
	columns := pairio.Columns{Delimiter: format.Delimiter(), Hex: p.hex, Value: !c.Bool("no_value"), Deadline: c.Bool("deadlines")}
	// The header waits for the database to open, so that a failure prints nothing.
	printHeader := sync.OnceFunc(func() {
		p.buf = columns.AppendHeader(p.buf)
		p.end()
	})
	_, err = walk(c, true, func(pair pairio.Pair) {
		printHeader()
		p.buf = columns.AppendPair(p.buf, pair)
		p.end()
		if !columns.Deadline && !pair.Deadline.IsZero() {
			leftOut++
		}
	})
	if err == nil {
		printHeader()
	}
	return leftOut, err
}

func count(c *cli.Context) error {
	n, err := walk(c, false, func(pairio.Pair) {})
	if err == nil {
		stdout(c).printf("%d\n", n)
	}
	return err
}
