package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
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
				&cli.IntFlag{Name: "node_size", Value: -2, Usage: "for a new list: -1 to -5 for nodes of 4 to 64 KiB, or a count of elements"},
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
	least, most := 1+len(words)-strings.Count(s.args, "["), 1+len(words)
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
	switch word = strings.Trim(word, "[.]"); word {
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

func (c *listCall) printNumber(n int, err error) error {
	if err == nil {
		stdout(c.Context).printf("%d\n", n)
	}
	return err
}

func (c *listCall) printOK(err error) error {
	if err == nil {
		stdout(c.Context).printf("OK\n")
	}
	return err
}

// printElems prints one element a line, or an empty line if there are none.
func (c *listCall) printElems(elems [][]byte, err error) error {
	if err != nil && !errors.Is(err, list.ErrEmpty) {
		return err
	}
	p := newPrinter(c.Context)
	for _, elem := range elems {
		p.value(elem)
	}
	if len(elems) == 0 {
		p.end()
	}
	return nil
}

// mustExist words ErrEmpty for the commands that Redis fails on a missing list.
func (c *listCall) mustExist(err error) error {
	if errors.Is(err, list.ErrEmpty) {
		return fmt.Errorf("no such key: there is no list %q", c.Args().First())
	}
	return err
}

func listPush(at list.End) func(*listCall) error {
	return func(c *listCall) error {
		if err := c.printNumber(c.list.Push(at, c.elems...)); err != nil {
			return err
		}
		size, depth := c.options.NodeSize != 0 && c.IsSet("node_size"), c.IsSet("compress_depth")
		if !size && !depth {
			return nil
		}
		info, err := c.list.Info()
		if err == nil && (size && info.NodeSize != c.options.NodeSize || depth && info.CompressDepth != c.options.CompressDepth) {
			warnf(c.Context, "the list keeps --node_size=%d --compress_depth=%d until it is empty", info.NodeSize, info.CompressDepth)
		}
		return err
	}
}

// listPop prints the elements before it removes them, so that output that fails
// loses none. The database's lock keeps the list as it is in between.
func listPop(from list.End) func(*listCall) error {
	return func(c *listCall) error {
		count := 1
		if len(c.numbers) > 0 {
			count = c.numbers[0]
		}
		if count == 0 {
			return c.printElems(nil, nil)
		}
		start, stop := 0, count-1
		if from == list.Tail {
			start, stop = -count, -1
		}
		elems, err := c.list.Range(start, stop)
		if from == list.Tail {
			slices.Reverse(elems)
		}
		if err := c.printElems(elems, err); err != nil || len(elems) == 0 {
			return err
		}
		if err := stdout(c.Context).Flush(); err != nil {
			return fmt.Errorf("%w; nothing was removed from the list", err)
		}
		_, err = c.list.PopN(from, len(elems))
		return err
	}
}

func listDelete(c *listCall) error {
	found, err := isList(c.db, c.name)
	if err != nil {
		return err
	}
	if !found {
		warnf(c.Context, "there is no list %q", c.Args().First())
	}
	// A load that was cut off leaves keys without a header, which Delete does not look for.
	body := prefixRange(listkey.Body(string(c.name), 0))
	if err := c.list.Delete(); err != nil {
		return err
	}
	return c.printOK(c.db.DeleteRange(body.from, body.to))
}

func listLen(c *listCall) error    { return c.printNumber(c.list.Len()) }
func listIndex(c *listCall) error  { return c.printElems(c.list.Range(c.numbers[0], c.numbers[0])) }
func listRange(c *listCall) error  { return c.printElems(c.list.Range(c.numbers[0], c.numbers[1])) }
func listSet(c *listCall) error    { return c.printOK(c.mustExist(c.list.Set(c.numbers[0], c.elems[0]))) }
func listRemove(c *listCall) error { return c.printNumber(c.list.Remove(c.numbers[0], c.elems[0])) }
func listTrim(c *listCall) error   { return c.printOK(c.list.Trim(c.numbers[0], c.numbers[1])) }

func listInsert(c *listCall) error {
	n, err := c.list.Insert(c.side, c.elems[0], c.elems[1])
	switch {
	case errors.Is(err, list.ErrEmpty):
		n, err = 0, nil
	case errors.Is(err, list.ErrPivot):
		n, err = -1, nil
	}
	return c.printNumber(n, err)
}

// listInfo prints the fields of Redis's DEBUG OBJECT, and two that it lacks.
func listInfo(c *listCall) error {
	i, err := c.list.Info()
	if err != nil {
		return c.mustExist(err)
	}
	stdout(c.Context).printf("ql_nodes:%d ql_avg_node:%.2f ql_listpack_max:%d ql_compressed:%d ql_compress_depth:%d ql_uncompressed_size:%d ql_stored_size:%d\n",
		i.Nodes, float64(i.Len)/float64(i.Nodes), i.NodeSize, min(i.CompressDepth, 1), i.CompressDepth, i.PlainBytes, i.StoredBytes)
	return nil
}
