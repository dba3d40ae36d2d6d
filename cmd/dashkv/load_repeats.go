package main

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/dashkv/dashkv/db"
)

// keyMemory is about how many bytes a keySet holds before it moves to the disk.
const keyMemory = 4 << 20

// A keySet remembers the line on which load last saw each key, in bounded memory.
type keySet struct {
	lines   map[string]int64
	size    int
	disk    *scratch // replaces lines once that is full
	largest []byte   // a key above it is new, so input in order needs no lookups
}

// add returns the line on which key came before, or zero.
func (s *keySet) add(key []byte, line int64) (earlier int64, err error) {
	if s.disk != nil {
		return s.addOnDisk(key, line)
	}
	if s.lines == nil {
		s.lines = map[string]int64{}
	}
	earlier = s.lines[string(key)]
	s.lines[string(key)] = line
	const entrySize = 48 // a string's header, the line, and the map's slack
	s.size += len(key) + entrySize
	if s.size > keyMemory {
		err = s.spill()
	}
	return earlier, err
}

func (s *keySet) spill() (err error) {
	s.disk, err = newScratch()
	if err != nil {
		return err
	}
	for key, line := range s.lines {
		if err := s.store([]byte(key), line); err != nil {
			return err
		}
	}
	s.lines = nil
	return nil
}

func (s *keySet) addOnDisk(key []byte, line int64) (earlier int64, err error) {
	if bytes.Compare(key, s.largest) <= 0 {
		value, err := s.disk.get(key)
		if err != nil && !errors.Is(err, db.ErrNotFound) {
			return 0, err
		}
		earlier, _ = binary.Varint(value)
	}
	return earlier, s.store(key, line)
}

func (s *keySet) store(key []byte, line int64) error {
	if bytes.Compare(key, s.largest) > 0 {
		s.largest = append(s.largest[:0], key...)
	}
	var value [binary.MaxVarintLen64]byte
	return s.disk.put(key, binary.AppendVarint(value[:0], line))
}

// close does nothing for a nil set.
func (s *keySet) close() error {
	if s == nil {
		return nil
	}
	return s.disk.remove()
}
