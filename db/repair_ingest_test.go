package db

import (
	"testing"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

func needKeysAfterRepair(t *testing.T, disk *memfs.FS, want int) {
	t.Helper()
	o := Options{fs: disk}
	_, err := Repair("db", &o)
	must(t, err)
	d := mustOpen(t, "db", o)
	needKeyCount(t, d, want)
	closeChecked(t, d)
}

func TestRepairLeavesOutAnUnfinishedIngest(t *testing.T) {
	for name, valueSize := range map[string]int{"many pairs in a table": 50, "one pair in a table": 10_000} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{WriteBufferSize: 4 << 10})
			r.fill(5000, 5003, 1)
			var killed *memfs.FS
			must(t, r.Ingest(followedBy(numbered(0, 200_000/valueSize, 1, valueSize), func(func(Pair, error) bool) {
				r.fill(5003, 5004, 1)
				if !soon(func() bool { return r.tableFiles() > 10 }) {
					t.Error("no tables are written")
				}
				killed = r.disk.Clone()
			})))
			needKeysAfterRepair(t, killed, 4)
		})
	}
}

// A later write shows that the ingest had ended.
func TestRepairKeepsAnIngestThatTheManifestHasLost(t *testing.T) {
	for _, flush := range []bool{false, true} {
		r := newRig(t, Options{WriteBufferSize: 4 << 10, compactors: None})
		num, err := manifest.Current(r.disk, "db")
		must(t, err)
		path := files.Manifest.Path("db", num)
		before, err := vfs.ReadFile(r.disk, path)
		must(t, err)
		must(t, r.Ingest(numbered(0, 1000, 1, 50)))
		r.fill(5000, 5002, 1)
		if flush {
			must(t, r.Flush())
		}
		must(t, r.Close())
		must(t, vfs.WriteFile(r.disk, path, before))
		needKeysAfterRepair(t, r.disk, 1002)
	}
}
