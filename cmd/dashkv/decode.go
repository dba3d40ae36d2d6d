package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/browser"
	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

func decodeFlag() cli.Flag {
	return &cli.StringFlag{Name: "decode", Usage: "decode data from Chrome, Edge or Electron, of this `KIND`: localstorage or indexeddb"}
}

// orDecoded runs action unless the line has --decode.
func orDecoded(action cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		if !c.IsSet("decode") {
			return action(c)
		}
		return decode(c)
	}
}

// A row is a pair as the page that stored it saw it.
type row struct {
	text  string // its line in the text format
	cells []cell // in the order of its decoder's columns
}

// A cell has a form for CSV and one for JSON. Without the latter it is left out of a JSON object.
type cell struct{ text, json string }

func stringCell(s string) cell { return cell{s, string(browser.AppendJSONString(nil, s))} }

// A decoder turns the pairs of one kind of database into rows.
type decoder struct {
	columns []string
	// row returns nil for bookkeeping, and for a pair that is not selected.
	row func(key, value []byte) (*row, error)
}

func decode(c *cli.Context) error {
	newDecoder, known := decoders[c.String("decode")]
	if !known {
		return fmt.Errorf("--decode=%s is not supported; use localstorage or indexeddb", c.String("decode"))
	}
	for _, flag := range []string{"from", "to", "hex", "key_hex", "value_hex", "ignore_comparator", "no_lists", "deadlines", "count_only", "count_delim"} {
		if c.IsSet(flag) {
			return fmt.Errorf("--%s is for pairs as they are stored, and does not go with --decode; leave it out", flag)
		}
	}
	format, formatErr := outputFormat(c)
	selected, err := newSelection(c)
	err = errors.Join(formatErr, err)
	if err != nil {
		return err
	}
	return withDB(c, readOnly, func(d *db.DB) error {
		dec, err := newDecoder(c, d, selected)
		if err != nil {
			return err
		}
		if c.Command.Name != "count" {
			_, err = walkRows(c, d, dec, rowPrinter(c, format, dec.columns))
			return err
		}
		n, err := walkRows(c, d, dec, func(*row) {})
		if err == nil {
			stdout(c).printf("%d\n", n)
		}
		return err
	})
}

// wantsValues reports whether the command prints values.
func wantsValues(c *cli.Context) bool { return c.Command.Name != "count" && !c.Bool("no_value") }

// walkRows is walk for decoded pairs. It goes on past a malformed one, and fails at the end.
func walkRows(c *cli.Context, d *db.DB, dec *decoder, visit func(*row)) (n int64, err error) {
	meter := &progress{}
	if c.Command.Name == "count" || stdout(c).file {
		meter = startProgress(c, c.Command.Name, 0)
	}
	defer meter.stop()
	it := d.NewIterator(nil)
	move, next := it.First, it.Next
	if c.Bool("reverse") {
		move, next = it.Last, it.Prev
	}
	var deleted, malformed int64
	var firstMalformed []byte
	for limit := maxKeys(c); n != limit && err == nil && move(); move = next {
		r, rowErr := dec.row(it.Key(), it.Value())
		switch {
		case errors.Is(rowErr, browser.ErrDeleted):
			deleted++
		case errors.Is(rowErr, browser.ErrMalformed):
			malformed++
			if malformed == 1 {
				firstMalformed = pairio.AppendHex(nil, it.Key())
			}
		case rowErr != nil:
			err = rowErr
		case r != nil:
			visit(r)
			n++
		}
		meter.add(1)
		err = cmp.Or(err, stopReason(c))
	}
	err = cmp.Or(err, it.Err(), it.Close(), stdout(c).Flush())
	if err != nil {
		return n, err
	}
	if deleted > 0 {
		warnf(c, "left out %s of deleted object stores, which the browser has yet to remove", plural(deleted, "record"))
	}
	if malformed > 0 {
		return n, fmt.Errorf("could not decode %s, the first at key %.200s; scan --hex shows the stored bytes", plural(malformed, "pair"), firstMalformed)
	}
	return n, nil
}

// rowPrinter prints the header, if the format has one, and returns a function that prints a row.
func rowPrinter(c *cli.Context, format pairio.Format, columns []string) func(*row) {
	p := newPrinter(c)
	cells := make([][]byte, len(columns))
	printCells := func(text func(i int) string) {
		for i := range cells {
			cells[i] = append(cells[i][:0], text(i)...)
		}
		p.buf = pairio.AppendRow(p.buf, format.Delimiter(), cells...)
		p.end()
	}
	switch format {
	case pairio.Text:
		return func(r *row) { p.add([]byte(r.text), false).end() }
	case pairio.JSONL:
		return func(r *row) {
			separator := "{"
			for i, name := range columns {
				if r.cells[i].json != "" {
					p.addText(separator + `"` + name + `":`).addText(r.cells[i].json)
					separator = ","
				}
			}
			p.addText("}").end()
		}
	}
	printCells(func(i int) string { return columns[i] })
	return func(r *row) { printCells(func(i int) string { return r.cells[i].text }) }
}
