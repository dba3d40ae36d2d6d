//go:build unix

package interop

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/dashkv/dashkv/db"
)

// None of the damage here destroys an entry.
func TestRepairedAndRestoredDatabasesOpenEverywhere(t *testing.T) {
	for _, author := range engines {
		m := newModel(t)
		sound := t.TempDir()
		for round := range 4 { // each open turns the log before into a table of level 0
			r := open(t, author, sound, create, largeBuffer, bloom)
			m.write(r, "write", 500)
			if round == 0 {
				r.do("compact")
			}
			r.close()
		}
		for _, pattern := range []string{"CURRENT", "MANIFEST-*", "*.ldb"} {
			t.Run(fmt.Sprint(author, " ", pattern), func(t *testing.T) {
				m.t = t
				dir := copyOf(t, sound)
				paths, err := filepath.Glob(filepath.Join(dir, pattern))
				must(t, err)
				// The newest table stays intact, and so has a lower number than the rewritten ones.
				for _, path := range paths[:max(1, len(paths)-1)] {
					info, err := os.Stat(path)
					must(t, err)
					must(t, os.Truncate(path, max(0, info.Size()-60)))
				}
				_, err = db.Repair(dir, nil)
				must(t, err)
				saved, restored := t.TempDir(), t.TempDir()
				d, err := db.Open(dir, m.readOnly())
				must(t, err)
				must(t, errors.Join(d.Backup(saved), d.Close(), db.Restore(saved, restored)))
				m.checkIn(dir, nil, leveldb, goleveldb, dashkv)
				m.checkIn(restored, nil, leveldb, goleveldb, dashkv)
			})
		}
	}
}
