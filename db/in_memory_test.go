package db

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

func TestMemoryTouchesNoDiskUntilSaved(t *testing.T) {
	root := t.TempDir()
	dir := filepath.Join(root, "db")
	o := Options{Memory: NewMemory(), WriteBufferSize: 8 << 10}
	d := mustOpen(t, dir, o)
	must(t, d.Ingest(numbered(0, 1000, 1, 50)))
	must(t, d.Put([]byte("logged"), nil))
	_, err := Open(dir, &o)
	needErr(t, "a second writer", err, ErrLocked)
	_, err = Open(dir, &Options{Memory: NewMemory(), MustExist: true})
	needErr(t, "another Memory", err, fs.ErrNotExist)
	must(t, d.Close())
	must(t, o.Memory.fs.Remove(filepath.Join(dir, "CURRENT")))
	_, err = Repair(dir, &o)
	must(t, err)
	d = mustOpen(t, dir, o)
	needKeyCount(t, d, 1001)
	if names, err := os.ReadDir(root); len(names) > 0 || err != nil {
		t.Fatalf("the disk has %v, %v", names, err)
	}

	must(t, d.Put([]byte("later"), nil))
	backup := filepath.Join(root, "backup")
	restored := filepath.Join(root, "restored")
	must(t, errors.Join(d.Checkpoint(dir), d.Backup(backup), d.Backup(backup), Restore(backup, restored)))
	closeChecked(t, d)
	for _, dir := range []string{dir, restored} {
		saved := mustOpen(t, dir, Options{MustExist: true})
		needKeyCount(t, saved, 1002)
		closeChecked(t, saved)
	}
}

func TestStatsAsJSON(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 4 << 10})
	r.disk.SetHooks(memfs.Hooks{Before: slowTables})
	r.fill(0, 300, 100)
	must(t, r.Compact(nil, nil))
	data, err := json.Marshal(r.Stats())
	var s Stats
	must(t, errors.Join(err, json.Unmarshal(data, &s)))
	if s.WriteDelays == 0 || s.BytesRead < 300*100 || s.Levels[0].CompactionTime <= 0 || s.Levels[6].CompactionTime <= 0 {
		t.Errorf("got %s", data)
	}

	r.report(syscall.ENOSPC)
	needErr(t, "BackgroundError", r.Stats().BackgroundError, syscall.ENOSPC)
	data, err = json.Marshal(r.Stats())
	var failed struct{ BackgroundError string }
	must(t, errors.Join(err, json.Unmarshal(data, &failed)))
	if failed.BackgroundError != syscall.ENOSPC.Error() {
		t.Errorf("got %s", data)
	}
}

func slowTables(op memfs.Op) error {
	if op.Kind == memfs.Create && filepath.Ext(op.Name) == ".ldb" {
		time.Sleep(30 * time.Millisecond)
	}
	return nil
}
