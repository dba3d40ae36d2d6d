package repair

import (
	"bytes"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/db/internal/check"
	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/memtable"
	"github.com/dashkv/dashkv/sstable"
)

// fanIn is the most tables that a merge has open at once.
const fanIn = 16

// draftFS gives temporary names to the tables that a repair writes, so that a later
// repair does not mistake a half-written table for a damaged one.
type draftFS struct {
	vfs.FS
	from files.Num // the number of the first new table
}

func (d draftFS) path(name string) string {
	if typ, num, ok := files.Parse(filepath.Base(name)); ok && typ == files.Table && num >= d.from {
		return files.Temp.Path(filepath.Dir(name), num)
	}
	return name
}

func (d draftFS) Create(name string) (vfs.Writer, error)     { return d.FS.Create(d.path(name)) }
func (d draftFS) OpenMapped(name string) (vfs.Reader, error) { return d.FS.OpenMapped(d.path(name)) }
func (d draftFS) Remove(name string) error                   { return d.FS.Remove(d.path(name)) }

// builder is the state of one Rebuild.
type builder struct {
	*Job
	drafts    draftFS
	opts      sstable.WriterOptions
	tableSize int64
	levels    [manifest.Levels][]*manifest.Table
}

// Rebuild makes a new database from the files that Scan chose. Its memtable and each
// new table take about tableSize bytes.
func (j *Job) Rebuild(opts sstable.WriterOptions, tableSize int64) error {
	b := &builder{Job: j, drafts: draftFS{FS: j.FS, from: j.header.NextFile}, opts: opts, tableSize: tableSize}
	var closing error
	onCloseError := func(err error) { closing = errors.Join(closing, err) }
	store, err := tables.NewStore(b.drafts, j.Dir, j.Order, 0, 0, onCloseError)
	if err != nil {
		return err
	}
	j.store = store
	v, err := b.build()
	err = errors.Join(err, store.Close(), closing)
	if err == nil {
		err = b.install(v)
	}
	for num := b.drafts.from; num < j.header.NextFile; num++ {
		if removeErr := j.FS.Remove(files.Temp.Path(j.Dir, num)); !errors.Is(removeErr, fs.ErrNotExist) {
			err = errors.Join(err, removeErr)
		}
	}
	return err
}

func (b *builder) nextNum() files.Num {
	num := b.header.NextFile
	b.header.NextFile++
	return num
}

func (b *builder) output() *tables.Output {
	return &tables.Output{FS: b.drafts, Dir: b.Dir, Options: b.opts, NextNum: b.nextNum}
}

// build returns the new database's tables. If the old levels are known and still in
// order, sound tables stay where they are. Otherwise all tables are merged, and of each
// key the version with the highest sequence number wins.
func (b *builder) build() (*manifest.Version, error) {
	for _, in := range b.inputs {
		good := []*manifest.Table{in.Table}
		if in.damaged {
			out := b.output()
			_, err := b.readTable(in.Table, out.Add)
			good, err = out.Finish(err)
			if err != nil {
				return nil, err
			}
		}
		b.levels[in.Level] = append(b.levels[in.Level], good...)
	}
	err := b.replay()
	if err != nil {
		return nil, err
	}
	if b.layered {
		// Merge level 0 into one table, whose file number then cannot be out of age order.
		if len(b.levels[0]) > 1 {
			b.levels[0], err = b.mergeAll(b.levels[0], 0)
			if err != nil {
				return nil, err
			}
		}
		if v, overlap := b.version(); overlap == nil {
			c := check.Checker{Store: b.store}
			neverExcused := func(_, _ *manifest.Run) bool { return false }
			if err := c.Layers(v.Runs, neverExcused); err != nil || len(c.Faults) == 0 {
				return v, err
			}
		}
	}
	all, err := b.mergeAll(slices.Concat(b.levels[:]...), b.tableSize)
	if err != nil {
		return nil, err
	}
	b.levels = [manifest.Levels][]*manifest.Table{manifest.Levels - 1: all}
	return b.version()
}

func (b *builder) version() (*manifest.Version, error) {
	var e manifest.Edit
	for level, list := range b.levels {
		e.Added = append(e.Added, manifest.Place(level, list)...)
	}
	return manifest.NewVersion(b.Order).Apply(&e)
}

// replay turns the logs into tables of level 0.
func (b *builder) replay() (err error) {
	region := pagemem.NewUnbounded(0)
	mem := memtable.New(region, b.Order, nil)
	spill := func() error {
		written, err := b.write(mem.Versions(), 0)
		mem.Free()
		mem = memtable.New(region, b.Order, nil)
		b.levels[0] = append(b.levels[0], written...)
		return err
	}
	var e, known keys.Entry
	for i := 0; i < len(b.logs) && err == nil; i++ {
		err = b.readLog(b.logs[i].num, func(data batch.Data) error {
			for entries := data.Reader(); entries.Next(&e); {
				if !mem.Get(e.Key, keys.MaxSeq, &known) || known.Seq() < e.Seq() {
					mem.Add(&e)
				}
			}
			if mem.Size() >= b.tableSize {
				return spill()
			}
			return nil
		}, func(int64, string) {})
	}
	if err == nil {
		err = spill()
	}
	mem.Free()
	return errors.Join(err, region.Close())
}

// write copies each key's newest entry, even if that is a tombstone, to tables of about
// size bytes. If size is zero it writes one table.
func (b *builder) write(in keys.Iterator, size int64) (_ []*manifest.Table, err error) {
	out := b.output()
	var key []byte
	first := true
	for e := in.First(); e != nil && err == nil; e = in.Next() {
		if !first && bytes.Equal(e.Key, key) {
			continue
		}
		first = false
		key = append(key[:0], e.Key...)
		err = out.Add(e)
		if err == nil && size > 0 && out.Size() >= size {
			err = out.Cut()
		}
	}
	return out.Finish(errors.Join(err, in.Err()))
}

// mergeAll merges tables that overlap in any way. It first chains them into as
// few runs as possible, since a run needs only one open table.
func (b *builder) mergeAll(list []*manifest.Table, size int64) (_ []*manifest.Table, err error) {
	slices.SortFunc(list, func(s, t *manifest.Table) int { return b.Order.Compare(s.Smallest.Key, t.Smallest.Key) })
	var runs [][]*manifest.Table
	for _, t := range list {
		i := slices.IndexFunc(runs, func(run []*manifest.Table) bool {
			return b.Order.Compare(run[len(run)-1].Largest.Key, t.Smallest.Key) < 0
		})
		if i < 0 {
			i = len(runs)
			runs = append(runs, nil)
		}
		runs[i] = append(runs[i], t)
	}
	for len(runs) > fanIn {
		merged, err := b.merge(runs[:fanIn], b.tableSize)
		if err != nil {
			return nil, err
		}
		runs = append(runs[fanIn:], merged)
	}
	if len(runs) == 1 && size > 0 {
		return runs[0], nil
	}
	return b.merge(runs, size)
}

// merge merges runs into new tables, and removes the drafts among its inputs.
func (b *builder) merge(runs [][]*manifest.Table, size int64) ([]*manifest.Table, error) {
	var in merge.Iterator
	in.Reset(b.Order)
	sources := make([]tables.Iterator, len(runs))
	for i, run := range runs {
		sources[i].Init(b.store, manifest.NewRun(b.Order, 1, run), keys.Range{})
		sources[i].Uncached = true
		in.Add(&sources[i])
	}
	written, err := b.write(&in, size)
	for i, run := range runs {
		sources[i].Close()
		for _, t := range run {
			if t.Num >= b.drafts.from && err == nil {
				err = b.drafts.Remove(files.Table.Path(b.Dir, t.Num))
			}
		}
	}
	return written, err
}
