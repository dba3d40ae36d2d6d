package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/dashkv/dashkv/db"
)

// Both engines write Snappy, blocks of 4 KiB and filters of 10 bits a key.

type dashLoader struct {
	*db.DB
	ingest bool
}

func openDash(dir string, ingest bool) (loader, error) {
	d, err := db.Open(dir, nil)
	return dashLoader{DB: d, ingest: ingest}, err
}

func (l dashLoader) load(r *race) error {
	if l.ingest {
		return l.Ingest(r.pairs(0, r.num))
	}
	for p, err := range r.pairs(0, r.num) {
		if err == nil {
			err = l.Put(p.Key, p.Value)
		}
		if err != nil {
			return err
		}
	}
	return l.Flush()
}

func (l dashLoader) all() iter.Seq2[db.Pair, error] { return l.All(nil) }

// pebbleLoader splits the keys among its writers, which needs an input that can be
// read at several places at once. dashkv gets one stream.
type pebbleLoader struct {
	*pebble.DB
	dir     string
	table   sstable.WriterOptions
	writers int
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

func openPebble(dir string, writers int) (loader, error) {
	o := &pebble.Options{FormatMajorVersion: pebble.FormatNewest, Logger: quietLogger{pebble.DefaultLogger}}
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	o.EnsureDefaults()
	d, err := pebble.Open(filepath.Join(dir, "db"), o)
	if err != nil {
		return nil, err
	}
	return pebbleLoader{DB: d, dir: dir, table: o.MakeWriterOptions(0, d.TableFormat()), writers: writers}, nil
}

func (l pebbleLoader) load(r *race) error {
	const pairsPerTable = 500_000
	paths, errs := make([][]string, l.writers), make([]error, l.writers)
	var wg sync.WaitGroup
	for i := range int64(l.writers) {
		wg.Go(func() {
			from := r.num * i / int64(l.writers)
			end := r.num * (i + 1) / int64(l.writers)
			for ; from < end && errs[i] == nil; from += pairsPerTable {
				path := filepath.Join(l.dir, fmt.Sprint(from, ".sst"))
				paths[i] = append(paths[i], path)
				errs[i] = l.writeTable(path, r.pairs(from, min(from+pairsPerTable, end)))
			}
		})
	}
	wg.Wait()
	if err := errors.Join(errs...); err != nil {
		return err
	}
	return l.Ingest(context.Background(), slices.Concat(paths...))
}

func (l pebbleLoader) writeTable(path string, pairs iter.Seq2[db.Pair, error]) error {
	f, err := vfs.Default.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	// As Pebble does for its own tables, start the disk early.
	f = vfs.NewSyncingFile(f, vfs.SyncingFileOptions{BytesPerSync: 512 << 10})
	w := sstable.NewWriter(objstorageprovider.NewFileWritable(f), l.table)
	for p, err := range pairs {
		if err == nil {
			err = w.Set(p.Key, p.Value)
		}
		if err != nil {
			return errors.Join(err, w.Close())
		}
	}
	return w.Close()
}

func (l pebbleLoader) all() iter.Seq2[db.Pair, error] {
	return func(yield func(db.Pair, error) bool) {
		it, err := l.NewIter(nil)
		if err != nil {
			yield(db.Pair{}, err)
			return
		}
		wanted := true
		for ok := it.First(); ok && wanted; ok = it.Next() {
			wanted = yield(db.Pair{Key: it.Key(), Value: it.Value()}, nil)
		}
		if err := it.Close(); err != nil && wanted {
			yield(db.Pair{}, err)
		}
	}
}
