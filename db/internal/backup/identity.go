package backup

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
)

// ReadIdentity returns the identity that is stored in dir, if there is one.
func ReadIdentity(fsys vfs.FS, dir string) (files.Identity, error) {
	for _, name := range []string{files.Origin, files.ID} {
		text, err := vfs.ReadFile(fsys, filepath.Join(dir, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
		if id := files.ParseIdentity(text); id != "" {
			return id, nil
		}
	}
	return "", nil
}

// WriteIdentity stores id in dir. The caller syncs the directory.
func WriteIdentity(fsys vfs.FS, dir string, id files.Identity) error {
	return vfs.WriteFile(fsys, filepath.Join(dir, files.ID), []byte(id.Line()))
}
