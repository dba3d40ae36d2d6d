package main

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/list"
	"github.com/dashkv/dashkv/internal/listkey"
)

// listSpec is a list command. It takes redis-cli's arguments and prints what
// redis-cli --raw does.
type listSpec struct {
	name    string
	args    string // after KEY; each word says how to parse its argument
	mode    access
	run     func(*listCall) error
	usage   string
	example string
}

// listCall is a list command's parsed arguments, by kind and in order.
type listCall struct {
	*cli.Context
	db      *db.DB
	name    []byte
	list    *list.List
	options list.Options
	elems   [][]byte
	numbers []int
	side    list.End
}

func listCommands() []*cli.Command {
	var cmds []*cli.Command
	for _, s := range []listSpec{
		{"lpush", "ELEMENT...", readWrite, listPush(list.Head), "add elements at a list's head; print its length", "a b --create_if_missing"},
		{"rpush", "ELEMENT...", readWrite, listPush(list.Tail), "add elements at a list's tail; print its length", "a b --compress_depth=1"},
		{"lpop", "[COUNT]", readWrite, listPop(list.Head), "remove and print a list's first elements", ""},
		{"rpop", "[COUNT]", readWrite, listPop(list.Tail), "remove and print a list's last elements", "10"},
		{"llen", "", readOnly, listLen, "print a list's length", ""},
		{"lindex", "INDEX", readOnly, listIndex, "print one element; 0 is the first and -1 the last", "-1"},
		{"lrange", "START STOP", readOnly, listRange, "print the elements from START to STOP, both included", "0 -1"},
		{"lset", "INDEX ELEMENT", readWrite, listSet, "replace one element", "0 urgent"},
		{"linsert", "BEFORE|AFTER PIVOT ELEMENT", readWrite, listInsert, "add an element beside the first PIVOT; print the length, or -1", "before b a2"},
		{"lrem", "MATCHES ELEMENT", readWrite, listRemove, "remove the first MATCHES equal elements (negative: the last; 0: all)", "0 a"},
		{"ltrim", "START STOP", readWrite, listTrim, "keep only the elements from START to STOP", "0 99"},
		{"ldelete", "", readWrite, listDelete, "delete a list", ""},
		{"linfo", "", readOnly, listInfo, "show a list's nodes, settings and size", ""},
	} {
		cmd := &cli.Command{
			Name: s.name, Usage: s.usage, ArgsUsage: strings.TrimSpace("KEY " + s.args), Action: s.action,
			Description: example("", strings.TrimSpace("dashkv --db=DIR "+s.name+" jobs "+s.example)),
		}
		if strings.HasSuffix(s.name, "push") {
			cmd.Flags = []cli.Flag{
				createFlag(),
				&cli.IntFlag{Name: "node_size", Value: -2, Usage: "for a new list, the size of a node (a group of elements stored together): a count, or -1 to -5 for 4 to 64 KiB"},
				&cli.IntFlag{Name: "compress_depth", Usage: "for a new list: compress all but this many nodes at each end; 0 compresses none"},
			}
		}
		cmds = append(cmds, cmd)
	}
	return cmds
}

func listsCommand() *cli.Command {
	return &cli.Command{Name: "lists", Usage: "print the name of each list", Action: printLists, Description: example("", "dashkv --db=DIR lists")}
}

func printLists(c *cli.Context) error {
	return withDB(c, readOnly, func(d *db.DB) error {
		p := newPrinter(c)
		for name, err := range list.Names(d) {
			if err := cmp.Or(err, p.err(), interrupted(c)); err != nil {
				return err
			}
			p.addKey([]byte(name)).end()
		}
		return nil
	})
}

// isList reports whether d has a list of this name, even a damaged one.
func isList(d *db.DB, name []byte) (bool, error) { return d.Has(listkey.Header(string(name))) }

func (s listSpec) action(c *cli.Context) error {
	words := strings.Fields(s.args)
	least := 1 + len(words) - strings.Count(s.args, "[")
	most := 1 + len(words)
	if strings.HasSuffix(s.args, "...") {
		most = -1
	}
	if err := wantArgs(c, least, most); err != nil {
		return err
	}
	name, err := keyArg(c, c.Args().First())
	if err != nil {
		return err
	}
	call := &listCall{Context: c, name: name, options: list.Options{NodeSize: c.Int("node_size"), CompressDepth: c.Int("compress_depth")}}
	for i, arg := range c.Args().Tail() {
		if err := call.parse(words[min(i, len(words)-1)], arg); err != nil {
			return err
		}
	}
	if err := call.options.Validate(); err != nil {
		return err
	}
	return withDB(c, s.mode, func(d *db.DB) (err error) {
		call.db = d
		call.list, err = list.Open(d, string(name), &call.options)
		if err != nil {
			return err
		}
		return s.run(call)
	})
}

func (c *listCall) parse(word, arg string) error {
	word = strings.Trim(word, "[.]")
	switch word {
	case "ELEMENT", "PIVOT":
		elem, err := valueArg(c.Context, arg)
		c.elems = append(c.elems, elem)
		return err
	case "BEFORE|AFTER":
		if strings.EqualFold(arg, "after") {
			c.side = list.Tail
		} else if !strings.EqualFold(arg, "before") {
			return fmt.Errorf("syntax error: %q must be BEFORE or AFTER", arg)
		}
		return nil
	}
	n, err := strconv.ParseInt(arg, 10, 64)
	if err != nil {
		return fmt.Errorf("%s %q: value is not an integer or out of range", word, arg)
	}
	if word == "COUNT" && n < 0 {
		return fmt.Errorf("%s %q: value is out of range, must be positive", word, arg)
	}
	c.numbers = append(c.numbers, int(max(math.MinInt, min(n, math.MaxInt))))
	return nil
}
