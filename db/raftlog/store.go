// Package raftlog keeps the log and the stable state of a hashicorp/raft node in
// a dashkv database. It takes the place of raft-boltdb.
//
// Every change is atomic, and on the disk when its call returns.
package raftlog

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
)

// ErrKeyNotFound is what Get and GetUint64 return for a key that was never set.
// It is never wrapped, because raft recognises it by its text.
var ErrKeyNotFound = errors.New("not found")

// maxKeptBuffer is the largest buffer that one append keeps for the next.
const maxKeptBuffer = 4 << 20

// maxPointDeletes is the most entries that DeleteRange deletes one by one. That
// takes a single write and no iterator. A wider range goes to db.DeleteRange.
const maxPointDeletes = 64

var synced = &db.WriteOptions{Sync: true}

// Store is a raft.LogStore, raft.StableStore and raft.MonotonicLogStore. It is
// safe for concurrent use, and its reads do not wait for its writes.
type Store struct {
	db  *db.DB
	err error // why New could not use the database

	// bounds caches the first and last index. It is nil before the first use and
	// after a change that failed, and is then read from the database.
	bounds     atomic.Pointer[bounds]
	hasVersion atomic.Bool // the database holds formatKey

	mu    sync.Mutex // orders changes to the log, and guards the buffers
	batch db.Batch
	value []byte
}

// bounds are the lowest and highest index in the log, and zero if it is empty.
type bounds struct {
	first, last uint64
	filled      bool // the log has at least one entry
}

var (
	_ raft.LogStore          = (*Store)(nil)
	_ raft.StableStore       = (*Store)(nil)
	_ raft.MonotonicLogStore = (*Store)(nil)
)

// New returns the store that is kept in d, which must sort its keys in byte order.
// The keys that start with "raft/" belong to the store. Use only one Store at a
// time on a database. The caller closes d, after raft has shut down.
//
// If d cannot be read, or holds a store of a later format, every method of the
// Store returns that error.
func New(d *db.DB) *Store {
	s := &Store{db: d}
	version, err := d.Get([]byte(formatKey))
	switch {
	case errors.Is(err, db.ErrNotFound):
	case err != nil:
		s.err = fmt.Errorf("raft log: %w", err)
	case string(version) != formatVersion:
		s.err = fmt.Errorf("raft log: %w: it has version %q, and this release reads only %s", errors.ErrUnsupported, version, formatVersion)
	default:
		s.hasVersion.Store(true)
	}
	return s
}

// IsMonotonic returns true. That tells raft to empty the log when it restores a
// snapshot, so that the indexes in the log have no gap.
func (s *Store) IsMonotonic() bool { return true }

// FirstIndex returns the lowest index in the log, or 0 if it is empty.
func (s *Store) FirstIndex() (uint64, error) {
	b, err := s.readBounds()
	return b.first, err
}

// LastIndex returns the highest index in the log, or 0 if it is empty.
func (s *Store) LastIndex() (uint64, error) {
	b, err := s.readBounds()
	return b.last, err
}

func (s *Store) readBounds() (bounds, error) {
	if b := s.bounds.Load(); b != nil {
		return *b, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lockedBounds()
}

// lockedBounds finds the bounds if they are unknown. The caller holds mu.
func (s *Store) lockedBounds() (bounds, error) {
	if b := s.bounds.Load(); b != nil {
		return *b, nil
	}
	if s.err != nil {
		return bounds{}, s.err
	}
	b, err := s.scanBounds(nil, nil)
	if err == nil {
		s.bounds.Store(&b)
	}
	return b, err
}

// scanBounds returns the bounds of the entries whose keys lie in [from, to).
func (s *Store) scanBounds(from, to []byte) (bounds, error) {
	it := s.db.NewIterator(&db.IterOptions{From: from, To: to, Prefix: []byte(entryPrefix)})
	var b bounds
	var err error
	if it.First() {
		b.filled = true
		b.first, err = indexOf(it.Key())
	}
	if b.filled && err == nil && it.Last() {
		b.last, err = indexOf(it.Key())
	}
	if err := errors.Join(err, it.Close()); err != nil {
		return bounds{}, err
	}
	return b, nil
}

// GetLog reads the entry at index into e. If there is none it returns
// raft.ErrLogNotFound, unwrapped. The entry's AppendedAt is in UTC.
func (s *Store) GetLog(index uint64, e *raft.Log) error {
	if s.err != nil {
		return s.err
	}
	value, err := s.db.Get(entryKey(index))
	if errors.Is(err, db.ErrNotFound) {
		return raft.ErrLogNotFound
	}
	if err != nil {
		return fmt.Errorf("raft log: read entry %d: %w", index, err)
	}
	return decodeEntry(index, value, e)
}

// StoreLog stores one entry.
func (s *Store) StoreLog(e *raft.Log) error { return s.StoreLogs([]*raft.Log{e}) }

// StoreLogs stores all of the entries or none, replacing any at the same index.
func (s *Store) StoreLogs(entries []*raft.Log) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	b, err := s.lockedBounds()
	if err != nil || len(entries) == 0 {
		return err
	}
	if !b.filled {
		b = bounds{first: entries[0].Index, filled: true}
	}
	s.batch.Reset()
	for _, e := range entries {
		s.value = appendEntry(s.value[:0], e)
		s.batch.Put(entryKey(e.Index), s.value)
		b.first = min(b.first, e.Index)
		b.last = max(b.last, e.Index)
	}
	err = s.write(&s.batch)
	if max(s.batch.Size(), cap(s.value)) > maxKeptBuffer {
		s.batch = db.Batch{}
		s.value = nil
	}
	if err != nil {
		s.bounds.Store(nil)
		return fmt.Errorf("raft log: append at %d: %w", entries[0].Index, err)
	}
	s.bounds.Store(&b)
	return nil
}

// write writes and syncs b. A store's first write also records the format version.
func (s *Store) write(b *db.Batch) error {
	if !s.hasVersion.Load() {
		b.Put([]byte(formatKey), []byte(formatVersion))
	}
	if err := s.db.Write(b, synced); err != nil {
		return err
	}
	s.hasVersion.Store(true)
	return nil
}

// DeleteRange removes the entries from index first to index last, both included.
func (s *Store) DeleteRange(first, last uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	b, err := s.lockedBounds()
	if err != nil {
		return err
	}
	first = max(first, b.first)
	last = min(last, b.last)
	if !b.filled || first > last {
		return nil
	}
	// Publish the new bounds first, so that no reader is sent to a deleted entry.
	b, err = s.boundsWithout(b, first, last)
	if err == nil {
		s.bounds.Store(&b)
		err = s.deleteEntries(first, last)
	}
	if err != nil {
		s.bounds.Store(nil)
		return fmt.Errorf("raft log: delete entries %d to %d: %w", first, last, err)
	}
	return nil
}

// boundsWithout returns the bounds that remain once the entries from first to last,
// which lie inside b, are deleted. The log may have gaps, so a new end is looked up.
func (s *Store) boundsWithout(b bounds, first, last uint64) (bounds, error) {
	switch {
	case first == b.first && last == b.last:
		return bounds{}, nil
	case first == b.first:
		if has, err := s.db.Has(entryKey(last + 1)); has || err != nil {
			return bounds{first: last + 1, last: b.last, filled: true}, err
		}
		return s.scanBounds(entryKey(last+1), nil)
	case last == b.last:
		if has, err := s.db.Has(entryKey(first - 1)); has || err != nil {
			return bounds{first: b.first, last: first - 1, filled: true}, err
		}
		return s.scanBounds(entryKey(b.first), entryKey(first))
	}
	return b, nil
}

// deleteEntries durably deletes the entries from first to last. The caller holds mu.
func (s *Store) deleteEntries(first, last uint64) error {
	s.batch.Reset()
	if last-first < maxPointDeletes {
		for i := range last - first + 1 {
			s.batch.Delete(entryKey(first + i))
		}
	} else if err := s.db.DeleteRange(entryKey(first), append(entryKey(last), 0)); err != nil {
		return err
	}
	return s.write(&s.batch)
}

// Set stores a value in the stable state, where raft keeps its term and its vote.
func (s *Store) Set(key, value []byte) error {
	if s.err != nil {
		return s.err
	}
	var b db.Batch
	b.Put(appendStableKey(nil, key), value)
	if err := s.write(&b); err != nil {
		return fmt.Errorf("raft log: set %q: %w", key, err)
	}
	return nil
}

// Get returns a value of the stable state, or ErrKeyNotFound.
func (s *Store) Get(key []byte) ([]byte, error) {
	if s.err != nil {
		return nil, s.err
	}
	value, err := s.db.Get(appendStableKey(make([]byte, 0, 64), key))
	if errors.Is(err, db.ErrNotFound) {
		return nil, ErrKeyNotFound
	}
	if err != nil {
		return nil, fmt.Errorf("raft log: get %q: %w", key, err)
	}
	return value, nil
}

// SetUint64 stores a number in the stable state.
func (s *Store) SetUint64(key []byte, n uint64) error {
	return s.Set(key, binary.BigEndian.AppendUint64(nil, n))
}

// GetUint64 returns a number that SetUint64 stored, or ErrKeyNotFound.
func (s *Store) GetUint64(key []byte) (uint64, error) {
	value, err := s.Get(key)
	if err != nil {
		return 0, err
	}
	if len(value) != 8 {
		return 0, fmt.Errorf("raft log: %q holds %d bytes, not a number of 8", key, len(value))
	}
	return binary.BigEndian.Uint64(value), nil
}
