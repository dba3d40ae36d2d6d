package db

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/sstable"
)

// Of two Gets that race to open a table, the loser reads its filter last.
func TestFilterHintSurvivesARaceToOpen(t *testing.T) {
	r := newRig(t, Options{tick: time.Hour})
	r.compactor.pause()
	defer r.compactor.resume()
	r.fill(0, 200, 100)
	must(t, r.Flush())
	var raced atomic.Bool
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if strings.HasSuffix(op.Name, ".ldb") && !raced.Swap(true) {
			needValue(t, r, nthKey(1), noise(1, 100))
		}
		return nil
	}})
	for i := range 2 {
		needValue(t, r, nthKey(i), noise(i, 100))
	}
	denied := 0
	table := r.views.version().Tables(0)[0]
	for i := range 100 {
		if r.store.Denies(table, &sstable.Probe{Key: nthKey(1000 + i)}) {
			denied++
		}
	}
	if denied < 90 {
		t.Errorf("the table is open, but its hint denies %d of 100 absent keys", denied)
	}
}

// BenchmarkGet shows what each table of level 0 adds to a lookup, with the
// fast paths of a roomy table cache and without them.
func BenchmarkGet(b *testing.B) {
	const total, perTable = 300_000, 20_000
	all := make([][]byte, total)
	for i := range all {
		all[i] = nthKey(i)
	}
	for _, c := range []struct{ level0, openFiles int }{{0, 1000}, {7, 1000}, {7, 24}} {
		d := mustOpen(b, b.TempDir(), Options{OpenFiles: c.openFiles, CacheSize: 4 << 20})
		rng := rand.New(rand.NewPCG(1, 1))
		for i, key := range all {
			must(b, d.Put(key, noise(i, 100)))
		}
		must(b, d.Compact(nil, nil))
		d.compactor.pause()
		for range c.level0 {
			for i := range perTable {
				must(b, d.Put(all[rng.IntN(total)], noise(i, 100)))
			}
			must(b, d.Flush())
		}
		for _, among := range []int{total, total / 100} { // the first opens every table
			b.Run(fmt.Sprintf("level0=%d/open_files=%d/keys=%d", c.level0, c.openFiles, among), func(b *testing.B) {
				var value []byte
				var err error
				for err == nil && b.Loop() {
					value, err = d.AppendGet(value[:0], all[rng.IntN(among)])
				}
				must(b, err)
			})
		}
		d.compactor.resume()
		must(b, errors.Join(d.Stats().BackgroundError, d.Close()))
	}
}
