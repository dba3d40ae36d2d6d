package backup

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
)

// Reader reads a backup. It writes nothing to the backup's directory, not even a lock.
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
	return &Reader{fs: fsys, dir: dir, items: items}, err
}

// Audience returns who may read the backup.
func (r *Reader) Audience() (vfs.Audience, error) { return vfs.AudienceOf(r.fs, r.dir, catalogueName) }

// CopyTo copies the database into dir, an empty directory of target. It syncs each
// copy and verifies its checksum.
func (r *Reader) CopyTo(target vfs.FS, dir string) error {
	id, err := ReadIdentity(r.View(), r.dir)
	if err == nil && id != "" && !id.Innate() {
		err = WriteIdentity(target, dir, id)
	}
	if err != nil {
		return err
	}
	for _, it := range r.items {
		from := filepath.Join(r.dir, it.sum.storedName())
		to := filepath.Join(dir, it.name)
		f, err := r.fs.Open(from)
		if errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%w: %s, which holds %s, is missing; if a backup was running, try again", files.ErrCorrupt, from, it.name)
		} else if err != nil {
			return err
		}
		if err := errors.Join(vfs.Copy(target, f, to), f.Close()); err != nil {
			return err
		}
		ok, err := hasDigest(target, to, it.sum)
		if err != nil {
			return err
		}
		if !ok {
			return damaged(from, "holds "+it.name+" and fails its checksum")
		}
	}
	return target.SyncDir(dir)
}
