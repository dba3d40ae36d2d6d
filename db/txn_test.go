package db

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

func TestTxnSeesItsSnapshotAndItsWrites(t *testing.T) {
	r := newRig(t, Options{})
	a := []byte("a")
	b := []byte("b")
	c := []byte("c")
	must(t, errors.Join(r.Put(a, a), r.Put(b, b)))
	txn := r.Begin()
	must(t, r.Put([]byte("later"), nil))
	buf := []byte("c")
	must(t, errors.Join(txn.Delete(a), txn.Put(buf, buf), txn.Put(nil, nil)))
	buf[0] = 'x'
	early := txn.NewIterator(&IterOptions{From: c, To: []byte("d")})
	must(t, txn.Put(c, []byte("second")))
	if !early.First() || string(early.Value()) != "c" || early.Next() {
		t.Errorf("an iterator sees a later write: %q", early.Value())
	}
	needValue(t, txn, c, []byte("second"))
	if value, err := txn.Get(nil); value == nil || err != nil {
		t.Errorf("an empty value reads as %v, %v", value, err)
	}
	var got []string
	for p, err := range txn.All(&IterOptions{To: []byte("d")}) {
		must(t, err)
		got = append(got, string(p.Key)+"="+string(p.Value))
	}
	if fmt.Sprint(got) != "[= b=b c=second]" {
		t.Errorf("All gives %q", got)
	}
	needKeys(t, r, "a", "b", "later")
	must(t, txn.Commit(nil))
	if !early.Last() || string(early.Value()) != "c" {
		t.Errorf("an iterator does not outlive its transaction: %v", early.Err())
	}
	must(t, early.Close())
	r.reopen()
	needKeys(t, r, "", "b", "c", "later")
}

func TestTxnEnds(t *testing.T) {
	k := []byte("k")
	for name, end := range map[string]func(*rig, *Txn) error{
		"Commit":         func(_ *rig, txn *Txn) error { return errors.Join(txn.Commit(nil), txn.Close()) },
		"Close":          func(_ *rig, txn *Txn) error { return errors.Join(txn.Close(), txn.Close()) },
		"database Close": func(r *rig, _ *Txn) error { return r.Close() },
	} {
		r := newRig(t, Options{})
		txn := r.Begin()
		must(t, errors.Join(txn.Put(k, k), end(r, txn)))
		_, getErr := txn.Get(k)
		_, hasErr := txn.Has(k)
		it := txn.NewIterator(nil)
		it.First()
		for i, err := range []error{getErr, hasErr, it.Close(), txn.Put(k, k), txn.PutTTL(k, k, time.Hour), txn.Delete(k), txn.Commit(nil)} {
			needErr(t, fmt.Sprint("after ", name, ", call ", i), err, ErrClosed)
		}
		if open := r.Stats().Transactions; open != 0 {
			t.Errorf("after %s, %d transactions are open", name, open)
		}
		if name == "database Close" {
			needErr(t, "Update", r.Update(t.Context(), func(*Txn) error { return nil }), ErrClosed)
		} else if has, err := r.Has(k); has != (name == "Commit") || err != nil {
			t.Errorf("after %s, Has = %v, %v", name, has, err)
		}
	}
}

func TestTxnSurvivesARefusedWrite(t *testing.T) {
	r, k := newRig(t, Options{}), []byte("k")
	must(t, r.disk.Remove("db/"+files.Origin)) // now it is as LevelDB leaves it
	r.reopen()
	txn := r.Begin()
	needErr(t, "Put", txn.Put(make([]byte, MaxKeySize+1), nil), ErrTooLarge)
	needErr(t, "PutTTL", txn.PutTTL(k, nil, time.Hour), ErrFormat)
	needMention(t, txn.PutTTL(k, nil, 0), "positive")
	must(t, errors.Join(txn.Put(k, k), txn.Commit(nil)))
	needKeys(t, r, "k")

	r.o.ReadOnly = true
	r.reopen()
	txn = r.Begin()
	needErr(t, "Delete", txn.Delete(k), ErrReadOnly)
	needKeys(t, txn, "k")
	must(t, txn.Commit(nil))
}

func TestTxnDeadlines(t *testing.T) {
	r, k := newRig(t, Options{}), []byte("k")
	txn := r.Begin()
	want := r.clock.now().Add(time.Second)
	must(t, txn.PutTTL(k, k, time.Second))
	r.clock.advance(time.Millisecond)
	it := txn.NewIterator(nil)
	if !it.Last() || !it.Deadline().Equal(want) || !bytes.Equal(it.Value(), k) {
		t.Errorf("the transaction sees %q until %v", it.Value(), it.Deadline())
	}
	must(t, errors.Join(it.Close(), txn.Commit(nil)))
	r.needDeadline(k, want)

	byGet := r.Begin()
	byScan := r.Begin()
	blind := r.Begin()
	r.clock.advance(time.Second)
	needValue(t, byGet, k, k)
	needKeys(t, byScan, "k")
	for _, txn := range []*Txn{byGet, byScan} {
		must(t, txn.Put(k, k))
		needErr(t, "a commit after what it read has expired", txn.Commit(nil), ErrConflict)
	}
	r.needGone(k)
	must(t, errors.Join(blind.Put(k, k), blind.Commit(nil)))
	needKeys(t, r, "k")
}

func TestEveryWriterConflicts(t *testing.T) {
	const total, read = 2000, 1000
	k := nthKey(read)
	writers := map[string]func(*rig) error{
		"Put":      func(r *rig) error { return r.Put(k, nil) },
		"Delete":   func(r *rig) error { return r.Delete(k) },
		"Expire":   func(r *rig) error { return r.Expire(k, r.clock.now().Add(time.Hour)) },
		"and back": func(r *rig) error { return errors.Join(r.Delete(k), r.Put(k, noise(read, 10))) },
		"Update": func(r *rig) error {
			return r.Update(t.Context(), func(txn *Txn) error { return txn.Delete(k) })
		},
		"Ingest":            func(r *rig) error { return r.Ingest(numbered(read, read+1, 1, 5)) },
		"small DeleteRange": func(r *rig) error { return r.DeleteRange(k, nthKey(read+1)) },
		"large DeleteRange": func(r *rig) error { return r.DeleteRange(nthKey(100), nthKey(total-100)) },
	}
	for name, write := range writers {
		for _, compact := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", compact ", compact), func(t *testing.T) {
				r := newRig(t, Options{WriteBufferSize: 8 << 10})
				r.fill(0, total, 10)
				must(t, r.Compact(nil, nil))
				byGet := r.Begin()
				byScan := r.Begin()
				apart := r.Begin()
				must(t, write(r))
				if compact {
					must(t, r.Compact(nil, nil))
				}
				needValue(t, byGet, k, noise(read, 10))
				it := byScan.NewIterator(nil)
				if !it.Seek(nthKey(read-1)) || !it.Next() || !bytes.Equal(it.Key(), k) {
					t.Errorf("the scan is at %q", it.Key())
				}
				must(t, it.Close())
				keysBothWays(t, apart, &IterOptions{To: nthKey(50)})
				needErr(t, "after a Get", byGet.Commit(nil), ErrConflict)
				needErr(t, "after a scan", byScan.Commit(nil), ErrConflict)
				must(t, apart.Commit(nil))
			})
		}
	}
}

// Each of two finds the range empty, and adds to it.
func TestNoWriteSkew(t *testing.T) {
	r := newRig(t, Options{})
	both := []*Txn{r.Begin(), r.Begin()}
	for i, txn := range both {
		if got := keysBothWays(t, txn, &IterOptions{Prefix: []byte("room/")}); len(got) > 0 {
			t.Fatal(got)
		}
		must(t, txn.Put(fmt.Append(nil, "room/", i), nil))
	}
	must(t, both[0].Commit(nil))
	err := both[1].Commit(nil)
	needErr(t, "the second commit", err, ErrConflict)
	needMention(t, err, "room/0")
	needKeys(t, r, "room/0")
}

func increment(txn *Txn, key []byte) error {
	value, err := txn.Get(key)
	if errors.Is(err, ErrNotFound) {
		value, err = []byte("0"), nil
	}
	n, convErr := strconv.Atoi(string(value))
	return errors.Join(err, convErr, txn.Put(key, strconv.AppendInt(nil, int64(n+1), 10)))
}

func TestUpdateLosesNoIncrement(t *testing.T) {
	const clients, each = 8, 300
	for _, shared := range []bool{true, false} {
		r := newRig(t, Options{WriteBufferSize: 16 << 10})
		var attempts atomic.Int64
		var wg sync.WaitGroup
		for c := range clients {
			if shared {
				c = 0
			}
			wg.Go(func() {
				for range each {
					err := r.Update(t.Context(), func(txn *Txn) error {
						attempts.Add(1)
						return increment(txn, nthKey(c))
					})
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		if shared {
			needValue(t, r, nthKey(0), fmt.Append(nil, clients*each))
		} else {
			needValue(t, r, nthKey(0), fmt.Append(nil, each))
			if attempts.Load() != clients*each {
				t.Errorf("disjoint transactions took %d attempts, want %d", attempts.Load(), clients*each)
			}
		}
	}
}

func TestUpdateGivesUp(t *testing.T) {
	r := newRig(t, Options{})
	k := []byte("k")
	other := []byte("other")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	attempts := 0
	err := r.Update(ctx, func(txn *Txn) error {
		attempts++
		if attempts == 5 {
			cancel()
		}
		return errors.Join(increment(txn, k), txn.Put(other, nil), r.Put(k, []byte("7")))
	})
	if !errors.Is(err, context.Canceled) || !errors.Is(err, ErrConflict) || attempts != 5 {
		t.Errorf("after %d attempts: %v", attempts, err)
	}
	put := func(txn *Txn) error { return txn.Put(other, nil) }
	needErr(t, "an ended context", r.Update(ctx, put), context.Canceled)
	needErr(t, "fn's error", r.Update(t.Context(), func(txn *Txn) error { return errors.Join(put(txn), fs.ErrInvalid) }), fs.ErrInvalid)
	needErr(t, "fn's Close", r.Update(t.Context(), func(txn *Txn) error { return errors.Join(put(txn), txn.Close()) }), ErrClosed)
	if !panics(func() { must(t, r.Update(t.Context(), func(txn *Txn) error { panic(put(txn)) })) }) {
		t.Error("fn's panic is lost")
	}
	needKeys(t, r, "k")
	if r.Stats().Transactions != 0 {
		t.Error("a transaction is left open")
	}
	must(t, r.Update(t.Context(), func(txn *Txn) error { return errors.Join(put(txn), txn.Commit(&WriteOptions{Sync: true})) }))
	needKeys(t, r, "k", "other")
}

func TestSyncedCommitsShareASync(t *testing.T) {
	const clients = 8
	r := newRig(t, Options{})
	must(t, r.Write(nil, &WriteOptions{Sync: true}))
	must(t, r.Put(nil, nil))
	before := r.lastSeq()
	var syncs atomic.Int64
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind == memfs.Sync {
			syncs.Add(1)
			if !soon(func() bool { return r.lastSeq() == before+clients }) {
				return errors.New("a commit holds up the others while it syncs")
			}
			time.Sleep(50 * time.Millisecond) // for the last to reach its own call
		}
		return nil
	}})
	var wg sync.WaitGroup
	for c := range clients {
		wg.Go(func() {
			txn := r.Begin()
			if err := errors.Join(increment(txn, nthKey(c)), txn.Commit(&WriteOptions{Sync: true})); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := syncs.Load(); n == 0 || n > clients/2 {
		t.Errorf("%d commits took %d syncs", clients, n)
	}
	r.disk.SetHooks(memfs.Hooks{})
}

// A commit that cannot check its reads must not guess.
func TestCommitThatCannotReadWritesNothing(t *testing.T) {
	for _, scans := range []bool{false, true} {
		r := newRig(t, Options{OpenFiles: None, CacheSize: None, tick: time.Hour})
		k := []byte("k")
		txn := r.Begin()
		if scans {
			needKeys(t, txn)
		} else if _, err := txn.Has(k); err != nil {
			t.Fatal(err)
		}
		must(t, errors.Join(txn.Put([]byte("mine"), nil), r.Put(k, k), r.Flush()))
		r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
			if op.Mutates() {
				return nil
			}
			return syscall.EIO
		}})
		needErr(t, "Commit", txn.Commit(nil), syscall.EIO)
		r.disk.SetHooks(memfs.Hooks{})
		needKeys(t, r, "k")
	}
}

// Cached spans of tombstones must neither hide a transaction's own pairs, nor
// learn of its own deletions.
func TestTxnAmongTombstoneSpans(t *testing.T) {
	const total = 600
	r := newRig(t, Options{})
	r.fill(0, total, 1)
	r.erase(0, total/2)
	needKeyCount(t, r, total/2)
	txn := r.Begin()
	for i := 0; i < total; i++ {
		if i < total/2 && i%50 == 20 {
			must(t, txn.Put(nthKey(i), nil))
		} else if i >= total/2 || i%50 == 19 {
			must(t, txn.Delete(nthKey(i)))
		}
	}
	for range 2 {
		needKeyCount(t, txn, total/2/50)
		needKeyCount(t, r, total/2)
		if got := keysBothWays(t, txn, &IterOptions{From: nthKey(21), To: nthKey(120)}); len(got) != 1 {
			t.Errorf("within bounds it finds %q", got)
		}
	}
	must(t, txn.Close())
}

func BenchmarkUpdate(b *testing.B) {
	d := mustOpen(b, b.TempDir(), Options{})
	ring := newKeyring(d)
	for i := 0; b.Loop(); i++ {
		must(b, d.Update(b.Context(), func(txn *Txn) error {
			return errors.Join(increment(txn, ring[i%scriptKeys]), increment(txn, ring[(i+7)%scriptKeys]))
		}))
	}
	must(b, d.Close())
}
