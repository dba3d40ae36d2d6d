package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/sstable"
)

const (
	openTables = 16 // a walk comes back to no table
	attempts   = 100
)

// Order is an order of keys, with the name that a MANIFEST gives it.
type Order struct {
	keys.Order
	Name string
}

// ByteOrder is LevelDB's default.
var ByteOrder = Order{Name: keys.BytewiseName}

// Entries visits every version and deletion in the range that the database's
// logs and tables hold, by key and then newest first. If the database is not
// in the given order it still visits them all, but in no useful order.
func Entries(dir string, order Order, r keys.Range, warn func(error), visit func(*keys.Entry) error) (err error) {
	store, err := tables.NewStore(vfs.OS, dir, order.Order, 0, openTables, warn)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	state, logged, err := capture(store, order, r, warn)
	if err != nil {
		return err
	}
	seek := r
	runs := sortedRuns(state, order)
	if state.Comparer != order.Name {
		seek = keys.Range{}
	}
	var stored merge.Iterator
	stored.Reset(order.Order)
	for _, run := range runs {
		it := &tables.Iterator{Iterator: sstable.Iterator{Uncached: true}}
		it.Init(store, run, seek)
		defer it.Close()
		stored.Add(it)
	}
	var e *keys.Entry
	if seek.From != nil {
		e = stored.SeekGE(seek.From)
	} else {
		e = stored.First()
	}
	for err == nil && stored.Err() == nil && (e != nil || len(logged) > 0) {
		switch {
		case e == nil || len(logged) > 0 && order.entries(logged[0], *e) < 0:
			err = visit(&logged[0])
			logged = logged[1:]
		case seek.To != nil && order.Compare(e.Key, seek.To) >= 0:
			e = nil
		default:
			if order.Touches(r, e.Key, e.Key) {
				err = visit(e)
			}
			e = stored.Next()
		}
	}
	return cmp.Or(err, stored.Err())
}

func (o Order) entries(a, b keys.Entry) int {
	return cmp.Or(o.Compare(a.Key, b.Key), cmp.Compare(b.Trailer, a.Trailer))
}

// capture holds the tables open and reads the logs. They belong together if
// the MANIFEST did not change meanwhile, which another process may make it do.
func capture(store *tables.Store, order Order, r keys.Range, warn func(error)) (*manifest.State, []keys.Entry, error) {
	for range attempts {
		state, err := manifest.Load(vfs.OS, store.Dir)
		if err != nil {
			return nil, nil, err
		}
		holdErr := store.Hold(state.Tables)
		logged, logErr := readLogs(store.Dir, state, order, r, warn)
		after, err := manifest.Load(vfs.OS, store.Dir)
		if err != nil {
			return nil, nil, err
		}
		// The tables are held, so only a flush, which moves the log number, matters once they are.
		if after.Log == state.Log && (holdErr == nil || after.Num == state.Num && after.Size == state.Size) {
			return state, logged, errors.Join(holdErr, logErr)
		}
	}
	return nil, nil, fmt.Errorf("%s changes too fast to be read; inspect a checkpoint of it", store.Dir)
}

// readLogs returns the live logs' entries in the range, sorted. Of a damaged log it takes the good start.
func readLogs(dir string, state *manifest.State, order Order, r keys.Range, warn func(error)) (logged []keys.Entry, err error) {
	names, err := vfs.OS.List(dir)
	if err != nil {
		return nil, err
	}
	for _, num := range files.Numbered(names, files.Log) {
		if !state.NeedsLog(num) {
			continue
		}
		err := Log(files.Log.Path(dir, num), func(error) {}, func(_ int64, b batch.Data) error {
			var e keys.Entry
			for entries := slices.Clone(b).Reader(); entries.Next(&e); {
				if order.Touches(r, e.Key, e.Key) {
					logged = append(logged, e)
				}
			}
			return nil
		})
		if errors.Is(err, files.ErrCorrupt) {
			warn(err)
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	slices.SortFunc(logged, order.entries)
	return logged, nil
}

// sortedRuns makes a run of each level, or of each table that may overlap its neighbours in the given order.
func sortedRuns(state *manifest.State, order Order) (runs []*manifest.Run) {
	var levels [manifest.Levels][]*manifest.Table
	for _, t := range state.Tables {
		if t.Level == 0 || state.Comparer != order.Name {
			runs = append(runs, manifest.NewRun(order.Order, t.Level, []*manifest.Table{t.Table}))
		} else {
			levels[t.Level] = append(levels[t.Level], t.Table)
		}
	}
	for level, run := range levels {
		slices.SortFunc(run, func(a, b *manifest.Table) int {
			return cmp.Or(order.Compare(a.Smallest.Key, b.Smallest.Key), cmp.Compare(b.Smallest.Trailer, a.Smallest.Trailer))
		})
		if len(run) > 0 {
			runs = append(runs, manifest.NewRun(order.Order, level, run))
		}
	}
	return runs
}
