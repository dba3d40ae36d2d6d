package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/dashkv/dashkv/internal/vfs"
)

// RefuseOtherEngines recognises, from the names in dir, the engines whose files
// look like LevelDB's.
func RefuseOtherEngines(fsys vfs.FS, dir string, names []string) error {
	engine := ""
	for _, name := range names {
		switch {
		case strings.HasPrefix(name, "marker.manifest.") || strings.HasPrefix(name, "marker.format-version."):
			engine = "Pebble"
		case name == "KEYREGISTRY":
			engine = "Badger"
		case name == "IDENTITY" && engine == "":
			engine = "RocksDB"
		case strings.HasPrefix(name, "OPTIONS-") && engine == "":
			text, err := vfs.ReadFile(fsys, filepath.Join(dir, name))
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			engine = "RocksDB"
			if bytes.Contains(text, []byte("pebble_version")) {
				engine = "Pebble"
			}
		}
	}
	if engine == "" {
		return nil
	}
	return fmt.Errorf("%s is a %s database, which dashkv cannot open and has left alone; export its pairs with %[2]s's own tools: %w",
		dir, engine, errors.ErrUnsupported)
}
