package db

import (
	"errors"
	"fmt"
	"maps"
	"time"
)

// This file gives transactions to the model, linearizability and crash tests.

// modelTxn stays open while the model takes other steps.
type modelTxn struct {
	*Txn
	pairs   pairs           // as it sees them
	written map[string]bool // its keys
	read    pairs           // of the snapshot, by Get; the zero value for an absent key
	absent  map[string]bool
}

// transact begins, uses or ends the open transaction.
func (m *model) transact() {
	if m.txn == nil {
		m.txn = &modelTxn{m.db.Begin(), maps.Clone(m.pairs), map[string]bool{}, pairs{}, map[string]bool{}}
	}
	t, key := m.txn, m.key()
	switch n, k := m.rng.IntN(20), string(key); {
	case n < 6:
		m.checkGet(t, t.pairs, key)
		if v, ok := t.pairs[k]; !t.written[k] {
			t.read[k], t.absent[k] = v, !ok
		}
	case n < 10:
		v := m.value()
		must(m.t, t.Put(key, v))
		t.pairs[k] = modelValue{value: string(v)}
		t.written[k] = true
	case n < 12 && m.expiry:
		const ttl = 150 * time.Millisecond
		must(m.t, t.PutTTL(key, key, ttl))
		t.pairs[k] = modelValue{k, m.clock.now().Add(ttl)}
		t.written[k] = true
	case n < 15:
		must(m.t, t.Delete(key))
		delete(t.pairs, k)
		t.written[k] = true
	case n < 16:
		m.checkAll(t, t.pairs)
		m.discardTxn()
	case n < 17:
		m.iters = append(m.iters, m.iterator(t, t.pairs, IterOptions{From: m.bound(), To: m.bound()}))
	default:
		m.commitTxn()
	}
}

func (m *model) commitTxn() {
	t := m.txn
	m.txn = nil
	err := t.Commit(nil)
	if errors.Is(err, ErrConflict) {
		return
	}
	must(m.t, err)
	for k, was := range t.read {
		if now, ok := m.pairs[k]; now != was || ok == t.absent[k] {
			m.t.Fatalf("a transaction has committed, though %q has changed from %.40q to %.40q", k, was.value, now.value)
		}
	}
	for k := range t.written {
		if v, ok := t.pairs[k]; ok && (v.deadline.IsZero() || v.deadline.After(m.clock.now())) {
			m.pairs[k] = v
		} else {
			delete(m.pairs, k)
		}
	}
}

func (m *model) discardTxn() {
	if m.txn != nil {
		must(m.t, m.txn.Close())
		m.txn = nil
	}
}

// transact reads cell i, scans those from from up to to, and sets cell j.
func (c *cellClient) transact(step *cellStep, i, j, from, to, value int) error {
	t, seen := c.db.Begin(), step.cells
	var all cells
	err := c.scan(t.NewIterator(&IterOptions{From: cellKey(from), To: cellKey(to)}), all[:])
	copy(seen[from:to], all[from:to])
	if err == nil {
		seen[i], err = getCell(t, i)
	}
	if err != nil {
		return errors.Join(err, t.Close())
	}
	err = errors.Join(t.Put(cellKey(j), fmt.Append(nil, value)), t.Commit(nil))
	if errors.Is(err, ErrConflict) {
		step.cells = seen // it was only a snapshot
		return nil
	}
	step.write = true
	step.cells[j] = value
	step.seen = &seen
	return err
}

// transact commits changes to count keys from first on, around which it has read.
// Meanwhile a flush may move an unrelated write to a table, where the commit must
// look. A transaction that conflicts goes before it, and must leave no trace.
func (r *crashRun) transact(first, count int, sync bool) {
	loser, t := r.db.Begin(), r.db.Begin()
	defer func() { r.ok(errors.Join(loser.Close(), t.Close())) }()
	far := (first + crashKeys/2) % crashKeys
	_, loserErr := loser.Has(crashKey(far))
	_, err := t.Has(crashKey(first))
	it := t.NewIterator(&IterOptions{From: crashKey(first), To: crashKey(first + 2)})
	it.Last()
	err = errors.Join(err, it.Close(), loserErr, loser.Put(crashKey(first), []byte("never")))
	if !r.ok(err) || !r.write(far, 1, false, false, false) {
		return
	}
	if r.rng.IntN(2) == 0 {
		r.settle(r.db.Flush())
	}
	if err := loser.Commit(nil); err == nil {
		r.fail(errors.New("a transaction has committed over a conflict"))
	} else if !errors.Is(err, ErrConflict) {
		r.ok(err)
	}
	r.change(r.stage(t, *r.live, first, count), sync || r.opts.Sync, func() error { return t.Commit(&WriteOptions{Sync: sync}) })
}

// stage writes to t, and returns what that makes of state.
func (r *crashRun) stage(t *Txn, state crashState, first, count int) crashState {
	for i := range count {
		k := (first + i*7) % crashKeys
		if i%4 == 1 {
			state[k] = crashCell{}
			r.ok(t.Delete(crashKey(k)))
		} else {
			state[k] = r.newCell()
			r.ok(t.Put(crashKey(k), state[k].value()))
		}
	}
	return state
}
