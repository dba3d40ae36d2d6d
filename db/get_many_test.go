package db

import (
	"bytes"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

func TestGetManyOverlapsSlowReads(t *testing.T) {
	const total = 4000
	r := newRig(t, Options{CacheSize: None, compactors: None})
	r.disk.SetTraits(memfs.Traits{NoMap: true})
	must(t, r.Ingest(numbered(0, total, 2, 500)))
	var waiting atomic.Int64
	var overlapped, failing atomic.Bool
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind != memfs.Read || !strings.HasSuffix(op.Name, ".ldb") {
			return nil
		}
		if waiting.Add(1) >= 4 {
			overlapped.Store(true)
		}
		time.Sleep(2 * time.Millisecond)
		waiting.Add(-1)
		if failing.Load() {
			return syscall.EIO
		}
		return nil
	}})
	var keys [][]byte
	for i := 0; i < total; i += 13 {
		keys = append(keys, nthKey(i))
	}
	values, err := r.GetMany(keys)
	must(t, err)
	for i, value := range values {
		if n := i * 13; n%2 == 0 && !bytes.Equal(value, noise(n, 500)) || n%2 == 1 && value != nil {
			t.Fatalf("key %d is %.20q", n, value)
		}
	}
	if len(values) != len(keys) || !overlapped.Load() {
		t.Errorf("%d values; reads overlapped: %v", len(values), overlapped.Load())
	}
	failing.Store(true)
	_, err = r.GetMany(keys)
	needErr(t, "on a failing disk", err, syscall.EIO)
	must(t, r.Close())
	_, err = r.GetMany(nil)
	needErr(t, "after Close", err, ErrClosed)
}
