package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

func dump(c *cli.Context) error {
	format, err := outputFormat(c)
	switch {
	case err != nil:
		return err
	case format != pairio.Text && (c.IsSet("count_delim") || c.Bool("count_only")):
		return fmt.Errorf("counts are printed only as text; leave out --format=%s", format)
	case format == pairio.JSONL:
		return scan(c)
	case format != pairio.Text:
		return dumpRows(c, format)
	case c.Bool("deadlines"):
		return errors.New("a text dump cannot hold deadlines; add --format=jsonl, csv or tsv")
	case c.IsSet("count_delim"):
		return dumpGroups(c)
	case c.Bool("count_only"):
		return dumpSizes(c)
	}
	return dumpText(c)
}

func dumpRows(c *cli.Context, format pairio.Format) error {
	leftOut, err := printRows(c, format)
	err = cmp.Or(err, stdout(c).Flush())
	if err == nil && leftOut > 0 {
		warnf(c, "this table leaves out the deadline of %s; add --deadlines to keep them", plural(leftOut, "expiring key"))
	}
	return err
}

// addDumpLine adds pair as a line of a text dump, and reports whether it would load back.
func (p *printer) addDumpLine(pair pairio.Pair) (loadable bool) {
	if p.escaped {
		p.buf = pairio.AppendEscapedLine(p.buf, pair, p.hex)
		return true
	}
	p.addKey(pair.Key).addText(pairio.Arrow).addValue(pair.Value)
	altered := p.terminal && (!p.hex.Key && needsEscape(pair.Key) || !p.hex.Value && needsEscape(pair.Value))
	return !altered && pairio.Loadable(p.buf, pair, p.hex)
}

func dumpText(c *cli.Context) error {
	p := newPrinter(c)
	var unloadable, expiring int64
	var first string
	n, err := walk(c, true, func(pair pairio.Pair) {
		if !p.addDumpLine(pair) {
			unloadable++
			if unloadable == 1 {
				first = pairio.Quote(pair.Key)
			}
		}
		if !pair.Deadline.IsZero() {
			expiring++
		}
		p.end()
	})
	if err != nil {
		return err // no trailer: a dump that was cut short must not look whole
	}
	p.printf("%s%d\n", pairio.Trailer, n)
	if err := p.Flush(); err != nil {
		return err
	}
	if unloadable > 0 {
		warnf(c, "%s would not load back from this text, the first at key %s; use --hex or --format=jsonl", plural(unloadable, "pair"), first)
	}
	if expiring > 0 {
		warnf(c, "this text leaves out the deadline of %s; --format=jsonl keeps deadlines", plural(expiring, "expiring key"))
	}
	return nil
}

func dumpSizes(c *cli.Context) error {
	var keys, values, least, most int64
	least = db.MaxValueSize
	n, err := walk(c, false, func(p pairio.Pair) {
		size := int64(len(p.Value))
		keys += int64(len(p.Key))
		values += size
		least = min(least, size)
		most = max(most, size)
	})
	if err != nil {
		return err
	}
	stdout(c).printf("%s%d\nKey bytes: %d\nValue bytes: %d\n", pairio.Trailer, n, keys, values)
	if n > 0 {
		stdout(c).printf("Value size: min %d, average %.1f, max %d\n", least, float64(values)/float64(n), most)
	}
	return nil
}

// dumpGroups counts each run of keys that agree up to the delimiter. As in
// ldb, the delimiter is one byte, and names are never in hex.
func dumpGroups(c *cli.Context) error {
	delim := []byte(cmp.Or(c.String("count_delim"), ".")[:1])
	p := newPrinter(c)
	var name []byte
	var keys, size int64
	flush := func() {
		p.add(name, false).addText(fmt.Sprintf(" => count:%d\tsize:%d", keys, size)).end()
		keys, size = 0, 0
	}
	_, err := walk(c, true, func(pair pairio.Pair) {
		head, _, _ := bytes.Cut(pair.Key, delim)
		if keys > 0 && !bytes.Equal(head, name) {
			flush()
		}
		name = append(name[:0], head...)
		keys++
		size += int64(len(pair.Key) + len(pair.Value))
	})
	if err == nil {
		flush()
	}
	return err
}
