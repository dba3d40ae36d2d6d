package db

import (
	"os"
	"path/filepath"
	"testing"
)

func TestASmallDatabaseGrowsWithEachSyncedWrite(t *testing.T) {
	dir := t.TempDir()
	d, err := Open(dir, nil)
	must(t, err)
	defer func() { must(t, d.Close()) }()
	var b Batch
	b.Put([]byte("key"), []byte("value"))
	var last int64
	for i := range 20 {
		must(t, d.Write(&b, &WriteOptions{Sync: true}))
		logs, err := filepath.Glob(filepath.Join(dir, "*.log"))
		must(t, err)
		info, err := os.Stat(logs[0])
		must(t, err)
		if info.Size() <= last {
			t.Fatalf("write %d left the log at %d bytes", i, last)
		}
		last = info.Size()
	}
}
