package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/dashkv/dashkv/db"
)

// A scratch is a temporary database, for what a command must remember and may not fit in memory.
// Its writes are batched, and get sees them.
type scratch struct {
	*db.DB
	dir   string
	batch db.Batch
}

func newScratch() (*scratch, error) {
	dir, err := os.MkdirTemp("", "dashkv-")
	if err != nil {
		return nil, fmt.Errorf("no temporary directory: %w", err)
	}
	d, err := db.Open(dir, nil)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return &scratch{DB: d, dir: dir}, nil
}

func (s *scratch) put(key, value []byte) error {
	s.batch.Put(key, value)
	if s.batch.Size() < loadBatchBytes {
		return nil
	}
	return s.flush()
}

// flush makes what was put visible to the database's own methods.
func (s *scratch) flush() error {
	defer s.batch.Reset()
	return s.Write(&s.batch, nil)
}

func (s *scratch) get(key []byte) ([]byte, error) {
	if err := s.flush(); err != nil {
		return nil, err
	}
	return s.Get(key)
}

// remove does nothing for a nil scratch.
func (s *scratch) remove() error {
	if s == nil {
		return nil
	}
	return errors.Join(s.Close(), os.RemoveAll(s.dir))
}
