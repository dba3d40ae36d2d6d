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
	jsonl, err := wantsJSONL(c)
	switch {
	case err != nil:
		return err
	case jsonl && (c.IsSet("count_delim") || c.Bool("count_only")):
		return errors.New("counts are printed only as text; leave out --format=jsonl")
	case jsonl:
		return scan(c)
	case c.IsSet("count_delim"):
		return dumpGroups(c)
	case c.Bool("count_only"):
		return dumpSizes(c)
	}
	p := newPrinter(c)
	var unloadable, expiring int64
	var first string
	n, err := walk(c, true, func(pair pairio.Pair) {
		p.addKey(pair.Key).addText(pairio.Arrow).addValue(pair.Value)
		escaped := p.terminal && (!p.hex.Key && needsEscape(pair.Key) || !p.hex.Value && needsEscape(pair.Value))
		if escaped || !pairio.Loadable(p.buf, pair, p.hex) {
			if unloadable++; unloadable == 1 {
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
		least, most = min(least, size), max(most, size)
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
