//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/dgraph-io/badger/v4"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/dashkv/dashkv/internal/measure/gen"
)

// Each store uses the cheapest calls that its engine offers, and spells out its
// own loops so that no engine pays for an interface that it does not have.

type pebbleStore struct {
	*pebble.DB
	write *pebble.WriteOptions
}

type quietPebble struct{ pebble.Logger }

func (quietPebble) Infof(string, ...any) {}

func openPebble(j *job) (store, error) {
	// Pebble charges memtables, indexes and filters to its cache, which the
	// others hold outside theirs. So it gets that much more: 20 MiB by default.
	extra := 3*j.Buffer + max(1, j.Num/1e6)*8<<20
	o := &pebble.Options{MemTableSize: uint64(j.Buffer), CacheSize: j.Cache + extra, Logger: quietPebble{pebble.DefaultLogger}}
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(bloomBits) // the other levels inherit it
	if j.OpenFiles > 0 {
		o.MaxOpenFiles = j.OpenFiles + 10 // ten are kept for files other than tables
	}
	d, err := pebble.Open(j.Dir, o)
	return pebbleStore{d, &pebble.WriteOptions{Sync: j.Sync}}, err
}

func (p pebbleStore) put(key, value []byte) error { return p.Set(key, value, p.write) }

func (p pebbleStore) get(t *thread, key []byte) error {
	value, pin, err := p.Get(key)
	if err == nil {
		t.add(key, value)
		return pin.Close()
	} else if errors.Is(err, pebble.ErrNotFound) {
		return nil
	}
	return err
}

func (p pebbleStore) scan(t *thread, from []byte, limit int64) error {
	it, err := p.NewIter(nil)
	if err != nil {
		return err
	}
	for ok := from == nil && it.First() || from != nil && it.SeekGE(from); ok; ok = limit > 0 && it.Next() {
		t.add(it.Key(), it.Value())
		limit--
	}
	return it.Close()
}

func (p pebbleStore) scanBack(t *thread) error {
	it, err := p.NewIter(nil)
	if err != nil {
		return err
	}
	for ok := it.Last(); ok; ok = it.Prev() {
		t.add(it.Key(), it.Value())
	}
	return it.Close()
}

func (p pebbleStore) compact() error {
	return p.Compact(context.Background(), []byte{0}, []byte{0xff}, true)
}

type goleveldbStore struct {
	*leveldb.DB
	write *opt.WriteOptions
}

func openGoleveldb(j *job) (store, error) {
	d, err := leveldb.OpenFile(j.Dir, &opt.Options{
		WriteBuffer:            int(j.Buffer),
		BlockCacheCapacity:     int(j.Cache),
		OpenFilesCacheCapacity: cmp.Or(j.OpenFiles, 1000),
		Filter:                 filter.NewBloomFilter(bloomBits),
	})
	return goleveldbStore{d, &opt.WriteOptions{Sync: j.Sync}}, err
}

func (g goleveldbStore) put(key, value []byte) error { return g.Put(key, value, g.write) }

func (g goleveldbStore) get(t *thread, key []byte) error {
	value, err := g.Get(key, nil)
	if err == nil {
		t.add(key, value)
	} else if !errors.Is(err, leveldb.ErrNotFound) {
		return err
	}
	return nil
}

func (g goleveldbStore) scan(t *thread, from []byte, limit int64) error {
	it := g.NewIterator(nil, nil)
	defer it.Release()
	for ok := from == nil && it.First() || from != nil && it.Seek(from); ok; ok = limit > 0 && it.Next() {
		t.add(it.Key(), it.Value())
		limit--
	}
	return it.Error()
}

func (g goleveldbStore) scanBack(t *thread) error {
	it := g.NewIterator(nil, nil)
	defer it.Release()
	for ok := it.Last(); ok; ok = it.Prev() {
		t.add(it.Key(), it.Value())
	}
	return it.Error()
}

func (g goleveldbStore) compact() error { return g.CompactRange(util.Range{}) }

type badgerStore struct{ *badger.DB }

func openBadger(j *job) (store, error) {
	o := badger.DefaultOptions(j.Dir).WithMemTableSize(j.Buffer).WithBlockCacheSize(j.Cache).WithSyncWrites(j.Sync).
		WithDetectConflicts(false).WithMetricsEnabled(false).WithLoggingLevel(badger.ERROR)
	// Badger refuses its own default threshold with a small memtable.
	d, err := badger.Open(o.WithValueThreshold(min(o.ValueThreshold, j.Buffer/8)))
	return badgerStore{d}, err
}

func (b badgerStore) put(key, value []byte) error {
	return b.Update(func(txn *badger.Txn) error { return txn.Set(key, value) })
}

func (b badgerStore) get(t *thread, key []byte) error {
	txn := b.NewTransaction(false)
	defer txn.Discard()
	item, err := txn.Get(key)
	if err == nil {
		return addItem(t, item)
	} else if errors.Is(err, badger.ErrKeyNotFound) {
		return nil
	}
	return err
}

func addItem(t *thread, item *badger.Item) error {
	return item.Value(func(value []byte) error {
		t.add(item.Key(), value)
		return nil
	})
}

func (b badgerStore) scan(t *thread, from []byte, limit int64) error {
	return b.iterate(t, from, limit, false)
}

func (b badgerStore) scanBack(t *thread) error { return b.iterate(t, nil, -1, true) }

func (b badgerStore) iterate(t *thread, from []byte, limit int64, reverse bool) error {
	txn := b.NewTransaction(false)
	defer txn.Discard()
	it := txn.NewIterator(badger.IteratorOptions{Reverse: reverse}) // prefetching values only slows it here
	defer it.Close()
	for it.Seek(from); it.Valid(); it.Next() {
		limit--
		if err := addItem(t, it.Item()); err != nil || limit == 0 {
			return err
		}
	}
	return nil
}

// populateMap fills one Go map per thread.
func populateMap(s step) (o outcome, _ error) {
	maps := make([]map[string]string, s.Threads)
	pauses := make([]time.Duration, s.Threads)
	var wg sync.WaitGroup
	start := time.Now()
	for i := range maps {
		m := map[string]string{}
		first := int64(i) * s.Count
		maps[i] = m
		wg.Go(func() {
			pauses[i] = gen.Populate(first, first+s.Count, func(key, value []byte) bool {
				m[string(key)] = string(value)
				return true
			})
		})
	}
	wg.Wait()
	o.Wall = time.Since(start)
	o.Worst = slices.Max(pauses)
	for _, m := range maps {
		o.Ops += s.Count
		o.Found += int64(len(m))
	}
	return o, nil
}
