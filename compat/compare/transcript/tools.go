package main

import (
	"bytes"
	"os"
	"reflect"
	"slices"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/comparer"
	"github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/iterator"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// tools tries all that needs no database.
func tools() {
	say("errors", leveldb.ErrNotFound, errors.ErrReleased, storage.ErrInvalidFile, &errors.ErrMissingFiles{},
		&leveldb.ErrManifestCorrupted{Field: "f", Reason: "r"}, &leveldb.ErrInternalKeyCorrupted{Ikey: []byte("k"), Reason: "r"})
	say("strict", opt.StrictAll, opt.DefaultStrict, opt.NoStrict, storage.TypeAll)
	options(nil)
	for range 200 {
		a, b := newKey(), newKey()
		order := comparer.DefaultComparer
		say("keys", order.Compare(a, b), order.Separator(nil, a, b), order.Successor(nil, a), *util.BytesPrefix(a))
		say("hashes", util.Hash(append(newValue(), a...), random.Uint32()), util.NewCRC(a).Update(b).Value())
		fd := storage.FileDesc{Type: storage.FileType(random.IntN(9)), Num: random.Int64N(4) - 1}
		say("file", fd, fd.Type, fd.Zero(), storage.FileDescOk(fd), errors.SetFd(errors.NewErrCorrupted(storage.FileDesc{}, os.ErrClosed), fd))
		options(newOptions())
		batches()
		filters()
		iterators()
	}
}

func newOptions() *opt.Options {
	o := new(opt.Options)
	for _, field := range reflect.ValueOf(o).Elem().Fields() {
		switch {
		case field.CanInt():
			field.SetInt(pick[int64](-1, 0, 3))
		case field.CanUint():
			field.SetUint(pick[uint64](0, 1, 2, 4))
		case field.CanFloat():
			field.SetFloat(pick(-1, 0, 1.5))
		case field.Kind() == reflect.Bool:
			field.SetBool(oneIn(2))
		case field.Type() == reflect.TypeFor[[]float64]():
			field.Set(reflect.ValueOf([]float64{2, 0, 3}))
		}
	}
	return o
}

// options calls every method that returns a number or a bool.
func options(o *opt.Options) {
	for method, call := range reflect.ValueOf(o).Methods() {
		var args []reflect.Value
		if call.Type().NumIn() == 1 {
			args = append(args, reflect.ValueOf(random.IntN(5)).Convert(call.Type().In(0)))
		}
		if result := call.Call(args)[0]; result.Kind() != reflect.Interface {
			say(method.Name, result.Interface())
		}
	}
	ro := pick(nil, &opt.ReadOptions{Strict: opt.StrictOverride}, &opt.ReadOptions{Strict: opt.StrictJournal, DontFillCache: true})
	say("read", opt.GetStrict(o, ro, pick(opt.StrictReader, opt.StrictJournal)), ro.GetDontFillCache(), o.GetComparer().Name())
}

type printer struct{}

func (printer) Put(key, value []byte) { say("replay put", key, value) }
func (printer) Delete(key []byte)     { say("replay delete", key) }

func batches() {
	b := newBatch()
	data := bytes.Clone(b.Dump())
	say("batch", b.Len(), data)
	if len(data) > 0 && oneIn(2) {
		data[random.IntN(min(len(data), 8))] = byte(random.IntN(6))
		data = data[:1+random.IntN(len(data))]
	}
	loaded := leveldb.MakeBatch(random.IntN(100))
	loaded.Put(newKey(), nil)
	say("load", loaded.Load(data), loaded.Len(), loaded.Replay(printer{}))
	loaded.Reset()
	say("reset", loaded.Len(), loaded.Dump())
}

func filters() {
	bloom := filter.NewBloomFilter(random.IntN(50))
	g := bloom.NewGenerator()
	for range random.IntN(30) {
		g.Add(newKey())
	}
	b := util.NewBuffer([]byte("head"))
	g.Generate(b)
	say("filter", bloom.Name(), b.Next(4), b.Bytes(), bloom.Contains(b.Bytes(), newKey()), bloom.Contains(newKey(), newKey()))
}

type pairs [][]byte

func (p pairs) Len() int                        { return len(p) }
func (p pairs) Index(i int) (key, value []byte) { return p[i], append([]byte("v"), p[i]...) }

func (p pairs) Search(key []byte) int {
	i, _ := slices.BinarySearchFunc(p, key, bytes.Compare)
	return i
}

type chunks []pairs

func (c chunks) Len() int                    { return len(c) }
func (c chunks) Get(i int) iterator.Iterator { return iterator.NewArrayIterator(c[i]) }

func (c chunks) Search(key []byte) int {
	i, _ := slices.BinarySearchFunc(c, key, func(p pairs, key []byte) int { return bytes.Compare(p[len(p)-1], key) })
	return i
}

func iterators() {
	var keys pairs
	for range random.IntN(12) {
		keys = append(keys, append(newKey(), 'k'))
	}
	slices.SortFunc(keys, bytes.Compare)
	keys = slices.CompactFunc(keys, bytes.Equal)
	dealt := make([]pairs, 3)
	for _, key := range keys {
		hand := random.IntN(len(dealt))
		dealt[hand] = append(dealt[hand], key)
	}
	failure := pick(nil, nil, nil, os.ErrClosed, errors.NewErrCorrupted(storage.FileDesc{}, os.ErrInvalid))
	inputs := []iterator.Iterator{iterator.NewEmptyIterator(failure)}
	for _, hand := range dealt {
		inputs = append(inputs, iterator.NewArrayIterator(hand))
	}
	for i, it := range []iterator.Iterator{
		iterator.NewEmptyIterator(failure),
		iterator.NewArrayIterator(keys),
		iterator.NewMergedIterator(inputs, comparer.DefaultComparer, oneIn(2)),
		iterator.NewIndexedIterator(iterator.NewArrayIndexer(chunks(slices.Collect(slices.Chunk(keys, 3)))), true),
	} {
		say("iterator", i)
		for range 30 {
			move(it)
		}
	}
}
