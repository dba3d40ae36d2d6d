//go:build unix

package interop

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	golevel "github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/dashkv/dashkv/db"
)

// store answers the requests that remote_test.go lists.
type store interface {
	answer(request ...string) ([]string, error)
}

// serve does for the Go engines what testdata/driver.cc does for LevelDB.
func serve(e engine, dir string, flags []string) error {
	var s interface {
		store
		io.Closer
	}
	var err error
	if e == dashkv {
		s, err = openDash(dir, flags)
	} else {
		s, err = openGoLevel(dir, flags)
	}
	if err != nil {
		return send(os.Stdout, err.Error())
	}
	in := bufio.NewReader(os.Stdin)
	for reply := []string{""}; ; {
		if err := send(os.Stdout, reply...); err != nil {
			return err
		}
		request, err := receive(in)
		if err != nil {
			return s.Close()
		}
		words, err := s.answer(request...)
		reply = append([]string{""}, words...)
		if err != nil {
			reply[0] = err.Error()
		}
	}
}

// backwards is the comparator that the flag reversed asks for.
type backwards struct{}

func (backwards) Name() string                    { return "interop.reversed" }
func (backwards) Compare(a, b []byte) int         { return bytes.Compare(b, a) }
func (backwards) Separator(_, _, _ []byte) []byte { return nil }
func (backwards) Successor(_, _ []byte) []byte    { return nil }

type dash struct{ *db.DB }

func openDash(dir string, flags []string) (dash, error) {
	o := db.Options{WriteBufferSize: 32 << 10, MustExist: !slices.Contains(flags, create), StrictRecovery: true}
	if slices.Contains(flags, reversed) {
		o.Comparer = &db.Comparer{Name: backwards{}.Name(), Compare: backwards{}.Compare}
	}
	if slices.Contains(flags, largeBuffer) {
		o.WriteBufferSize = 0
	}
	d, err := db.Open(dir, &o)
	return dash{d}, err
}

func (d dash) answer(request ...string) ([]string, error) {
	switch verb, args := request[0], request[1:]; verb {
	case "write", "transact":
		var b db.Batch
		fill(&b, args)
		return nil, d.Write(&b, nil)
	case "get":
		return getAll(args, d.Get, db.ErrNotFound)
	case "scan", "scanback":
		it := d.NewIterator(nil)
		return walk(it, verb), it.Close()
	case "compact":
		return nil, d.Compact(bounds(args))
	}
	return nil, fmt.Errorf("unknown request %q", request[0])
}

type goLevel struct{ *golevel.DB }

func openGoLevel(dir string, flags []string) (goLevel, error) {
	o := opt.Options{
		WriteBuffer:         32 << 10,
		CompactionTableSize: 32 << 10,
		CompactionTotalSize: 16 << 10,
		ErrorIfMissing:      !slices.Contains(flags, create),
		Strict:              opt.StrictAll,
	}
	openFile := golevel.OpenFile
	for _, flag := range flags {
		switch flag {
		case bloom:
			o.Filter = filter.NewBloomFilter(10)
		case reversed:
			o.Comparer = backwards{}
		case plain:
			o.Compression = opt.NoCompression
		case largeBuffer:
			o.WriteBuffer = 0
		case lenient:
			o.Strict = opt.DefaultStrict
		case repair:
			openFile = golevel.RecoverFile
		case deep:
			o.CompactionTableSize = 4 << 10
			o.CompactionTotalSize = 2 << 10
			o.CompactionTotalSizeMultiplier = 1.3
		}
	}
	d, err := openFile(dir, &o)
	return goLevel{d}, err
}

func (d goLevel) answer(request ...string) ([]string, error) {
	var b golevel.Batch
	switch verb, args := request[0], request[1:]; verb {
	case "write":
		fill(&b, args)
		return nil, d.Write(&b, nil)
	case "transact":
		fill(&b, args)
		tx, err := d.OpenTransaction()
		if err != nil {
			return nil, err
		}
		return nil, errors.Join(tx.Write(&b, nil), tx.Commit())
	case "get":
		return getAll(args, func(key []byte) ([]byte, error) { return d.Get(key, nil) }, golevel.ErrNotFound)
	case "scan", "scanback":
		it := d.NewIterator(nil, nil)
		defer it.Release()
		return walk(it, verb), it.Error()
	case "compact":
		from, to := bounds(args)
		return nil, d.CompactRange(util.Range{Start: from, Limit: to})
	}
	return nil, fmt.Errorf("unknown request %q", request[0])
}

type batch interface {
	Put(key, value []byte)
	Delete(key []byte)
}

func fill(b batch, pairs []string) {
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] == "" {
			b.Delete([]byte(pair[0]))
		} else {
			b.Put([]byte(pair[0]), []byte(pair[1][1:]))
		}
	}
}

func getAll(keys []string, get func([]byte) ([]byte, error), notFound error) ([]string, error) {
	values := make([]string, len(keys))
	for i, key := range keys {
		if value, err := get([]byte(key)); err == nil {
			values[i] = "=" + string(value)
		} else if !errors.Is(err, notFound) {
			return nil, err
		}
	}
	return values, nil
}

type iterator interface {
	First() bool
	Last() bool
	Next() bool
	Prev() bool
	Key() []byte
	Value() []byte
}

func walk(it iterator, verb string) (pairs []string) {
	start, step := it.First, it.Next
	if verb == "scanback" {
		start, step = it.Last, it.Prev
	}
	for ok := start(); ok; ok = step() {
		pairs = append(pairs, string(it.Key()), "="+string(it.Value()))
	}
	return pairs
}

func bounds(args []string) (from, to []byte) {
	if len(args) == 0 {
		return nil, nil
	}
	return []byte(args[0]), []byte(args[1])
}
