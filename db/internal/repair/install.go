package repair

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
)

// install makes v the database. It gives the new tables their real names, sets aside
// the files that v does not use, writes a new MANIFEST, and only then removes those files.
func (b *builder) install(v *manifest.Version) error {
	kept := map[string]bool{}
	entries := map[files.Num]int64{}
	for _, in := range b.inputs {
		entries[in.Num] = in.entries
	}
	for t := range v.All() {
		if t.Num < b.drafts.from {
			kept[b.tableName(t.Num)] = true
			b.Entries += entries[t.Num]
			continue
		}
		if err := b.FS.Rename(files.Temp.Path(b.Dir, t.Num), b.TableType.Path(b.Dir, t.Num)); err != nil {
			return err
		}
		b.Entries += t.Props.Entries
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

// setAside links the named files into a new folder lost-N, and syncs it. A file that
// cannot be linked is copied.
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
