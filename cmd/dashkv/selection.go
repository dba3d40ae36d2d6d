package main

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pattern"
	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/list"
)

// selectFlags are the flags that newSelection reads.
func selectFlags() []cli.Flag {
	return append(boundFlags(), prefixFlag(),
		&cli.StringFlag{Name: "match", Usage: "select the keys that match `GLOB` from start to end; it may hold *, ? and [a-z]"},
		&cli.StringFlag{Name: "regex", Usage: "select the keys that contain a match of `REGEX`"},
		&cli.StringFlag{Name: "value_regex", Usage: "select the pairs whose value contains a match of `REGEX`"},
		boolFlag("no_lists", "leave out the keys in which lists are stored"))
}

// A selection is the pairs that a command's flags ask for: those within bounds that pass every test.
type selection struct {
	bounds  *db.IterOptions
	keys    []*pattern.Pattern
	value   *pattern.Pattern // or nil
	noLists bool
}

func newSelection(c *cli.Context) (*selection, error) {
	o, err := bounds(c)
	if err != nil {
		return nil, err
	}
	s := &selection{bounds: o, noLists: c.Bool("no_lists")}
	for _, flag := range []string{"match", "regex", "value_regex"} {
		if c.String(flag) == "" {
			continue
		}
		p, err := compilePattern(c, flag)
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", flag, err)
		}
		if flag == "value_regex" {
			s.value = p
			continue
		}
		s.keys = append(s.keys, p)
		if len(p.Prefix) > 0 && bytes.HasPrefix(p.Prefix, o.Prefix) {
			o.Prefix = p.Prefix
		}
	}
	return s, nil
}

func compilePattern(c *cli.Context, flag string) (*pattern.Pattern, error) {
	if flag == "match" {
		return pattern.Glob(c.String(flag), c.Bool("escaped"))
	}
	return pattern.Regex(c.String(flag))
}

// has reports whether the pair of an iterator over s.bounds is selected.
func (s *selection) has(it *db.Iterator) bool {
	if s.noLists && bytes.HasPrefix(it.Key(), []byte(list.Prefix)) {
		return false
	}
	for _, p := range s.keys {
		if !p.Match(it.Key()) {
			return false
		}
	}
	return s.value == nil || s.value.Match(it.Value())
}

func boundFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "from", Usage: "start at `KEY`"},
		&cli.StringFlag{Name: "to", Usage: "stop before `KEY`"},
	}
}

func prefixFlag() cli.Flag {
	return &cli.StringFlag{Name: "prefix", Usage: "select the keys that start with `BYTES`"}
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

func (s *selection) hasDecodedKey(text string) bool {
	key := []byte(text)
	for _, p := range s.keys {
		if !p.Match(key) {
			return false
		}
	}
	return bytes.HasPrefix(key, s.bounds.Prefix)
}

func (s *selection) hasDecodedValue(text string) bool {
	return s.value == nil || s.value.Match([]byte(text))
}
