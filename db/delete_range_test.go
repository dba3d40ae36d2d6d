package db

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// layered fills three levels and the memtable with the keys up to total.
func layered(t *testing.T, total int) *rig {
	r := newRig(t, Options{WriteBufferSize: 8 << 10, compactors: None})
	must(t, r.Ingest(numbered(0, total, 1, 100)))
	must(t, r.Ingest(numbered(0, total, 3, 100)))
	for i := range 3 * 20 {
		k := i * 7919 % total
		r.fill(k, k+1, 100)
		if i%20 == 9 {
			must(t, r.Flush())
		}
	}
	return r
}

func TestLargeDeleteRangeDropsTables(t *testing.T) {
	const total, from, to = 20_000, 5001, 15_001
	r := layered(t, total)
	used, before := r.disk.Used(), r.Stats()
	var opened atomic.Int64
	r.disk.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
		if op.Kind == memfs.Open && strings.HasSuffix(op.Name, ".ldb") {
			opened.Add(1)
		}
	}})
	must(t, r.DeleteRange(nthKey(from), nthKey(to)))
	after := r.Stats()
	if written := tableBytesWritten(after) - tableBytesWritten(before); written > used/20 || opened.Load() > 16 || after.LogBytes > before.LogBytes {
		t.Errorf("it opened %d tables, and wrote %d bytes to tables and %d to the log", opened.Load(), written, after.LogBytes-before.LogBytes)
	}
	if left := r.disk.Used(); left > used*52/100 {
		t.Errorf("%d of %d bytes are left", left, used)
	}
	var entries int64
	for table := range r.views.version().All() {
		it := r.readTable(table.Table)
		if e := it.SeekGE(nthKey(from)); e != nil && string(e.Key) < string(nthKey(to)) {
			entries++
		}
		must(t, it.Err())
		it.Close()
	}
	if entries > 0 {
		t.Errorf("%d tables still have entries in the range", entries)
	}
	r.reopen()
	needKeyCount(t, r, total-(to-from))
	needValue(t, r, nthKey(from-1), noise(from-1, 100))
	needValue(t, r, nthKey(to), noise(to, 100))
	closeChecked(t, r.DB)
}

func TestLargeDeleteRangeSparesOpenReaders(t *testing.T) {
	const total = 2000
	r := layered(t, total)
	snap := r.NewSnapshot()
	it := r.NewIterator(nil)
	txn := r.Begin()
	// This one opens in the middle of the commit.
	var late atomic.Pointer[Snapshot]
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind == memfs.Sync && strings.Contains(op.Name, "MANIFEST") {
			if earlier := late.Swap(r.NewSnapshot()); earlier != nil {
				return earlier.Close()
			}
		}
		return nil
	}})
	must(t, r.DeleteRange(nil, nil))
	r.disk.SetHooks(memfs.Hooks{})
	must(t, r.Compact(nil, nil))
	needKeys(t, r)
	for _, src := range []source{snap, txn, late.Load()} {
		needKeyCount(t, src, total)
	}
	count := 0
	for it.Next() {
		count++
	}
	if count != total {
		t.Errorf("the iterator sees %d keys", count)
	}
	for _, release := range []func() error{snap.Close, it.Close, txn.Close, late.Load().Close} {
		must(t, release())
	}
	if !soon(func() bool { return r.tableFiles() == 0 }) {
		t.Errorf("%d tables outlive their readers", r.tableFiles())
	}
}

func TestSmallDeleteRangeOnlyLogs(t *testing.T) {
	r := layered(t, 2000)
	before := r.Stats()
	must(t, r.DeleteRange(nthKey(1000), nthKey(1005)))
	must(t, r.DeleteRange(nthKey(1900), nthKey(100)))
	if after := r.Stats(); tableBytesWritten(after) != tableBytesWritten(before) || after.LogBytes == before.LogBytes {
		t.Errorf("before: %+v\nafter: %+v", before, after)
	}
	needKeyCount(t, r, 1995)
}
