package repair

import (
	"bytes"
	"errors"
	"fmt"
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

// fanIn is how many tables a merge has open.
const fanIn = 16

// drafts gives the tables from a number on temporary names, so that no later
// repair takes a half-written one for a damaged one.
type drafts struct {
	vfs.FS
	from files.Num
}

func (d drafts) path(name string) string {
	if typ, num, ok := files.Parse(filepath.Base(name)); ok && typ == files.Table && num >= d.from {
		return files.Temp.Path(filepath.Dir(name), num)
	}
	return name
}

func (d drafts) Create(name string) (vfs.Writer, error)     { return d.FS.Create(d.path(name)) }
func (d drafts) OpenMapped(name string) (vfs.Reader, error) { return d.FS.OpenMapped(d.path(name)) }
func (d drafts) Remove(name string) error                   { return d.FS.Remove(d.path(name)) }

type builder struct {
	*Job
	drafts    drafts
	opts      sstable.WriterOptions
	tableSize int64
	levels    [manifest.Levels][]*manifest.Table
}

// Rebuild follows a Survey. Its memtable and new tables take about tableSize bytes.
func (j *Job) Rebuild(opts sstable.WriterOptions, tableSize int64) error {
	b := &builder{Job: j, drafts: drafts{j.FS, j.header.NextFile}, opts: opts, tableSize: tableSize}
	var closing error
	store, err := tables.NewStore(b.drafts, j.Dir, j.Order, 0, 0, func(err error) { closing = errors.Join(closing, err) })
	if err != nil {
		return err
	}
	j.store = store
	v, err := b.build()
	if err = errors.Join(err, store.Close(), closing); err == nil {
		err = b.install(v)
	}
	for num := b.drafts.from; num < j.header.NextFile; num++ {
		if removeErr := j.FS.Remove(files.Temp.Path(j.Dir, num)); !errors.Is(removeErr, fs.ErrNotExist) {
			err = errors.Join(err, removeErr)
		}
	}
	return err
}

func (b *builder) nextNum() files.Num { b.header.NextFile++; return b.header.NextFile - 1 }

func (b *builder) output() *tables.Output {
	return &tables.Output{FS: b.drafts, Dir: b.Dir, Options: b.opts, NextNum: b.nextNum}
}

// build leaves sound tables where they are if it can. Otherwise it merges them
// all, and sequence numbers decide.
func (b *builder) build() (*manifest.Version, error) {
	for _, in := range b.inputs {
		good := []*manifest.Table{in.Table}
		if in.damaged {
			out := b.output()
			_, err := b.readTable(in.Table, out.Add)
			if good, err = out.Finish(err); err != nil {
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
		// One table in level 0 cannot be numbered out of age order.
		if len(b.levels[0]) > 1 {
			if b.levels[0], err = b.mergeAll(b.levels[0], 0); err != nil {
				return nil, err
			}
		}
		if v, overlap := b.version(); overlap == nil {
			c := check.Checker{Store: b.store}
			if err := c.Layers(v.Runs, func(_, _ *manifest.Run) bool { return false }); err != nil || len(c.Faults) == 0 {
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
		mem, b.levels[0] = memtable.New(region, b.Order, nil), append(b.levels[0], written...)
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

// write copies each key's newest entry, deletions too, to tables of about size
// bytes, or to one table if size is zero.
func (b *builder) write(in keys.Iterator, size int64) (_ []*manifest.Table, err error) {
	out := b.output()
	var key []byte
	for e, first := in.First(), true; e != nil && err == nil; e, first = in.Next(), false {
		if !first && bytes.Equal(e.Key, key) {
			continue
		}
		key = append(key[:0], e.Key...)
		if err = out.Add(e); err == nil && size > 0 && out.Size() >= size {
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
			i, runs = len(runs), append(runs, nil)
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

// install makes v the database.
func (b *builder) install(v *manifest.Version) error {
	kept, entries := map[string]bool{}, map[files.Num]int64{}
	for _, in := range b.inputs {
		entries[in.Num] = in.entries
	}
	for t := range v.All() {
		if t.Num < b.drafts.from {
			kept[b.tableName(t.Num)] = true
			b.Entries += entries[t.Num]
		} else if err := b.FS.Rename(files.Temp.Path(b.Dir, t.Num), b.TableType.Path(b.Dir, t.Num)); err != nil {
			return err
		} else {
			b.Entries += t.Props.Entries
		}
	}
	unused := slices.DeleteFunc(slices.Clone(b.names), func(name string) bool {
		_, _, numbered := files.Parse(name)
		return kept[name] || !numbered && !replaced(name)
	})
	if err := b.setAside(unused); err != nil {
		return err
	}
	if err := b.writeRecord(); err != nil {
		return err
	}
	b.header.Log = b.nextNum()
	num := b.nextNum()
	w, _, err := manifest.Create(b.FS, b.Dir, num, b.header, v)
	if err != nil {
		return err
	}
	err = w.Close()
	for _, name := range unused {
		if !replaced(name) {
			err = errors.Join(err, b.FS.Remove(filepath.Join(b.Dir, name)))
		}
	}
	return errors.Join(err, b.FS.SyncDir(b.Dir))
}

// replaced reports whether a repair writes a new file of that name.
func replaced(name string) bool { return name == files.Current || name == files.Repaired }

// setAside gives files a second, durable name in a new folder, or else a copy.
func (j *Job) setAside(names []string) error {
	if len(names) == 0 {
		return nil
	}
	n := 1
	for slices.Contains(j.names, fmt.Sprint("lost-", n)) {
		n++
	}
	j.SetAside = filepath.Join(j.Dir, fmt.Sprint("lost-", n))
	if err := vfs.MkdirAll(j.FS, j.SetAside); err != nil {
		return err
	}
	for _, name := range names {
		from, to := filepath.Join(j.Dir, name), filepath.Join(j.SetAside, name)
		if j.FS.Link(from, to) == nil {
			continue
		}
		f, err := j.FS.Open(from)
		if err != nil {
			return err
		}
		if err := errors.Join(vfs.Copy(j.FS, f, to), f.Close()); err != nil {
			return err
		}
	}
	return j.FS.SyncDir(j.SetAside)
}
