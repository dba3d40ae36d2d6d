package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

const loadBatchBytes = 64 << 10

func loadCommand() *cli.Command {
	return &cli.Command{
		Name: "load", Usage: "store the pairs of a dump, or of a CSV, TSV or JSON file", ArgsUsage: "[FILE]", Action: load,
		Description: example("Without FILE it reads standard input. It stops at the first line that it cannot read.\n"+
			"The pairs before that line stay stored, except with --sorted.",
			"dashkv --db=OLD dump --hex | dashkv --db=NEW load --hex --create_if_missing", "dashkv --db=DIR load users.csv --key_field=id"),
		Flags: []cli.Flag{
			createFlag(),
			&cli.StringFlag{Name: "format", DefaultText: "by the file's extension, or text", Usage: "read this `FORMAT`: text, jsonl, json, csv or tsv"},
			&cli.StringFlag{Name: "key_field", Usage: "take the key from the column or field `NAME`"},
			&cli.StringFlag{Name: "value_field", DefaultText: "the whole record, as JSON", Usage: "take the value from the column or field `NAME`"},
			&cli.StringFlag{Name: "encoding", DefaultText: "utf-8", Usage: "read the file in the encoding `NAME`, such as windows-1252, unless it has a byte-order mark"},
			&cli.StringFlag{Name: "delimiter", DefaultText: "detected", Usage: "split CSV or TSV rows at `CHAR`; write tab for a tab"},
			boolFlag("header", "the first row names the columns"),
			boolFlag("no_header", "the first row is data, and the columns are named 1, 2 and so on"),
			boolFlag("strict", "fail instead of warning if the input is empty, cut off, miscounted or ambiguous, or repeats a key"),
			boolFlag("sorted", "load faster, and store all of the pairs or none; the keys must ascend, as in a dump"),
			boolFlag("compact", "compact the database afterwards"),
		},
	}
}

func readOptions(c *cli.Context, name string) (pairio.ReadOptions, error) {
	o := pairio.ReadOptions{
		Format: pairio.Format(c.String("format")), Name: name, Encoding: c.String("encoding"),
		Hex: hexMode(c), Escaped: c.Bool("escaped"), Typed: name == "-" && isTerminal(c.App.Reader),
		KeyField: c.String("key_field"), ValueField: c.String("value_field"),
		Strict: c.Bool("strict"), Warn: func(message string) { warnf(c, "%s", message) },
	}
	if !slices.Contains([]pairio.Format{"", pairio.Text, pairio.JSONL, pairio.JSON, pairio.CSV, pairio.TSV}, o.Format) {
		return o, fmt.Errorf("--format=%s is not supported; use text, jsonl, json, csv or tsv", o.Format)
	}
	switch delimiter := c.String("delimiter"); {
	case delimiter == "tab" || delimiter == `\t`:
		o.Delimiter = '\t'
	case len(delimiter) == 1 && delimiter[0] < utf8.RuneSelf && !slices.Contains([]byte("\"\r\n"), delimiter[0]):
		o.Delimiter = delimiter[0]
	case delimiter != "":
		return o, fmt.Errorf("--delimiter=%s: give one ASCII character other than a quote, or tab", delimiter)
	}
	switch {
	case c.Bool("header") && c.Bool("no_header"):
		return o, errors.New("give either --header or --no_header, not both")
	case c.Bool("header"):
		o.Header = pairio.HasHeader
	case c.Bool("no_header") || c.IsSet("header"):
		o.Header = pairio.NoHeader
	}
	return o, nil
}

// A loader streams pairs into a database.
type loader struct {
	c     *cli.Context
	in    *input
	size  int64 // of the input in bytes, or zero if that is unknown
	pairs *pairio.Reader
	lists *listGuard
	seen  *keySet // nil if repeated keys are not looked for
	meter *progress

	read, stored, expired, repeated int64
	allHex                          bool // so far, the input looks like that of dump --hex and is taken as text
}

func load(c *cli.Context) (err error) {
	if err := wantArgs(c, 0, 1); err != nil {
		return err
	}
	name := "-"
	if c.NArg() == 1 {
		name = c.Args().First()
	}
	o, err := readOptions(c, name)
	if err != nil {
		return err
	}
	l := &loader{c: c}
	l.in, l.size, err = openInput(c, name)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.in.Close(), l.seen.close()) }()
	l.pairs, err = pairio.NewReader(l.in, o)
	if err != nil {
		return err
	}
	if l.pairs.Format() == pairio.Text {
		l.allHex = o.Hex == pairio.Hex{}
	} else if !c.Bool("sorted") { // which refuses a repeated key
		l.seen = &keySet{}
	}
	if err := withDB(c, readWrite, l.run); err != nil {
		return err
	}
	if isTerminal(c.App.ErrWriter) {
		report(c.App.ErrWriter, "stored "+plural(l.stored-l.repeated, "pair"))
	}
	return nil
}

func (l *loader) run(d *db.DB) error {
	l.lists = newListGuard(d)
	l.meter = &progress{}
	if !isTerminal(l.in.r) { // a spinner would overwrite what is being typed
		l.meter = startProgress(l.c, "load", l.size)
	}
	write := l.writeBatches
	if l.c.Bool("sorted") {
		write = l.ingest
	}
	err := write(d)
	if err == nil {
		err = l.finishLists()
	}
	l.meter.stop()
	l.warn()
	if err != nil {
		err = fmt.Errorf("%w (%s went in before that)", err, plural(l.stored, "pair"))
	}
	err = errors.Join(err, l.lists.held.remove())
	if err != nil || !l.c.Bool("compact") {
		return err
	}
	return await(l.c, d, func() error { return d.Compact(nil, nil) })
}

// warn reports input that was accepted, but may not be what the user meant.
func (l *loader) warn() {
	if l.expired > 0 {
		warnf(l.c, "left out %s whose deadline has passed", plural(l.expired, "pair"))
	}
	if l.repeated > 1 {
		warnf(l.c, "in all, %d records repeat an earlier key", l.repeated)
	}
	if l.stored > 0 && l.allHex {
		warnf(l.c, "every key and value looks like hex but was stored as text; to decode them, load with --hex")
	}
}

// writeBatches stores every pair up to the end of the input, or up to the first that cannot be read.
func (l *loader) writeBatches(d *db.DB) error {
	var b db.Batch
	for {
		p, readErr := l.next()
		if readErr == nil {
			addPair(&b, p)
		}
		if readErr != nil || b.Size() >= loadBatchBytes {
			if err := d.Write(&b, nil); err != nil {
				return err
			}
			l.stored += int64(b.Len())
			b.Reset()
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
}

// ingest stores all of the input at once, or none of it.
func (l *loader) ingest(d *db.DB) error {
	var n int64
	var last []byte
	err := d.IngestChanges(func(yield func(db.Change, error) bool) {
		for {
			p, err := l.next()
			if errors.Is(err, io.EOF) {
				return
			}
			if err == nil && n > 0 && bytes.Compare(last, p.Key) >= 0 { // Ingest checks too, but knows no lines
				err = fmt.Errorf("line %d: the key %s does not come after %s; --sorted needs each key once, in byte order",
					l.pairs.Line(), pairio.Quote(p.Key), pairio.Quote(last))
			}
			if !yield(db.Change{Key: p.Key, Value: p.Value, Deadline: p.Deadline}, err) || err != nil {
				return
			}
			last = append(last[:0], p.Key...)
			n++
		}
	})
	if err == nil {
		l.stored = n
	}
	return err
}

// next returns the next pair to store, good until the next call, or io.EOF.
func (l *loader) next() (pairio.Pair, error) {
	for {
		p, err := l.pairs.Next()
		if err != nil {
			return p, err
		}
		l.read++
		if l.size > 0 {
			l.meter.done.Store(l.in.total)
		} else {
			l.meter.done.Store(l.read)
		}
		switch {
		case len(p.Key) > db.MaxKeySize:
			return p, fmt.Errorf("line %d: its key is larger than the limit of %s", l.pairs.Line(), formatSize(db.MaxKeySize))
		case len(p.Value) > db.MaxValueSize:
			return p, fmt.Errorf("line %d: its value is larger than the limit of %s", l.pairs.Line(), formatSize(db.MaxValueSize))
		case !p.Deadline.IsZero() && !p.Deadline.After(time.Now()):
			l.expired++
			continue
		}
		l.allHex = l.allHex && isHex(p.Key) && isHex(p.Value)
		held, err := l.lists.hold(p)
		if err != nil || !held {
			return p, cmp.Or(err, l.checkRepeat(p.Key))
		}
	}
}

func (l *loader) checkRepeat(key []byte) error {
	if l.seen == nil {
		return nil
	}
	earlier, err := l.seen.add(key, l.pairs.Line())
	if err != nil { // trouble with temporary files need not stop the load
		err = errors.Join(err, l.seen.close())
		l.seen = nil
		return l.pairs.Doubt("cannot look for repeated keys after line %d: %v", l.pairs.Line(), err)
	}
	if earlier == 0 {
		return nil
	}
	err = l.pairs.Doubt("line %d repeats the key %s of line %d, and the later value wins", l.pairs.Line(), pairio.Quote(key), earlier)
	if err == nil {
		l.repeated++
	}
	return err
}

func isHex(text []byte) bool {
	_, err := pairio.DecodeHex(text)
	return err == nil
}
