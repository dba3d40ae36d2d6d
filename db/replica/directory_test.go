package replica

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// Raft drops its log once a snapshot is in place, so the old state must not return.
func TestRenameIsDurable(t *testing.T) {
	disk := memfs.New()
	must(t, vfs.MkdirAll(disk, filepath.Join("node", incomingDir)))
	must(t, rename(disk, "node", incomingDir, stateDir))
	for seed := range uint64(20) {
		names, err := disk.Crash(seed).List("node")
		if err != nil || !slices.Equal(names, []string{stateDir}) {
			t.Fatalf("power cut %d left %q: %v", seed, names, err)
		}
	}
}
