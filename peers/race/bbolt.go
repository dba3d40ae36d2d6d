//go:build linux

package main

import (
	"errors"
	"path/filepath"
	"slices"

	"go.etcd.io/bbolt"
)

var bucketName = []byte("race")

// A bboltStore is loaded once and then only read. Each read is a transaction,
// so that it sees the latest state as in the other engines.
type bboltStore struct{ *bbolt.DB }

func openBbolt(j *job) (store, error) {
	d, err := bbolt.Open(filepath.Join(j.Dir, "bbolt.db"), 0o666, &bbolt.Options{NoSync: true})
	return bboltStore{d}, err
}

func (bboltStore) put(_, _ []byte) error { return errors.New("bbolt runs only the read rows") }

// loadSorted stores the pairs that the fill s would leave, in order and in
// large transactions. That is quickest, and gives the densest tree.
func (b bboltStore) loadSorted(j *job, s step, t *thread) error {
	value := func(int64) []byte { return t.values.Next(j.ValueSize) }
	if s.Op == opFillRandom {
		latest := make([][]byte, j.Num)
		for range s.Count {
			latest[t.rand.Below(j.Num)] = t.values.Next(j.ValueSize)
		}
		value = func(n int64) []byte { return latest[n] }
	}
	const perTransaction = 10_000
	for first := int64(0); first < j.Num; first += perTransaction {
		err := b.Update(func(tx *bbolt.Tx) error {
			bucket, err := tx.CreateBucketIfNotExists(bucketName)
			if err != nil {
				return err
			}
			bucket.FillPercent = 1
			for n := first; n < min(first+perTransaction, j.Num) && err == nil; n++ {
				if v := value(n); v != nil {
					err = bucket.Put(slices.Clone(t.keys.key(n)), v)
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	t.ops = s.Count
	return nil
}

func (b bboltStore) get(t *thread, key []byte) error {
	tx, err := b.Begin(false)
	if err != nil {
		return err
	}
	if value := tx.Bucket(bucketName).Get(key); value != nil {
		t.add(key, value)
	}
	return tx.Rollback()
}

func (b bboltStore) scan(t *thread, from []byte, limit int64) error {
	tx, err := b.Begin(false)
	if err != nil {
		return err
	}
	c := tx.Bucket(bucketName).Cursor()
	for key, value := c.Seek(from); key != nil; key, value = c.Next() {
		t.add(key, value)
		limit--
		// A cold scan reads nothing ahead and takes minutes, so it alone heeds the time.
		if limit == 0 || from == nil && t.timeUp.Load() {
			break
		}
	}
	return tx.Rollback()
}

func (b bboltStore) scanBack(t *thread) error {
	return b.View(func(tx *bbolt.Tx) error {
		c := tx.Bucket(bucketName).Cursor()
		for key, value := c.Last(); key != nil; key, value = c.Prev() {
			t.add(key, value)
		}
		return nil
	})
}
