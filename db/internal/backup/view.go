package backup

import (
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
)

// view shows a backup's files under the names that they have in the database.
// It is only for reading.
type view struct {
	vfs.FS
	dir    string
	stored map[string]string // by name in the database
}

// View returns a file system in which the backup's directory can be opened, read-only,
// as the database that it holds.
func (r *Reader) View() vfs.FS {
	v := view{FS: r.fs, dir: r.dir, stored: map[string]string{files.ID: files.ID}}
	for _, it := range r.items {
		v.stored[it.name] = it.sum.storedName()
	}
	return v
}

func (v view) path(name string) string {
	if stored, ok := v.stored[filepath.Base(name)]; ok {
		return filepath.Join(v.dir, stored)
	}
	return name
}

func (v view) Open(name string) (vfs.Reader, error)       { return v.FS.Open(v.path(name)) }
func (v view) OpenMapped(name string) (vfs.Reader, error) { return v.FS.OpenMapped(v.path(name)) }
func (v view) Stat(name string) (fs.FileInfo, error)      { return v.FS.Stat(v.path(name)) }

func (v view) List(string) ([]string, error) {
	return slices.Sorted(maps.Keys(v.stored)), nil
}
