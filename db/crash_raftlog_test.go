package db_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/raftlog"
	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// raftState sums up a store whose entries are given by their indexes.
type raftState struct{ first, last, term uint64 }

func raftEntry(index uint64) *raft.Log {
	return &raft.Log{Index: index, Data: bytes.Repeat(fmt.Append(nil, index), int(1+index%20))}
}

func readCrashedRaftLog(image *memfs.FS) (got raftState, err error) {
	d, err := db.CrashOpen(image)
	if err != nil {
		return got, err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	s := raftlog.New(d)
	var errs [3]error
	got.first, errs[0] = s.FirstIndex()
	got.last, errs[1] = s.LastIndex()
	got.term, errs[2] = s.GetUint64([]byte("term"))
	err = errors.Join(errs[:]...)
	for i := got.first; i <= got.last && err == nil; i++ {
		var e raft.Log
		err = s.GetLog(i, &e)
		if err == nil && !bytes.Equal(e.Data, raftEntry(i).Data) {
			err = fmt.Errorf("entry %d holds %q", i, e.Data)
		}
	}
	return got, err
}

// planRaftChange returns what a random call makes of a store, and the call.
func planRaftChange(rng *rand.Rand, s *raftlog.Store, now raftState) (raftState, func() error) {
	next := now
	cut := rng.Uint64N(now.last - now.first + 1)
	switch rng.IntN(6) {
	case 0:
		next.term++
		return next, func() error { return s.SetUint64([]byte("term"), next.term) }
	case 1:
		next.first += cut
		return next, func() error { return s.DeleteRange(0, next.first-1) }
	case 2:
		next.last -= cut
		return next, func() error { return s.DeleteRange(next.last+1, now.last) }
	}
	var entries []*raft.Log
	for range 1 + rng.IntN(150) {
		next.last++
		entries = append(entries, raftEntry(next.last))
	}
	return next, func() error { return s.StoreLogs(entries) }
}

// TestCrashUnderARaftLog cuts the power after every file operation and every
// call. A change is all there or not at all, and there once it has returned.
func TestCrashUnderARaftLog(t *testing.T) {
	rng, fs := enginetest.Rand(t), memfs.New()
	d, err := db.CrashOpen(fs)
	enginetest.Must(t, err)
	s := raftlog.New(d)
	enginetest.Must(t, errors.Join(s.StoreLog(raftEntry(1)), s.SetUint64([]byte("term"), 1)))

	var mu sync.Mutex // guards allowed and cut
	allowed := []raftState{{1, 1, 1}}
	cut := rng.Uint64()
	allow := func(states ...raftState) {
		mu.Lock()
		defer mu.Unlock()
		allowed = states
	}
	crash := func() {
		mu.Lock()
		cut++
		image, states := fs.Crash(cut), allowed
		mu.Unlock()
		if got, err := readCrashedRaftLog(image); (err != nil || !slices.Contains(states, got)) && !t.Failed() {
			t.Errorf("the store is %+v, %v; want one of %+v", got, err, states)
		}
	}
	fs.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		if op.Mutates() {
			crash()
		}
	}})
	now := allowed[0]
	for range db.CrashSoaked(t, 40) {
		next, call := planRaftChange(rng, s, now)
		allow(now, next)
		enginetest.Must(t, call())
		allow(next)
		crash()
		now = next
	}
	enginetest.Must(t, d.Close())
}
