package main

import (
	"context"
	"encoding/binary"
	"errors"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"
	"go.etcd.io/bbolt"

	"github.com/dashkv/dashkv/db"
)

// ledger is the accounts as one transaction sees them.
type ledger interface {
	balance(account []byte) (int64, error)
	setBalance(account []byte, n int64) error
}

// bank runs serializable transactions, and repeats those that conflict.
type bank interface {
	update(func(ledger) error) error
	Close() error
}

// An engine opens a bank, with its default options, in an empty directory.
type engine struct {
	name string
	open func(dir string, sync bool) (bank, error)
}

// engines has dashkv first.
var engines = []engine{{"dashkv", openDashkv}, {"Badger", openBadger}, {"bbolt", openBolt}}

func encode(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func decode(value []byte) (int64, error) {
	if len(value) != 8 {
		return 0, errors.New("an account has lost its balance")
	}
	return int64(binary.BigEndian.Uint64(value)), nil
}

type (
	dashkvBank   struct{ *db.DB }
	dashkvLedger struct{ *db.Txn }
)

func openDashkv(dir string, sync bool) (bank, error) {
	d, err := db.Open(dir, &db.Options{Sync: sync})
	return dashkvBank{d}, err
}

func (b dashkvBank) update(fn func(ledger) error) error {
	return b.Update(context.Background(), func(txn *db.Txn) error { return fn(dashkvLedger{txn}) })
}

func (l dashkvLedger) balance(account []byte) (int64, error) {
	value, err := l.Get(account)
	if err != nil {
		return 0, err
	}
	return decode(value)
}

func (l dashkvLedger) setBalance(account []byte, n int64) error { return l.Put(account, encode(n)) }

type (
	badgerBank   struct{ *badger.DB }
	badgerLedger struct{ *badger.Txn }
)

func openBadger(dir string, sync bool) (bank, error) {
	d, err := badger.Open(badger.DefaultOptions(dir).WithSyncWrites(sync).WithMetricsEnabled(false).WithLoggingLevel(badger.ERROR))
	return badgerBank{d}, err
}

func (b badgerBank) update(fn func(ledger) error) error {
	for {
		err := b.Update(func(txn *badger.Txn) error { return fn(badgerLedger{txn}) })
		if !errors.Is(err, badger.ErrConflict) {
			return err
		}
	}
}

func (l badgerLedger) balance(account []byte) (n int64, err error) {
	item, err := l.Get(account)
	if err != nil {
		return 0, err
	}
	err = item.Value(func(value []byte) (err error) {
		n, err = decode(value)
		return err
	})
	return n, err
}

func (l badgerLedger) setBalance(account []byte, n int64) error { return l.Set(account, encode(n)) }

type (
	boltBank   struct{ *bbolt.DB }
	boltLedger struct{ *bbolt.Bucket }
)

var boltBucket = []byte("accounts")

func openBolt(dir string, sync bool) (bank, error) {
	// Leaving the free list out of each commit is bbolt's own advice for speed.
	d, err := bbolt.Open(filepath.Join(dir, "bank.db"), 0o600, &bbolt.Options{NoSync: !sync, NoFreelistSync: true})
	if err != nil {
		return nil, err
	}
	err = d.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucket(boltBucket)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return boltBank{d}, nil
}

func (b boltBank) update(fn func(ledger) error) error {
	return b.Update(func(tx *bbolt.Tx) error { return fn(boltLedger{tx.Bucket(boltBucket)}) })
}

func (l boltLedger) balance(account []byte) (int64, error) { return decode(l.Get(account)) }

func (l boltLedger) setBalance(account []byte, n int64) error { return l.Put(account, encode(n)) }
