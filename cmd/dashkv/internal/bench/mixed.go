package bench

import (
	"errors"

	"github.com/dashkv/dashkv/db"
)

// updateRandom reads a key, and writes it whether or not it was there.
func updateRandom(t *thread) error {
	t.searches = true
	for t.moreRandom(t.mixedOps) {
		key := t.randomKey()
		if err := t.lookUp(key); err != nil {
			return err
		}
		if err := t.put(key, t.ValueSize); err != nil {
			return err
		}
	}
	return nil
}

// readRandomWriteRandom starts each hundred operations with its share of reads.
func readRandomWriteRandom(t *thread) error {
	var reads int64
	for t.moreRandom(t.mixedOps) {
		var err error
		if (t.ops-1)%100 < int64(t.ReadPercent) {
			reads++
			err = t.lookUp(t.randomKey())
		} else {
			err = t.db.Put(t.randomKey(), t.values.Next(t.ValueSize))
		}
		if err != nil {
			return err
		}
	}
	t.note("reads", float64(reads), "")
	t.note("writes", float64(t.ops-reads), "")
	t.note("found", float64(t.found), "")
	return nil
}

// lookUp counts the key if it is found. It reads into one buffer, as db_bench
// reads into one string.
func (t *thread) lookUp(key []byte) error {
	value, err := t.db.AppendGet(t.value[:0], key)
	if err == nil {
		t.found++
		t.value = value
	} else if !errors.Is(err, db.ErrNotFound) {
		return err
	}
	return nil
}
