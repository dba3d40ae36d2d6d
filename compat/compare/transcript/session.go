package main

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/comparer"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/iterator"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// mirrored is the byte order of keys with every bit flipped. A session in this
// order flips its keys on the way in and out, so it prints what one in byte order
// does. goleveldb itself is no guide there: its compaction compares bytes.
type mirrored struct{}

func (mirrored) Name() string                    { return "transcript.mirrored" }
func (mirrored) Compare(a, b []byte) int         { return bytes.Compare(flip(a), flip(b)) }
func (mirrored) Separator(_, _, _ []byte) []byte { return nil }
func (mirrored) Successor(_, _ []byte) []byte    { return nil }

// mask is the bits that flip changes.
var mask byte

func flip(key []byte) []byte {
	key = bytes.Clone(key)
	for i := range key {
		key[i] ^= mask
	}
	return key
}

func mirroredSession() {
	mask = 0xff
	session(mirrored{}, false)
}

type reader interface {
	leveldb.Reader
	Has(key []byte, ro *opt.ReadOptions) (bool, error)
}

type writer interface {
	Put(key, value []byte, wo *opt.WriteOptions) error
	Delete(key []byte, wo *opt.WriteOptions) error
	Write(b *leveldb.Batch, wo *opt.WriteOptions) error
}

// session opens a database several times, and works on it at random.
func session(order comparer.Comparer, inMemory bool) {
	memory := storage.NewMemStorage()
	for range 3 {
		o := &opt.Options{
			Comparer: order, WriteBuffer: pick(0, 16*opt.KiB), BlockSize: pick(0, 200), NoSync: oneIn(2),
			Filter: pick(nil, filter.NewBloomFilter(10)), Compression: pick(opt.DefaultCompression, opt.NoCompression),
			BlockCacheCapacity: pick(0, -1, 64*opt.KiB), OpenFilesCacheCapacity: pick(0, -1, 4),
		}
		w := &walk{order: o.GetComparer()}
		var err error
		if inMemory {
			w.db, err = leveldb.Open(memory, o)
		} else {
			w.db, err = leveldb.OpenFile(dir, o)
		}
		must(err)
		scan(w.db)
		for range 3000 {
			w.step()
		}
		w.releaseIterators()
		say("close", w.db.Close())
	}
}

// walk keeps released and finished things too, and goes on calling them.
type walk struct {
	db        *leveldb.DB
	order     comparer.Comparer
	txn       *leveldb.Transaction // the open one
	finished  *leveldb.Transaction
	snapshots []*leveldb.Snapshot
	iterators []iterator.Iterator
}

func (w *walk) step() {
	switch n := random.IntN(1000); {
	case n < 300:
		w.write()
	case n < 450:
		key, r := newKey(), w.reader()
		say("get", all(r.Get(key, nil))...)
		say("has", all(r.Has(key, nil))...)
	case n < 500:
		w.iterators = keep(w.iterators, w.reader().NewIterator(w.newRange(), nil))
	case n < 950 && len(w.iterators) > 0:
		move(pick(w.iterators...))
	case n < 965:
		s, err := w.db.GetSnapshot()
		must(err)
		w.snapshots = keep(w.snapshots, s)
	case n < 970 && len(w.snapshots) > 0:
		pick(w.snapshots...).Release()
	case n < 985:
		w.switchTransaction()
	case n < 988 && w.txn == nil:
		say("compact", w.db.CompactRange(*cmp.Or(w.newRange(), &util.Range{})))
	case n < 992:
		scan(w.reader())
	case n < 996:
		say("snapshots", all(w.db.GetProperty("leveldb.alivesnaps"))...)
		say("iterators", all(w.db.GetProperty("leveldb.aliveiters"))...)
	}
}

// keep adds item, and releases the oldest if there are too many.
func keep[T util.Releaser](items []T, item T) []T {
	if len(items) == 4 {
		items[0].Release()
		items = slices.Delete(items, 0, 1)
	}
	return append(items, item)
}

func (w *walk) releaseIterators() {
	for _, it := range w.iterators {
		it.Release()
	}
}

func (w *walk) reader() reader {
	switch {
	case w.txn != nil && oneIn(2):
		return w.txn
	case len(w.snapshots) > 0 && oneIn(3):
		return pick(w.snapshots...)
	case w.finished != nil && oneIn(30):
		return w.finished
	}
	return w.db
}

func (w *walk) write() {
	var to writer = w.db
	if w.txn != nil {
		to = w.txn
	}
	if w.finished != nil && oneIn(50) {
		to = w.finished
	}
	wo := &opt.WriteOptions{Sync: oneIn(100)}
	switch random.IntN(5) {
	case 0, 1:
		say("put", to.Put(newKey(), newValue(), wo))
	case 2, 3:
		say("delete", to.Delete(newKey(), wo))
	default:
		say("write", to.Write(newBatch(), wo))
	}
}

func newBatch() *leveldb.Batch {
	b := new(leveldb.Batch)
	for range random.IntN(6) {
		if oneIn(3) {
			b.Delete(newKey())
		} else {
			b.Put(newKey(), newValue())
		}
	}
	return b
}

func (w *walk) switchTransaction() {
	if w.txn == nil {
		var err error
		w.txn, err = w.db.OpenTransaction()
		must(err)
		return
	}
	if oneIn(12) { // too large to stay in memory
		key := newKey()
		for range 9 {
			say("large put", w.txn.Put(key, make([]byte, opt.MiB), nil))
		}
		say("delete", w.txn.Delete(key, nil))
		w.iterators = keep(w.iterators, w.txn.NewIterator(nil, nil))
	}
	if oneIn(3) {
		w.txn.Discard()
		w.releaseIterators() // goleveldb's would go on to show later writes
	}
	say("commit", w.txn.Commit())
	w.finished = w.txn
	w.txn = nil
}

// newRange never ends before it starts, which can make goleveldb panic.
func (w *walk) newRange() *util.Range {
	ends := [][]byte{newKey(), newKey()}
	slices.SortFunc(ends, w.order.Compare)
	return pick(nil, &util.Range{}, &util.Range{Start: ends[0]}, &util.Range{Limit: ends[1]}, &util.Range{Start: ends[0], Limit: ends[1]})
}

func move(it iterator.Iterator) {
	switch n := random.IntN(100); {
	case n < 35:
		say("next", it.Next())
	case n < 70:
		say("prev", it.Prev())
	case n < 77:
		say("first", it.First())
	case n < 84:
		say("last", it.Last())
	case n < 99:
		say("seek", it.Seek(newKey()))
	default:
		it.Release()
	}
	say("at", it.Valid(), flip(it.Key()), it.Value(), it.Error())
}

func scan(r reader) {
	it := r.NewIterator(nil, nil)
	for it.Next() {
		say("pair", flip(it.Key()), it.Value())
	}
	it.Seek(newKey())
	key, value := it.Key(), it.Value()
	it.Release()
	other := r.NewIterator(nil, nil) // it may take over the first one's memory
	other.First()
	other.Release()
	say("kept", flip(key), value, it.Error())
}
