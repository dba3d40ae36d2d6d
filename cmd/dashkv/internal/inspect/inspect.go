// Package inspect reads a database's files entry by entry, for people who
// want to see what is stored and not only what is live. It changes nothing.
// What it passes to a callback is good only until that returns, and an error
// from a callback ends the walk.
package inspect

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
	"github.com/dashkv/dashkv/wal"
)

// Table visits one table's entries in stored order. With rawKeys, each key is
// exactly as stored, and the trailer means nothing.
func Table(path string, rawKeys bool, visit func(*keys.Entry) error) (err error) {
	f, err := vfs.OS.Open(path)
	if err != nil {
		return err
	}
	r, err := sstable.Open(f, path, sstable.ReaderOptions{RawKeys: rawKeys})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	var it sstable.Iterator
	it.Reset(r)
	for e := it.First(); e != nil; e = it.Next() {
		if err := visit(e); err != nil {
			return err
		}
	}
	return errors.Join(it.Err(), r.Damage())
}

// records visits a log's records. An unfinished last one is no error, as any
// live or killed writer may leave one: it goes to warn.
// follows, if not nil, tells padding from a lost write; see wal.Reader.
func records(path string, warn func(error), follows func(record []byte) bool, visit func(r *wal.Reader, record []byte) error) (err error) {
	f, err := vfs.OS.Open(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	r := wal.NewReader(f, f.Size())
	r.Follows = follows
	for record, ok := r.Next(); ok; record, ok = r.Next() {
		if err := visit(r, record); err != nil {
			return err
		}
	}
	switch ending, err := r.End(); {
	case err != nil || ending == wal.Clean:
		return err
	case ending == wal.Torn:
		warn(fmt.Errorf("%s, offset %d: %s", path, r.Offset(), ending))
		return nil
	default:
		return files.Corrupt(path, r.Offset(), ending.String())
	}
}

// Log visits a write-ahead log's batches.
func Log(path string, warn func(error), visit func(offset int64, b batch.Data) error) error {
	var batches batch.Sequence
	return records(path, warn, batches.Follows, func(r *wal.Reader, record []byte) error {
		b, err := batches.Parse(record)
		if err != nil {
			return files.Corrupt(path, r.Offset(), err.Error())
		}
		return visit(r.Offset(), b)
	})
}

// Edits visits a MANIFEST's edits.
func Edits(path string, warn func(error), visit func(offset int64, e *manifest.Edit) error) error {
	return records(path, warn, nil, func(r *wal.Reader, record []byte) error {
		e, err := manifest.DecodeEdit(record)
		if err != nil {
			return fmt.Errorf("%s, offset %d: not an edit of a LevelDB MANIFEST: %w", path, r.Offset(), err)
		}
		return visit(r.Offset(), e)
	})
}
