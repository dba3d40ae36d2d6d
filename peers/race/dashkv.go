//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/dashkv/dashkv/db"
)

type dashkv struct{ *db.DB }

func openDashkv(j *job) (store, error) {
	d, err := db.Open(j.Dir, &db.Options{WriteBufferSize: j.Buffer, CacheSize: j.Cache, OpenFiles: j.OpenFiles, Sync: j.Sync})
	return dashkv{d}, err
}

func (d dashkv) put(key, value []byte) error { return d.Put(key, value) }

func (d dashkv) get(t *thread, key []byte) error {
	value, err := d.AppendGet(t.buf[:0], key)
	if err == nil {
		t.buf = value
		t.add(key, value)
	} else if !errors.Is(err, db.ErrNotFound) {
		return err
	}
	return nil
}

func (d dashkv) scan(t *thread, from []byte, limit int64) error {
	it := d.NewIterator(nil)
	for ok := from == nil && it.First() || from != nil && it.Seek(from); ok; ok = limit > 0 && it.Next() {
		t.add(it.Key(), it.Value())
		limit--
	}
	return errors.Join(it.Err(), it.Close())
}

func (d dashkv) scanBack(t *thread) error {
	it := d.NewIterator(nil)
	for ok := it.Last(); ok; ok = it.Prev() {
		t.add(it.Key(), it.Value())
	}
	return errors.Join(it.Err(), it.Close())
}

func (d dashkv) compact() error { return d.Compact(nil, nil) }

func (d dashkv) printStats(after step) {
	s := d.Stats()
	var tables []int
	for _, l := range s.Levels {
		tables = append(tables, l.Tables)
	}
	fmt.Fprintf(os.Stderr, "  after %-10s tables %v, %d flushes, %d compactions, %d moves, write amplification %.2f, "+
		"paced %v, stalled %v, block cache %d hits and %d misses\n",
		after.Op, tables, s.Flushes, s.Compactions, s.Moves, s.WriteAmplification(),
		s.Paced.Round(time.Millisecond), s.Stalled.Round(time.Millisecond), s.BlockCache.Hits, s.BlockCache.Misses)
}
