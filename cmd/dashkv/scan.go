package main

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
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
		Name: "dump", Usage: `print pairs in a form that load reads, by default "KEY ==> VALUE"`, Action: orDecoded(dump),
		Description: example("For an exact copy use --format=jsonl. It keeps binary data, and the deadlines of expiring keys.",
			"dashkv --db=DIR dump --format=jsonl > pairs.jsonl", "dashkv --db=DIR dump --count_delim=:"),
		Flags: append(walkFlags(), formatFlag(), boolFlag("count_only", "print only the number and sizes of the pairs"),
			boolFlag("deadlines", "in CSV and TSV, add a column for when each key expires"),
			&cli.StringFlag{Name: "count_delim", Usage: "group the keys by what comes before `CHAR`, and count each group; with no value, CHAR is a dot"}),
	}}
}

func formatFlag() cli.Flag {
	return &cli.StringFlag{Name: "format", DefaultText: "text", Usage: "print in `FORMAT`: text, jsonl, csv or tsv"}
}

// outputFormat reads the --format of a command that prints pairs.
func outputFormat(c *cli.Context) (pairio.Format, error) {
	format := cmp.Or(pairio.Format(c.String("format")), pairio.Text)
	if !slices.Contains([]pairio.Format{pairio.Text, pairio.JSONL, pairio.CSV, pairio.TSV}, format) {
		return "", fmt.Errorf("--format=%s is not supported; use text, jsonl, csv or tsv", format)
	}
	return format, nil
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
	p := newPrinter(c)
	values := !c.Bool("no_value")
	deadlines := c.Bool("deadlines")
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
