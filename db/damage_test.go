package db

import (
	"bytes"
	"fmt"
	"path"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// goleveldb 169, LevelDB 498.
func TestFlippedByteSpoilsOneBlock(t *testing.T) {
	const total = 4000
	for name, work := range map[string]func(r *rig, bad int){
		"overwrites": func(r *rig, bad int) {
			for i := range 3 * total {
				if k := i * 7919 % total; k != bad {
					r.fill(k, k+1, 100)
				}
			}
		},
		"a deletion in the memtable": func(r *rig, bad int) { r.erase(bad+1, bad+2) },
		"a deletion in a table":      func(r *rig, bad int) { r.erase(bad+1, bad+2); must(r.t, r.Flush()) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{WriteBufferSize: 32 << 10})
			r.disk.SetTraits(memfs.Traits{NoMap: true}) // so that hooks see reads
			r.fill(0, total, 100)
			must(t, r.Compact(nil, nil))
			tables, err := r.Tables()
			must(t, err)
			must(t, r.Close())
			victim := tables[len(tables)/2]
			flipInFile(t, r.disk, path.Join("db", victim.Name), 50)
			r.DB = mustOpen(t, "db", r.o)

			var bad []int
			for i := range total {
				if got, err := r.Get(nthKey(i)); err != nil {
					needErr(t, "Get", err, ErrCorrupt)
					needMention(t, err, victim.Name, "offset 0")
					bad = append(bad, i)
				} else if !bytes.Equal(got, noise(i, 100)) {
					t.Fatalf("key %d has a wrong value", i)
				}
			}
			if len(bad) == 0 || len(bad) > 4096/100 {
				t.Fatalf("%d keys are unreadable, want one block's", len(bad))
			}
			for _, move := range []func(*Iterator) bool{(*Iterator).Next, (*Iterator).Prev} {
				it := r.NewIterator(nil)
				for move(it) {
				}
				needErr(t, "a scan", it.Close(), ErrCorrupt)
			}

			work(r, bad[0])
			r.idleScans(4 * idleTicks)
			var touched atomic.Int64
			r.disk.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
				if strings.HasSuffix(op.Name, victim.Name) {
					touched.Add(1)
				}
			}})
			r.idleScans(4 * idleTicks)
			if touched.Load() > 0 {
				t.Errorf("an idle database went back to the damaged table %d times", touched.Load())
			}
			needErr(t, "the background error", r.Stats().BackgroundError, ErrCorrupt)
			needErr(t, "Compact", r.Compact(nil, nil), ErrCorrupt)
			needValue(t, r, nthKey(0), noise(0, 100))
			_, err = r.Get(nthKey(bad[0]))
			needErr(t, fmt.Sprint("Get of key ", bad[0]), err, ErrCorrupt)
		})
	}
}

func flipInFile(t *testing.T, disk *memfs.FS, name string, offset int) {
	data, err := vfs.ReadFile(disk, name)
	must(t, err)
	data[offset] ^= 1
	must(t, vfs.WriteFile(disk, name, data))
}
