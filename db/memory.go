package db

import (
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/ramfs"
)

// Memory is a file system in memory, for databases that should not touch the disk;
// see Options.Memory. A database in it can be closed and opened again, and is gone
// once the Memory is garbage collected. It is safe for concurrent use.
type Memory struct{ fs ramfs.FS }

// NewMemory returns an empty Memory.
func NewMemory() *Memory { return new(Memory) }

// saveFS is where Checkpoint and Backup write.
func (o *Options) saveFS() vfs.FS {
	if o.Memory != nil {
		return vfs.OS
	}
	return o.fs
}
