package bench

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/dashkv/dashkv/db"
)

// hotAccounts is few enough that concurrent transfers often conflict.
const hotAccounts = 10

func transferRandom(t *thread) error { return transfer(t, t.Num) }

func transferHot(t *thread) error { return transfer(t, min(t.Num, hotAccounts)) }

// transfer moves a unit between two random accounts, in one transaction.
func transfer(t *thread, accounts int64) error {
	var attempts int64
	for t.moreRandom(t.mixedOps) {
		from, to := t.rand.Below(accounts), t.rand.Below(accounts)
		err := t.db.Update(context.Background(), func(txn *db.Txn) error {
			attempts++
			if err := credit(txn, t.key(from), -1); err != nil {
				return err
			}
			return credit(txn, t.key(to), 1)
		})
		if err != nil {
			return err
		}
	}
	t.note("retries", 100*float64(attempts-t.ops)/float64(max(1, t.ops)), "%")
	return nil
}

// credit adds to a balance, which is a value's first eight bytes. An absent
// account has none.
func credit(txn *db.Txn, account []byte, amount int64) error {
	value, err := txn.Get(account)
	if err != nil && !errors.Is(err, db.ErrNotFound) {
		return err
	}
	value = append(value, make([]byte, max(0, 8-len(value)))...)
	binary.LittleEndian.PutUint64(value, binary.LittleEndian.Uint64(value)+uint64(amount))
	return txn.Put(account, value)
}
