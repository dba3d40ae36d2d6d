package db

import (
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// A write that is on its way to the disk relies on Close to sync its log, even
// if Close has failed on an earlier one.
func TestFaultInCloseUnderASyncedWrite(t *testing.T) {
	disk := memfs.New()
	d := mustOpen(t, "db", Options{fs: disk})
	var dirSyncs atomic.Int32
	waiting := make(chan struct{})
	closed := make(chan struct{})
	result := make(chan error)
	disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind == memfs.Create && strings.HasSuffix(op.Name, ".ldb") {
			return syscall.EIO // so that the first log stays
		} else if op.Kind == memfs.SyncDir {
			switch dirSyncs.Add(1) {
			case 1:
				close(waiting)
				<-closed
			case 2:
				return syscall.EIO
			}
		}
		return nil
	}})
	must(t, d.Put([]byte("a"), nil))
	needErr(t, "Flush", d.Flush(), syscall.EIO)
	var b Batch
	b.Put([]byte("b"), nil)
	go func() { result <- d.Write(&b, &WriteOptions{Sync: true}) }()
	<-waiting
	needErr(t, "Close", d.Close(), syscall.EIO)
	close(closed)
	must(t, <-result)
	for seed := range uint64(20) {
		after := mustOpen(t, "db", Options{fs: disk.Crash(seed)})
		needKeys(t, after, "a", "b")
		must(t, after.Close())
	}
}

// On a file system that has turned read-only, Linux also refuses to remove a
// file that was never created.
func TestFaultReadOnlyDiskQueuesNoObsoleteFiles(t *testing.T) {
	r := newRig(t, Options{})
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Mutates() {
			return syscall.EROFS
		}
		return nil
	}})
	defer r.disk.SetHooks(memfs.Hooks{})
	for i := range 20 {
		needErr(t, "Put", r.Put(nthKey(i), nil), syscall.EROFS)
	}
	r.deleter.deleteNow()
	r.deleter.deleting.Lock()
	defer r.deleter.deleting.Unlock()
	r.deleter.mu.Lock()
	defer r.deleter.mu.Unlock()
	if n := len(r.deleter.paths); n > 0 {
		t.Errorf("%d files that do not exist are waiting to be removed", n)
	}
}
