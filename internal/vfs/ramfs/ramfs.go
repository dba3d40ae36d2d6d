// Package ramfs is a file system on the Go heap, for databases that touch no
// disk. Unlike memfs, which tests use, it imitates no crash and no failure.
package ramfs

import (
	"io"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/dashkv/dashkv/internal/vfs"
)

// FS is safe for concurrent use. The zero FS is empty. Relative names start at
// the root.
type FS struct {
	mu    sync.Mutex           // guards every directory, and comes before a file's lock
	roots map[string]directory // by volume name, which is empty except on Windows
}

var _ vfs.FS = (*FS)(nil)

type directory map[string]node

// node is a file or a directory. The zero node is neither.
type node struct {
	file *file
	dir  directory
}

func (n node) exists() bool { return n.file != nil || n.dir != nil }

// place is a name in a directory, and what it leads to. The root has no parent.
type place struct {
	parent directory
	name   string
	node
}

func canonical(name string) string { return path.Clean("/" + filepath.ToSlash(name)) }

// root returns a volume's top directory, which always exists. The caller holds mu.
func (m *FS) root(volume string) directory {
	if m.roots == nil {
		m.roots = map[string]directory{}
	}
	if m.roots[volume] == nil {
		m.roots[volume] = directory{}
	}
	return m.roots[volume]
}

// locate fails if name's directory is missing. The caller holds mu.
func (m *FS) locate(name string) (place, error) {
	volume := filepath.VolumeName(name)
	p := place{node: node{dir: m.root(volume)}}
	for part := range strings.SplitSeq(canonical(name[len(volume):]), "/") {
		switch {
		case part == "":
		case p.file != nil:
			return place{}, syscall.ENOTDIR
		case p.dir == nil:
			return place{}, fs.ErrNotExist
		default:
			p = place{parent: p.dir, name: part, node: p.dir[part]}
		}
	}
	return p, nil
}

// at calls f under the lock with name's place, and names op in any error.
func (m *FS) at(op, name string, f func(place) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	p, err := m.locate(name)
	if err == nil {
		err = f(p)
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

// existing is like at, but fails if name does not exist.
func (m *FS) existing(op, name string, f func(place) error) error {
	return m.at(op, name, func(p place) error {
		if !p.exists() {
			return fs.ErrNotExist
		}
		return f(p)
	})
}

// between is like existing, for a call that also has a target.
func (m *FS) between(op, from, to string, f func(source, target place) error) error {
	return m.existing(op+" to "+to+" from", from, func(source place) error {
		target, err := m.locate(to)
		if err != nil {
			return err
		}
		return f(source, target)
	})
}

// Create implements vfs.FS.
func (m *FS) Create(name string) (vfs.Writer, error) {
	f := new(file)
	err := m.at("create", name, func(p place) error {
		if p.dir != nil {
			return syscall.EISDIR
		}
		p.parent[p.name] = node{file: f}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return writer{f}, nil
}

// Open implements vfs.FS.
func (m *FS) Open(name string) (vfs.Reader, error) { return m.open(name, false) }

// OpenMapped implements vfs.FS. The mapping is the file's own bytes.
func (m *FS) OpenMapped(name string) (vfs.Reader, error) { return m.open(name, true) }

func (m *FS) open(name string, mapped bool) (r vfs.Reader, err error) {
	err = m.existing("open", name, func(p place) error {
		if p.file == nil {
			return syscall.EISDIR
		}
		r = p.file.newReader(mapped)
		return nil
	})
	return r, err
}

// Remove implements vfs.FS. Like os.Remove, it takes an empty directory too.
func (m *FS) Remove(name string) error {
	return m.existing("remove", name, func(p place) error {
		if len(p.dir) > 0 || p.parent == nil {
			return syscall.ENOTEMPTY
		}
		delete(p.parent, p.name)
		return nil
	})
}

// Rename implements vfs.FS.
func (m *FS) Rename(from, to string) error {
	return m.between("rename", from, to, func(source, target place) error {
		switch {
		case target.dir != nil || source.dir != nil && target.exists():
			return fs.ErrExist
		case source.parent == nil || strings.HasPrefix(canonical(to), canonical(from)+"/"):
			return fs.ErrInvalid
		}
		delete(source.parent, source.name)
		target.parent[target.name] = source.node
		return nil
	})
}

// Link implements vfs.FS.
func (m *FS) Link(from, to string) error {
	return m.between("link", from, to, func(source, target place) error {
		if source.file == nil {
			return syscall.EISDIR
		}
		return target.fill(source.node)
	})
}

func (p place) fill(n node) error {
	if p.exists() {
		return fs.ErrExist
	}
	p.parent[p.name] = n
	return nil
}

// Mkdir implements vfs.FS.
func (m *FS) Mkdir(dir string) error {
	return m.at("mkdir", dir, func(p place) error { return p.fill(node{dir: directory{}}) })
}

// List implements vfs.FS.
func (m *FS) List(dir string) (names []string, err error) {
	err = m.existing("list", dir, func(p place) error {
		if p.dir == nil {
			return syscall.ENOTDIR
		}
		names = slices.Sorted(maps.Keys(p.dir))
		return nil
	})
	return names, err
}

// Stat implements vfs.FS.
func (m *FS) Stat(name string) (found fs.FileInfo, err error) {
	err = m.existing("stat", name, func(p place) error {
		if p.file == nil {
			found = info{name: p.name, mode: fs.ModeDir | 0o777}
		} else {
			found = info{name: p.name, mode: 0o666, size: p.file.size()}
		}
		return nil
	})
	return found, err
}

// SyncDir implements vfs.FS.
func (m *FS) SyncDir(dir string) error {
	return m.existing("sync", dir, func(place) error { return nil })
}

// Lock implements vfs.FS.
func (m *FS) Lock(name string) (held io.Closer, err error) {
	err = m.at("lock", name, func(p place) error {
		if p.dir != nil {
			return syscall.EISDIR
		}
		if p.file == nil {
			p.file = new(file)
			p.parent[p.name] = p.node
		}
		if p.file.locked.Swap(true) {
			return vfs.ErrLocked
		}
		held = &lock{file: p.file}
		return nil
	})
	return held, err
}
