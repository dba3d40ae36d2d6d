package db

import (
	"bytes"
	"errors"
	"testing"
	"time"
)

// A long scan of a snapshot holds no flushed memtable and fills no cache, and
// sees the same pairs for it, also once the snapshot is closed.
func TestSnapshotScanStaysSmall(t *testing.T) {
	const total = 6000
	for _, backward := range []bool{false, true} {
		r := newRig(t, Options{WriteBufferSize: 16 << 10})
		r.fill(0, total, 100)
		must(t, r.Compact(nil, nil))
		r.fill(0, 50, 100)
		var want [][]byte
		for i := range total {
			v, err := r.Get(nthKey(i))
			must(t, err)
			want = append(want, v)
		}
		r.store.Open.Clear()
		snap := r.NewSnapshot()
		it := snap.NewIterator(nil)
		for n := range total {
			i, move := n, it.Next
			if backward {
				i, move = total-1-n, it.Prev
			}
			if !move() || !bytes.Equal(it.Key(), nthKey(i)) || !bytes.Equal(it.Value(), want[i]) {
				t.Fatalf("pair %d is %q: %v", i, it.Key(), it.Err())
			}
			switch n {
			case 10:
				r.erase(0, total)
				must(t, r.Compact(nil, nil))
			case 10 + 2*refreshEvery:
				if held := len(it.c.view.mems); held > 0 {
					t.Errorf("the scan holds %d flushed memtables", held)
				}
				must(t, snap.Close())
				must(t, r.Compact(nil, nil))
			}
		}
		if open := r.Stats().TableCache.Load; open > 4 {
			t.Errorf("the scan left %d tables in the cache", open)
		}
		must(t, it.Close())
	}
}

// Its snapshot keeps the old values, so the scan needs neither the tables that
// have been merged away nor those that came after it.
func TestSnapshotScanLetsGoOfLevel0(t *testing.T) {
	const total, overlapping = 3000, 4
	r := newRig(t, Options{tick: time.Hour})
	for first := range overlapping {
		for i := first; i < total; i += overlapping {
			r.fill(i, i+1, 100)
		}
		must(t, r.Flush())
	}
	snap := r.NewSnapshot()
	it := snap.NewIterator(nil)
	for i := range total {
		if !it.Next() || !bytes.Equal(it.Key(), nthKey(i)) || !bytes.Equal(it.Value(), noise(i, 100)) {
			t.Fatalf("pair %d is %q: %v", i, it.Key(), it.Err())
		}
		switch i {
		case 2 * refreshEvery:
			must(t, r.Compact(nil, nil))
			r.fill(0, total, 50)
			must(t, r.Flush())
		case 4 * refreshEvery:
			r.deleter.deleteNow()
			if onDisk, live := r.filesWith(".ldb"), r.tableNames(); len(it.c.tableIters) != 1 || len(onDisk) != len(live) {
				t.Errorf("the scan reads %d runs; on disk are %v, and live %v", len(it.c.tableIters), onDisk, live)
			}
		}
	}
	must(t, errors.Join(it.Close(), snap.Close()))
}

func TestAScanReadsNoFilter(t *testing.T) {
	const total = 30_000
	r := newRig(t, Options{WriteBufferSize: 64 << 20})
	r.fill(0, total, 10)
	must(t, r.Flush())
	for _, err := range r.All(nil) {
		must(t, err)
	}
	scanned := r.Stats().IndexBytes
	needValue(t, r, nthKey(1), noise(1, 10))
	if filter := r.Stats().IndexBytes - scanned; filter < total*10/8 {
		t.Errorf("a scan took %d bytes of index pages, and the first lookup only %d more", scanned, filter)
	}
}

func TestAScanOfManyTablesSparesTheBlockCache(t *testing.T) {
	const total = 6000
	r := newRig(t, Options{WriteBufferSize: 16 << 10})
	r.fill(0, total, 100)
	must(t, r.Compact(nil, nil))
	for _, err := range r.All(nil) {
		must(t, err)
	}
	if s := r.Stats(); s.BlockCache.Load > 16*4096 || s.Levels[6].Tables < 20 {
		t.Errorf("a scan of %d tables cached %d bytes", s.Levels[6].Tables, s.BlockCache.Load)
	}
}
