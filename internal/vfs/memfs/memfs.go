// Package memfs is a file system for tests. It lives in memory, keeps apart
// what programs see and what the disk holds, and promises no more than package
// vfs does.
//
// Hooks see every call and can fail it. At any moment, Crash returns what a
// power cut could leave and Clone what the death of the process would.
package memfs

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/dashkv/dashkv/internal/vfs"
)

// ErrInUse is how Traits.Windows refuses to remove or rename an open file.
var ErrInUse = errors.New("file is open")

// Traits choose the system to imitate. The zero value is a roomy local disk.
type Traits struct {
	NoMap    bool  // CanMap is false, and OpenMapped acts as Open
	NoLink   bool  // Link fails with EXDEV
	Windows  bool  // an open file, or a directory holding one, keeps its name
	Capacity int64 // bytes of file data before ENOSPC; zero for no limit
}

// FS is safe for concurrent use. Relative names start at the root.
type FS struct {
	mu      sync.Mutex // guards the fields below, and every node and handle
	traits  Traits
	hooks   Hooks
	root    *node
	journal []change // in order, from the oldest that is not durable
	handles map[*handle]bool
	rand    *rand.Rand // decides what a failed Sync writes
}

var _ vfs.FS = (*FS)(nil)

// A node is a directory if it has names, and otherwise a file.
type node struct {
	names   map[string]*node // as programs see them
	durable map[string]*node // before the changes in the journal
	content
}

// An entry gives a name to a node, or takes it away if the node is nil.
type entry struct {
	dir  *node
	name string
	node *node
}

// A change to directories reaches the disk whole or not at all.
type change struct {
	entries []entry
	synced  bool
}

// New returns an empty file system.
func New() *FS {
	return &FS{root: newDir(), handles: map[*handle]bool{}, rand: rand.New(rand.NewPCG(0, 0))}
}

func newDir() *node { return &node{names: map[string]*node{}, durable: map[string]*node{}} }

// SetTraits takes effect from the next call.
func (m *FS) SetTraits(t Traits) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.traits = t
}

// Handles returns the name of each open file and held lock, sorted.
func (m *FS) Handles() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var names []string
	for h := range m.handles {
		names = append(names, h.name)
	}
	slices.Sort(names)
	return names
}

// Used returns the bytes in files that have a name or are open.
func (m *FS) Used() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.used()
}

func (m *FS) used() (total int64) {
	seen := map[*node]bool{}
	var visit func(*node)
	visit = func(n *node) {
		if !seen[n] {
			seen[n] = true
			total += int64(len(n.data))
			for _, child := range n.names {
				visit(child)
			}
		}
	}
	visit(m.root)
	for h := range m.handles {
		visit(h.node)
	}
	return total
}

// canonical leaves out a Windows drive, so that all have the same root.
func canonical(name string) string {
	return path.Clean("/" + filepath.ToSlash(name[len(filepath.VolumeName(name)):]))
}

// locate returns the entry for name. Its node is nil if only the last element is missing.
func (m *FS) locate(name string) (entry, error) {
	e := entry{node: m.root}
	for part := range strings.SplitSeq(canonical(name), "/") {
		switch {
		case part == "":
			continue
		case e.node == nil:
			return e, syscall.ENOENT
		case e.node.names == nil:
			return e, syscall.ENOTDIR
		}
		e = entry{dir: e.node, name: part, node: e.node.names[part]}
	}
	return e, nil
}

// find is like locate, but fails if name does not exist.
func (m *FS) find(name string) (entry, error) {
	e, err := m.locate(name)
	if err == nil && e.node == nil {
		err = syscall.ENOENT
	}
	return e, err
}

func (m *FS) findDir(name string) (*node, error) {
	e, err := m.find(name)
	if err == nil && e.node.names == nil {
		err = syscall.ENOTDIR
	}
	return e.node, err
}

func (e entry) with(n *node) entry { return entry{dir: e.dir, name: e.name, node: n} }
func (e entry) isDir() bool        { return e.node != nil && e.node.names != nil }

func (e entry) applyTo(names map[string]*node) {
	if e.node == nil {
		delete(names, e.name)
	} else {
		names[e.name] = e.node
	}
}

// apply makes one change visible, but not yet durable.
func (m *FS) apply(entries ...entry) {
	for _, e := range entries {
		e.applyTo(e.dir.names)
	}
	m.journal = append(m.journal, change{entries: entries})
}

// add gives n a name that must be free.
func (m *FS) add(name string, n *node) error {
	e, err := m.locate(name)
	switch {
	case err != nil:
		return err
	case e.node != nil:
		return syscall.EEXIST
	case m.traits.Capacity > 0 && m.used() >= m.traits.Capacity:
		return syscall.ENOSPC
	}
	m.apply(e.with(n))
	return nil
}

// pinned reports whether name may not be removed, renamed or replaced.
func (m *FS) pinned(name string) bool {
	if !m.traits.Windows {
		return false
	}
	for h := range m.handles {
		if strings.HasPrefix(canonical(h.name)+"/", canonical(name)+"/") {
			return true
		}
	}
	return false
}

// Create implements vfs.FS.
func (m *FS) Create(name string) (vfs.Writer, error) {
	h, err := m.open(Op{Kind: Create, Name: name}, func() (*node, error) {
		if e, err := m.find(name); err == nil && !e.isDir() {
			if m.pinned(name) {
				return nil, ErrInUse
			}
			m.apply(e.with(nil))
		}
		n := new(node)
		return n, m.add(name, n)
	})
	if err != nil {
		return nil, err
	}
	return writer{h}, nil
}

// Open implements vfs.FS.
func (m *FS) Open(name string) (vfs.Reader, error) { return m.openReader(name, false) }

// OpenMapped implements vfs.FS. Close overwrites the reader's Bytes, so that
// using them late shows.
func (m *FS) OpenMapped(name string) (vfs.Reader, error) { return m.openReader(name, true) }

// Lock implements vfs.FS.
func (m *FS) Lock(name string) (io.Closer, error) {
	h, err := m.open(Op{Kind: Lock, Name: name}, func() (*node, error) {
		e, err := m.find(name)
		if err != nil {
			n := new(node)
			return n, m.add(name, n)
		}
		for h := range m.handles {
			if h.node == e.node && h.opener == Lock {
				return nil, vfs.ErrLocked
			}
		}
		return e.node, nil
	})
	if err != nil {
		return nil, err
	}
	return h, nil
}

// Mkdir implements vfs.FS.
func (m *FS) Mkdir(dir string) error {
	return m.do(Op{Kind: Mkdir, Name: dir}, func() error { return m.add(dir, newDir()) })
}

// Link implements vfs.FS.
func (m *FS) Link(from, to string) error {
	return m.do(Op{Kind: Link, Name: to}, func() error {
		e, err := m.find(from)
		switch {
		case err != nil:
			return err
		case e.isDir():
			return syscall.EPERM
		case m.traits.NoLink:
			return syscall.EXDEV
		}
		return m.add(to, e.node)
	})
}

// Remove implements vfs.FS. Like os.Remove, it takes an empty directory too.
func (m *FS) Remove(name string) error {
	return m.do(Op{Kind: Remove, Name: name}, func() error {
		e, err := m.find(name)
		switch {
		case err != nil:
			return err
		case len(e.node.names) > 0 || e.dir == nil:
			return syscall.ENOTEMPTY
		case m.pinned(name):
			return ErrInUse
		}
		m.apply(e.with(nil))
		return nil
	})
}

// Rename implements vfs.FS.
func (m *FS) Rename(from, to string) error {
	return m.do(Op{Kind: Rename, Name: to}, func() error {
		src, err := m.find(from)
		if err != nil {
			return err
		}
		dst, err := m.locate(to)
		switch {
		case err != nil:
			return err
		case dst.isDir():
			return syscall.EEXIST
		case src.isDir() && dst.node != nil:
			return syscall.ENOTDIR
		case src.dir == nil || strings.HasPrefix(canonical(to), canonical(from)+"/"):
			return syscall.EINVAL
		case m.pinned(from) || m.pinned(to):
			return ErrInUse
		case src.node != dst.node:
			m.apply(src.with(nil), dst.with(src.node))
		}
		return nil
	})
}

// SyncDir implements vfs.FS.
func (m *FS) SyncDir(dir string) error {
	return m.do(Op{Kind: SyncDir, Name: dir}, func() error {
		d, err := m.findDir(dir)
		if err != nil {
			return err
		}
		for i, c := range m.journal {
			if slices.ContainsFunc(c.entries, func(e entry) bool { return e.dir == d }) {
				m.journal[i].synced = true
			}
		}
		for ; len(m.journal) > 0 && m.journal[0].synced; m.journal = m.journal[1:] {
			for _, e := range m.journal[0].entries {
				e.applyTo(e.dir.durable)
			}
		}
		return nil
	})
}

// List implements vfs.FS.
func (m *FS) List(dir string) (names []string, err error) {
	err = m.do(Op{Kind: List, Name: dir}, func() error {
		d, err := m.findDir(dir)
		if err == nil {
			names = slices.Sorted(maps.Keys(d.names))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return names, nil
}

// Stat implements vfs.FS.
func (m *FS) Stat(name string) (fs.FileInfo, error) {
	var found info
	err := m.do(Op{Kind: Stat, Name: name}, func() error {
		e, err := m.find(name)
		if err == nil {
			found = info{name: e.name, size: int64(len(e.node.data)), dir: e.isDir()}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return found, nil
}

type info struct {
	name string
	size int64
	dir  bool
}

func (i info) Name() string       { return i.name }
func (i info) Size() int64        { return i.size }
func (i info) IsDir() bool        { return i.dir }
func (i info) ModTime() time.Time { return time.Time{} }
func (i info) Sys() any           { return nil }

func (i info) Mode() fs.FileMode {
	if i.dir {
		return fs.ModeDir | 0o755
	}
	return 0o644
}
