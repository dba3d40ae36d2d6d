package backup

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
)

// Writer makes a backup. The previous backup in the directory stays intact until Commit.
type Writer struct {
	// FS is the file system through which to reach the backup's directory.
	FS vfs.FS
	// Work is the path at which the caller may make a scratch directory. The caller
	// removes it, and also one that a crash has left there.
	Work string

	dir          string
	id           files.Identity
	lock, handle io.Closer
	items        []item
}

// isStored reports whether name is that of a file stored under its digest.
func isStored(name string) bool {
	sum, ok := parseDigest(strings.TrimSuffix(name, storedSuffix))
	return ok && sum.storedName() == name
}

// Source is the database that a backup is made of.
type Source struct {
	ID       files.Identity
	Audience vfs.Audience
	// CheckReplace is called if the directory holds an earlier backup, and returns an
	// error to keep it. saved shows that backup as Reader.View does. It shows no
	// database if the catalogue is damaged.
	CheckReplace func(saved vfs.FS) error
}

// Begin locks dir, which must be missing, empty or a backup. Close must follow.
func Begin(fsys vfs.FS, dir string, source Source) (*Writer, error) {
	if dir == "" {
		return nil, errors.New("the backup's directory must be named")
	}
	dir = filepath.Clean(dir)
	if err := checkDir(fsys, dir); err != nil {
		return nil, err
	}
	_, err := fsys.Stat(dir)
	isNew := errors.Is(err, fs.ErrNotExist)
	if err := vfs.MkdirAll(fsys, dir); err != nil {
		return nil, err
	}
	held, handle, err := vfs.Hold(fsys, dir, fs.ErrClosed)
	if err != nil {
		return nil, err
	}
	w := &Writer{FS: held, Work: filepath.Join(dir, workName), dir: dir, id: source.ID, handle: handle}
	if isNew {
		err = vfs.Restrict(held, source.Audience, true)
	}
	if err == nil {
		w.lock, err = held.Lock(filepath.Join(dir, lockName))
	}
	if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	err = w.checkReplace(source)
	if err == nil && !isNew {
		err = vfs.Restrict(held, source.Audience, false)
	}
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

func (w *Writer) checkReplace(source Source) error {
	earlier, err := Open(w.FS, w.dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil && !errors.Is(err, files.ErrCorrupt):
		return err
	}
	return source.CheckReplace(earlier.View())
}

// checkDir refuses a directory that is not a backup but holds other files. It accepts
// a backup with a damaged catalogue, since the new backup replaces that.
func checkDir(fsys vfs.FS, dir string) error {
	names, err := fsys.List(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if slices.Contains(names, catalogueName) {
		path := filepath.Join(dir, catalogueName)
		text, err := vfs.ReadFile(fsys, path)
		if err != nil {
			return err
		}
		if _, err := parseCatalogue(text, path); errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		if bytes.HasPrefix(text, []byte(magic)) || slices.ContainsFunc(names, isStored) {
			return nil
		}
	}
	for _, name := range names {
		if name != lockName && name != tempName && name != workName && name != files.ID && !isStored(name) {
			return fmt.Errorf("%s is not a backup and holds %s, so choose another directory: %w", dir, name, fs.ErrExist)
		}
	}
	return nil
}

func digestOf(f vfs.Reader) (digest, error) {
	h := sha256.New()
	_, err := io.Copy(h, io.NewSectionReader(f, 0, f.Size()))
	return digest(h.Sum(nil)), err
}

// hasDigest reports whether a file exists and has the digest want.
func hasDigest(fsys vfs.FS, path string, want digest) (bool, error) {
	f, err := fsys.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	sum, err := digestOf(f)
	return sum == want, errors.Join(err, f.Close())
}

// Add includes f in the backup under name. If an intact copy is stored already, that
// is all. Otherwise Add calls verify, which may be nil, copies f, and reads the copy back.
func (w *Writer) Add(name string, f vfs.Reader, verify func() error) error {
	sum, err := digestOf(f)
	if err != nil {
		return err
	}
	w.items = append(w.items, item{sum: sum, name: name})
	path := filepath.Join(w.dir, sum.storedName())
	temp := filepath.Join(w.dir, tempName)
	if ok, err := hasDigest(w.FS, path, sum); ok || err != nil {
		return err
	}
	if verify != nil {
		if err := verify(); err != nil {
			return err
		}
	}
	if err := vfs.Copy(w.FS, f, temp); err != nil {
		return err
	}
	ok, err := hasDigest(w.FS, temp, sum)
	if err != nil {
		return err
	}
	if !ok {
		return damaged(temp, "differs from "+name+", which it was copied from")
	}
	return w.FS.Rename(temp, path)
}

// AddWork includes every file in Work.
func (w *Writer) AddWork() error {
	names, err := w.FS.List(w.Work)
	if err != nil {
		return err
	}
	for _, name := range names {
		f, err := w.FS.Open(filepath.Join(w.Work, name))
		if err != nil {
			return err
		}
		if err := errors.Join(w.Add(name, f, nil), f.Close()); err != nil {
			return err
		}
	}
	return nil
}

// Commit makes the added files the backup, and removes the stored files that it does not use.
func (w *Writer) Commit() error {
	if err := w.storeIdentity(); err != nil {
		return err
	}
	temp := filepath.Join(w.dir, tempName)
	if err := vfs.WriteFile(w.FS, temp, encodeCatalogue(w.items)); err != nil {
		return err
	}
	if err := w.FS.SyncDir(w.dir); err != nil {
		return err
	}
	if err := w.FS.Rename(temp, filepath.Join(w.dir, catalogueName)); err != nil {
		return err
	}
	if err := w.FS.SyncDir(w.dir); err != nil {
		return err
	}
	used := map[string]bool{}
	for _, it := range w.items {
		used[it.sum.storedName()] = true
	}
	names, err := w.FS.List(w.dir)
	for _, name := range names {
		if isStored(name) && !used[name] {
			err = errors.Join(err, w.FS.Remove(filepath.Join(w.dir, name)))
		}
	}
	return err
}

// storeIdentity stores the source's identity beside the catalogue, whose format has
// no place for it.
func (w *Writer) storeIdentity() error {
	if stored, err := ReadIdentity(w.FS, w.dir); stored == w.id || err != nil {
		return err
	}
	if w.id == "" {
		return w.FS.Remove(filepath.Join(w.dir, files.ID))
	}
	return WriteIdentity(w.FS, w.dir, w.id)
}

// Close unlocks the directory.
func (w *Writer) Close() error {
	err := w.FS.Remove(filepath.Join(w.dir, tempName))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, w.lock.Close(), w.handle.Close())
}
