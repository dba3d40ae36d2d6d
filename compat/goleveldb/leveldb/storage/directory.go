package storage

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"

	"github.com/syndtr/goleveldb/leveldb/internal/backing"
)

// OpenFile returns the Storage in the directory path, which it creates unless
// readOnly is set. It locks the directory until Close, though readers share it.
func OpenFile(path string, readOnly bool) (Storage, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if !readOnly {
		if err := os.MkdirAll(path, 0o755); err != nil {
			return nil, err
		}
	}
	lock, err := backing.Lock(path, readOnly)
	if err != nil {
		return nil, err
	}
	d := &directory{path: path, readOnly: readOnly, lock: lock}
	d.log.Start(path)
	return d, nil
}

type directory struct {
	user     exclusive
	path     string
	readOnly bool
	log      backing.Log

	mu     sync.Mutex
	lock   io.Closer // nil while a database holds it, and once closed
	closed bool
}

func (d *directory) Lend(write bool) (place backing.Place, giveBack func() error, err error) {
	if err := d.allow(write); err != nil {
		return place, nil, err
	}
	place.Dir = d.path
	if !write {
		return place, func() error { return nil }, nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return place, d.relock, d.unlock()
}

// unlock drops the lock on the directory. The caller holds mu.
func (d *directory) unlock() error {
	lock := d.lock
	d.lock = nil
	if lock == nil {
		return nil
	}
	return lock.Close()
}

func (d *directory) relock() (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.lock, err = backing.Lock(d.path, false)
	}
	return err
}

func (d *directory) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return ErrClosed
	}
	d.closed = true
	return d.unlock()
}

// allow returns why the files fds cannot be read or written, if they cannot.
func (d *directory) allow(write bool, fds ...FileDesc) error {
	for _, fd := range fds {
		if !FileDescOk(fd) {
			return ErrInvalidFile
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case write && d.readOnly:
		return backing.ErrReadOnly
	case d.closed:
		return ErrClosed
	}
	return nil
}

func (d *directory) Lock() (Locker, error) {
	if err := d.allow(false); err != nil {
		return nil, err
	}
	if d.readOnly { // readers need not take turns
		return new(exclusive).Lock()
	}
	return d.user.Lock()
}

func (d *directory) Log(str string) {
	if d.allow(true) == nil {
		slog.New(slog.NewTextHandler(&d.log, nil)).Info(str)
	}
}

func (d *directory) pathOf(fd FileDesc) string { return filepath.Join(d.path, fd.String()) }

// find is pathOf for a file that may be a table under its older name.
func (d *directory) find(fd FileDesc) string {
	path := d.pathOf(fd)
	if _, err := os.Stat(path); err != nil && fd.Type == TypeTable {
		return strings.TrimSuffix(path, ".ldb") + ".sst"
	}
	return path
}

func parseName(name string) (FileDesc, bool) {
	name = strings.Replace(name, ".sst", ".ldb", 1)
	digits, _, _ := strings.Cut(strings.TrimPrefix(name, "MANIFEST-"), ".")
	num, err := strconv.ParseInt(digits, 10, 64)
	for kind := range fileTypes {
		if fd := (FileDesc{kind, num}); err == nil && fd.String() == name {
			return fd, true
		}
	}
	return FileDesc{}, false
}

func (d *directory) List(ft FileType) ([]FileDesc, error) {
	if err := d.allow(false); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(d.path)
	var fds []FileDesc
	for _, entry := range entries {
		if fd, ok := parseName(entry.Name()); ok && fd.Type&ft != 0 {
			fds = append(fds, fd)
		}
	}
	return fds, err
}

func (d *directory) GetMeta() (FileDesc, error) {
	if err := d.allow(false); err != nil {
		return FileDesc{}, err
	}
	text, err := os.ReadFile(filepath.Join(d.path, "CURRENT"))
	if err == nil {
		fd, ok := parseName(strings.TrimSpace(string(text)))
		if !ok {
			return FileDesc{}, &ErrCorrupted{Err: errors.New("leveldb/storage: CURRENT does not name a MANIFEST")}
		}
		_, err = os.Stat(d.pathOf(fd))
		if err == nil {
			return fd, nil
		}
	}
	if os.IsNotExist(err) {
		err = os.ErrNotExist
	}
	return FileDesc{}, err
}

func (d *directory) SetMeta(fd FileDesc) error {
	if err := d.allow(true, fd); err != nil {
		return err
	}
	draft, err := os.CreateTemp(d.path, "CURRENT-")
	if err != nil {
		return err
	}
	_, err = draft.WriteString(fd.String() + "\n")
	err = errors.Join(err, draft.Chmod(0o644), draft.Sync(), draft.Close())
	if err == nil {
		err = os.Rename(draft.Name(), filepath.Join(d.path, "CURRENT"))
	}
	if err != nil {
		return errors.Join(err, os.Remove(draft.Name()))
	}
	if runtime.GOOS == "windows" { // it cannot sync a directory
		return nil
	}
	dir, err := os.Open(d.path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (d *directory) Open(fd FileDesc) (Reader, error) {
	if err := d.allow(false, fd); err != nil {
		return nil, err
	}
	file, err := os.Open(d.find(fd))
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (d *directory) Create(fd FileDesc) (Writer, error) {
	if err := d.allow(true, fd); err != nil {
		return nil, err
	}
	file, err := os.Create(d.pathOf(fd))
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (d *directory) Remove(fd FileDesc) error {
	if err := d.allow(true, fd); err != nil {
		return err
	}
	return os.Remove(d.find(fd))
}

func (d *directory) Rename(oldfd, newfd FileDesc) error {
	if err := d.allow(true, oldfd, newfd); err != nil {
		return err
	}
	return os.Rename(d.find(oldfd), d.pathOf(newfd))
}
