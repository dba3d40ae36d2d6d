package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dashkv/dashkv/db/list"
	"github.com/dashkv/dashkv/internal/listkey"
)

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
		size := c.options.NodeSize != 0 && c.IsSet("node_size")
		depth := c.IsSet("compress_depth")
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

func listLen(c *listCall) error { return c.printNumber(c.list.Len()) }

func listIndex(c *listCall) error { return c.printElems(c.list.Range(c.numbers[0], c.numbers[0])) }

func listRange(c *listCall) error { return c.printElems(c.list.Range(c.numbers[0], c.numbers[1])) }

func listSet(c *listCall) error { return c.printOK(c.mustExist(c.list.Set(c.numbers[0], c.elems[0]))) }

func listRemove(c *listCall) error { return c.printNumber(c.list.Remove(c.numbers[0], c.elems[0])) }

func listTrim(c *listCall) error { return c.printOK(c.list.Trim(c.numbers[0], c.numbers[1])) }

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
