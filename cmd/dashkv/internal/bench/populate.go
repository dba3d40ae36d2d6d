package bench

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/measure/gen"
	"github.com/dashkv/dashkv/internal/measure/usage"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/memtable"
)

// populate repeats Redis's DEBUG POPULATE on the Dashtable and its arena, with
// no log and no flush. Num pairs are shared out among Threads tables, which
// share nothing, so its time per operation falls as threads are added. They go in
// by groups, as those of a Batch do.
func populate(t *thread) (err error) {
	tables := make([]*memtable.Table, t.Threads)
	pauses := make([]time.Duration, t.Threads)
	var wg sync.WaitGroup
	for i := range tables {
		region := pagemem.NewUnbounded(0)
		table := memtable.New(region, nil, nil)
		tables[i] = table
		defer func() {
			table.Free()
			err = errors.Join(err, region.Close())
		}()
		share := func(i int) int64 { return t.Num * int64(i) / int64(t.Threads) }
		wg.Go(func() {
			const groupSize = 16 // as in a batch
			var group [groupSize]keys.Entry
			var seq keys.SeqNum
			pauses[i] = gen.Populate(share(i), share(i+1), func(key, value []byte) bool {
				e := &group[seq%groupSize]
				seq++
				e.Key = append(e.Key[:0], key...)
				e.Value = append(e.Value[:0], value...)
				e.Trailer = keys.MakeTrailer(seq, keys.Set)
				if seq%groupSize == 0 {
					table.AddGroup(group[:])
				}
				return !t.stop.Load()
			})
			table.AddGroup(group[:seq%groupSize])
		})
	}
	wg.Wait()
	t.finish()
	process := usage.ReadMemory(os.Getpid())

	var size, index int64
	for _, table := range tables {
		n, err := countEntries(table)
		if err != nil {
			return err
		}
		t.ops += n
		size += table.Size()
		index += table.IndexSize()
	}
	t.note("entries", float64(t.ops), "")
	t.note("time", t.ended.Sub(t.began).Seconds(), "s")
	t.note("memory", megabytes(size), "MB")
	if process.Anonymous > 0 {
		t.note("whole process", megabytes(process.Anonymous), "MB")
	}
	t.note("table", float64(index)/float64(max(1, t.ops)), "bytes per entry")
	t.note("longest pause", millis(slices.Max(pauses)), "ms")
	return nil
}

// countEntries also checks that a sample of them can be found by key.
func countEntries(table *memtable.Table) (n int64, err error) {
	var found keys.Entry
	table.Since(memtable.Mark{}, keys.MaxSeq, func(e *keys.Entry) {
		if n%1024 == 0 && (!table.Get(e.Key, keys.MaxSeq, &found) || !bytes.Equal(found.Value, e.Value)) {
			err = fmt.Errorf("the memtable has lost %s", e.Key)
		}
		n++
	})
	return n, err
}
