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

// Writer makes a backup. The one before stays whole until Commit.
type Writer struct {
	// FS is the way to the backup's directory.
	FS vfs.FS
	// Work is a free name for a directory of the caller's, who removes it. A
	// crash may have left one.
	Work string

	dir          string
	id           files.Identity
	lock, handle io.Closer
	items        []item
}

func isStored(name string) bool {
	sum, ok := parseDigest(strings.TrimSuffix(name, storedSuffix))
	return ok && sum.storedName() == name
}

// Source is the database that a backup is made of.
type Source struct {
	ID       files.Identity
	Audience vfs.Audience
	// Vet may refuse to replace the earlier backup, if there is one. It gets that as
	// from Reader.View, with no database in it if the catalogue is damaged.
	Vet func(saved vfs.FS) error
}

// Begin locks dir, which must be missing, empty or a backup. Close must follow.
func Begin(fsys vfs.FS, dir string, source Source) (*Writer, error) {
	if dir == "" {
		return nil, errors.New("the backup's directory must be named")
	}
	dir = filepath.Clean(dir)
	if err := admit(fsys, dir); err != nil {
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
	err = w.vet(source)
	if err == nil && !isNew {
		err = vfs.Restrict(held, source.Audience, false)
	}
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

func (w *Writer) vet(source Source) error {
	earlier, err := Open(w.FS, w.dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil && !errors.Is(err, files.ErrCorrupt):
		return err
	}
	return source.Vet(earlier.View())
}

// admit allows other files only beside a catalogue. It allows a damaged
// catalogue, which the backup will mend.
func admit(fsys vfs.FS, dir string) error {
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

// holds reports whether a file exists and has the digest want.
func holds(fsys vfs.FS, path string, want digest) (bool, error) {
	f, err := fsys.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	sum, err := digestOf(f)
	return sum == want, errors.Join(err, f.Close())
}

// Add includes f under name. Unless a sound copy is there already, it first
// calls verify, which may be nil, and afterwards reads the new copy back.
func (w *Writer) Add(name string, f vfs.Reader, verify func() error) error {
	sum, err := digestOf(f)
	if err != nil {
		return err
	}
	w.items = append(w.items, item{sum, name})
	path, temp := filepath.Join(w.dir, sum.storedName()), filepath.Join(w.dir, tempName)
	if ok, err := holds(w.FS, path, sum); ok || err != nil {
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
	if ok, err := holds(w.FS, temp, sum); err != nil {
		return err
	} else if !ok {
		return damaged(temp, "differs from "+name+", which it was copied from")
	}
	return w.FS.Rename(temp, path)
}

// AddWork includes every file in Work.
func (w *Writer) AddWork() error {
	names, err := w.FS.List(w.Work)
	for i := 0; i < len(names) && err == nil; i++ {
		var f vfs.Reader
		if f, err = w.FS.Open(filepath.Join(w.Work, names[i])); err == nil {
			err = errors.Join(w.Add(names[i], f, nil), f.Close())
		}
	}
	return err
}

// Commit makes the added files the backup, and removes the other stored ones.
func (w *Writer) Commit() error {
	if err := w.markSource(); err != nil {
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

// markSource stores the source's identity beside the catalogue, whose format has
// no place for it.
func (w *Writer) markSource() error {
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

// Reader is a backup to be restored. It writes nothing there, not even a lock.
type Reader struct {
	fs    vfs.FS
	dir   string
	items []item
}

// Open reads the catalogue in dir.
func Open(fsys vfs.FS, dir string) (*Reader, error) {
	path := filepath.Join(dir, catalogueName)
	text, err := vfs.ReadFile(fsys, path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no finished backup in %s: %w", dir, fs.ErrNotExist)
	} else if err != nil {
		return nil, err
	}
	items, err := parseCatalogue(text, path)
	return &Reader{fsys, dir, items}, err
}

// Audience returns who may read the backup.
func (r *Reader) Audience() (vfs.Audience, error) { return vfs.AudienceOf(r.fs, r.dir, catalogueName) }

// CopyTo durably fills an empty directory of target with the database, and verifies it.
func (r *Reader) CopyTo(target vfs.FS, dir string) error {
	id, err := ReadIdentity(r.View(), r.dir)
	if err == nil && id != "" && !id.Innate() {
		err = WriteIdentity(target, dir, id)
	}
	if err != nil {
		return err
	}
	for _, it := range r.items {
		from, to := filepath.Join(r.dir, it.sum.storedName()), filepath.Join(dir, it.name)
		f, err := r.fs.Open(from)
		if errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%w: %s, which holds %s, is missing; if a backup was running, try again", files.ErrCorrupt, from, it.name)
		} else if err != nil {
			return err
		}
		if err := errors.Join(vfs.Copy(target, f, to), f.Close()); err != nil {
			return err
		}
		if ok, err := holds(target, to, it.sum); err != nil {
			return err
		} else if !ok {
			return damaged(from, "holds "+it.name+" and fails its checksum")
		}
	}
	return target.SyncDir(dir)
}
