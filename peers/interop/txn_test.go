//go:build unix

package interop

import (
	"errors"
	"maps"
	"testing"

	"github.com/dashkv/dashkv/db"
)

// transact makes random changes in a transaction, which may write a key twice.
// It returns what the model becomes if that commits.
func (m *model) transact(txn *db.Txn) map[string]string {
	after := maps.Clone(m.values)
	for range 1 + m.rng.IntN(30) {
		key := m.key()
		value := m.value()
		if value == "" {
			must(m.t, txn.Delete([]byte(key)))
		} else {
			must(m.t, txn.Put([]byte(key), []byte(value[1:])))
		}
		after[key] = value
	}
	return after
}

// The peers find what was committed, in the log and in tables, and nothing else.
func TestPeersReadTransactions(t *testing.T) {
	m := newModel(t)
	dir := t.TempDir()
	r := open(t, leveldb, dir, create)
	m.write(r, "write", 300)
	r.close()
	d, err := db.Open(dir, &db.Options{WriteBufferSize: 64 << 10})
	must(t, err)
	for i := range 300 {
		txn := d.Begin()
		_, err := txn.Has([]byte("contested"))
		must(t, err)
		after := m.transact(txn)
		switch i % 5 {
		case 0:
			must(t, txn.Close())
		case 1:
			m.apply(dash{d}, "write", "contested", m.value())
			if err := txn.Commit(nil); !errors.Is(err, db.ErrConflict) {
				t.Fatalf("Commit: %v, want a conflict", err)
			}
		default:
			must(t, txn.Commit(&db.WriteOptions{Sync: i%50 == 2}))
			m.values = after
		}
	}
	must(t, d.Close())
	m.checkReadOnly(dir)
	for _, e := range []engine{leveldb, goleveldb} {
		m.checkIn(copyOf(t, dir), nil, e)
	}
}
