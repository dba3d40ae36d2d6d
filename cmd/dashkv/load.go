package main

import (
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

const (
	loadBatchBytes = 64 << 10
	// maxLine fits the largest pair in hex, or as JSON with every byte escaped.
	maxLine = 2*(db.MaxKeySize+db.MaxValueSize) + 1024
)

func loadCommand() *cli.Command {
	return &cli.Command{
		Name: "load", Usage: "store the pairs that dump printed, from a file or standard input", ArgsUsage: "[FILE]", Action: load,
		Description: example("It stops at the first line that it cannot read. The pairs before that line stay.",
			"dashkv --db=OLD dump --hex | dashkv --db=NEW load --hex --create_if_missing", "dashkv --db=DIR load --format=jsonl pairs.jsonl"),
		Flags: []cli.Flag{createFlag(), formatFlag(), boolFlag("compact", "compact the database afterwards")},
	}
}

// A loader streams lines into a database, a batch at a time.
type loader struct {
	c     *cli.Context
	in    *input
	lines *pairio.Lines
	parse func(line []byte) (pairio.Pair, bool, error)
	batch db.Batch

	stored, expired int64
	notHex          bool  // some pair does not look like the output of dump --hex
	notUTF8         int64 // the first line that is not UTF-8, or zero
}

func load(c *cli.Context) error {
	jsonl, err := wantsJSONL(c)
	if err = errors.Join(err, wantArgs(c, 0, 1)); err != nil {
		return err
	}
	name := "-"
	if c.NArg() == 1 {
		name = c.Args().First()
	}
	in, size, err := openInput(c, name)
	if err != nil {
		return err
	}
	hex := hexMode(c)
	l := &loader{c: c, in: in, lines: pairio.NewLines(in, maxLine), parse: pairio.ParseJSON, notHex: jsonl || hex.Key || hex.Value}
	if !jsonl {
		l.parse = func(line []byte) (pairio.Pair, bool, error) { return pairio.ParseText(line, hex) }
	}
	return errors.Join(withDB(c, readWrite, func(d *db.DB) error {
		err := l.run(d, size)
		l.warn()
		if err != nil {
			return fmt.Errorf("%w (%s went in before that)", err, plural(l.stored, "pair"))
		}
		if c.Bool("compact") {
			return await(c, d, func() error { return d.Compact(nil, nil) })
		}
		return nil
	}), in.Close())
}

// warn reports what went in as it was written but may not be what was meant.
func (l *loader) warn() {
	if l.expired > 0 {
		warnf(l.c, "left out %s whose deadline has passed", plural(l.expired, "pair"))
	}
	if l.stored > 0 && !l.notHex {
		warnf(l.c, "every key and value looks like hex but was stored as text; to decode them, load with --hex")
	}
	if l.notUTF8 > 0 {
		warnf(l.c, "line %d is not UTF-8, and its bytes were stored unchanged; if the file is text in a code page, save it as UTF-8", l.notUTF8)
	}
}

// run loads all of the input, whose size in bytes is zero if unknown.
func (l *loader) run(d *db.DB, size int64) error {
	shown := &progress{}
	if !isTerminal(l.in.r) { // a spinner would overwrite what is being typed
		shown = startProgress(l.c, "load", size)
	}
	defer shown.stop()
	for {
		readErr := l.fill()
		if err := d.Write(&l.batch, nil); err != nil {
			return err
		}
		l.stored += int64(l.batch.Len())
		l.batch.Reset()
		if size > 0 {
			shown.done.Store(l.in.total)
		} else {
			shown.done.Store(l.stored)
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return fmt.Errorf("line %d: %w", l.lines.Number(), readErr)
		}
	}
}

// fill reads pairs until the batch is full. The batch is good also after an error.
func (l *loader) fill() error {
	for l.batch.Size() < loadBatchBytes {
		line, err := l.lines.Next()
		if err != nil {
			return err
		}
		p, ok, err := l.parse(line)
		switch {
		case err != nil:
			return err
		case !ok:
		case len(p.Key) > db.MaxKeySize:
			return fmt.Errorf("its key is larger than the limit of %s", formatSize(db.MaxKeySize))
		case len(p.Value) > db.MaxValueSize:
			return fmt.Errorf("its value is larger than the limit of %s", formatSize(db.MaxValueSize))
		case !p.Deadline.IsZero() && !p.Deadline.After(time.Now()):
			l.expired++
		default:
			l.notHex = l.notHex || !isHex(p.Key) || !isHex(p.Value)
			if l.notUTF8 == 0 && !utf8.Valid(line) {
				l.notUTF8 = l.lines.Number()
			}
			addPair(&l.batch, p)
		}
	}
	return nil
}

func isHex(text []byte) bool {
	_, err := pairio.DecodeHex(text)
	return err == nil
}
