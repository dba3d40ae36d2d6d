package leveldb_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
)

const scratchFolder = "dashkv-transactions"

// large opens a transaction that has moved to disk. It deletes "old" and sets "new".
func large(t *testing.T, d *leveldb.DB) *leveldb.Transaction {
	must(t, d.Put([]byte("old"), []byte("1"), nil))
	tr, err := d.OpenTransaction()
	must(t, err)
	must(t, tr.Delete([]byte("old"), nil))
	for i := range 10 {
		must(t, tr.Put(fmt.Append(nil, "padding", i), make([]byte, opt.MiB), nil))
	}
	must(t, tr.Put([]byte("new"), []byte("2"), nil))
	return tr
}

func hasScratch(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, scratchFolder))
	return err == nil
}

func TestALargeTransactionLeavesOnlyItsChanges(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir, nil)
	tr := large(t, d)
	before, err := d.GetSnapshot()
	must(t, err)
	it := tr.NewIterator(nil, nil)
	must(t, tr.Commit())
	want(t, before, "old", "1")
	want(t, before, "new", "")
	if !it.First() || string(it.Key()) != "new" || !hasScratch(dir) {
		t.Errorf("an iterator that outlives it is at %q, %v", it.Key(), it.Error())
	}
	it.Release()
	if hasScratch(dir) {
		t.Error("its files remain")
	}
	must(t, d.Close())

	engine, err := db.Open(dir, nil)
	must(t, err)
	if format := engine.Stats().Format; format != 1 {
		t.Errorf("format %d", format)
	}
	must(t, engine.Close())
	d = open(t, dir, nil)
	want(t, d, "old", "")
	want(t, d, "new", "2")

	it = large(t, d).NewIterator(nil, nil)
	defer it.Release()
	must(t, d.Close())
	if hasScratch(dir) || it.Next() || fmt.Sprint(it.Error()) != "leveldb: closed" {
		t.Errorf("after Close: files %v, error %v", hasScratch(dir), it.Error())
	}
}

func TestTransactionsOfARenamedDatabaseAndItsSuccessor(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows does not rename a directory that is in use")
	}
	dir := filepath.Join(t.TempDir(), "db")
	renamed := open(t, dir, nil)
	must(t, os.Rename(dir, dir+".old"))
	successor := open(t, dir, nil)
	first := large(t, successor)
	second := large(t, renamed)
	must(t, second.Commit())
	for i := range 20 { // enough for a flush, which needs the scratch's directory
		must(t, first.Put(fmt.Append(nil, "more", i), make([]byte, opt.MiB), nil))
	}
	must(t, first.Commit())
	want(t, renamed, "new", "2")
	want(t, successor, "new", "2")
}

// inChild runs body in a process of its own, which then exits and closes nothing.
func inChild(t *testing.T, body func(dir string)) (dir string) {
	const variable = "DASHKV_TEST_DIR"
	if dir := os.Getenv(variable); dir != "" {
		body(dir)
		os.Exit(0)
	}
	dir = t.TempDir()
	child := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+dir)
	out, err := child.CombinedOutput()
	t.Logf("%s", out)
	must(t, err)
	return dir
}

func TestACrashDropsAnOpenTransaction(t *testing.T) {
	dir := inChild(t, func(dir string) { large(t, open(t, dir, nil)) })
	if !hasScratch(dir) {
		t.Fatal("the transaction never reached the disk")
	}
	d := open(t, dir, nil)
	want(t, d, "old", "1")
	want(t, d, "new", "")
	if hasScratch(dir) {
		t.Error("its files remain")
	}
}

func TestAGibibyteCommitsInLittleMemory(t *testing.T) {
	if testing.Short() || runtime.GOOS != "linux" {
		t.Skip("it is slow, and reads Linux's /proc")
	}
	const pairs, valueSize = 1 << 20, 1 << 10
	dir := inChild(t, func(dir string) {
		tr, err := open(t, dir, nil).OpenTransaction()
		must(t, err)
		random, value := rand.NewChaCha8([32]byte{}), make([]byte, valueSize)
		for i := range uint32(pairs) {
			_, _ = random.Read(value)                       // it cannot fail
			binary.BigEndian.PutUint32(value, i*2654435761) // odd, so the keys are distinct and scattered
			must(t, tr.Put(value[:4], value, nil))
		}
		must(t, tr.Commit())
		status, err := os.ReadFile("/proc/self/status")
		must(t, err)
		_, peak, _ := strings.Cut(string(status), "VmHWM:")
		var kib int64
		_, err = fmt.Sscan(peak, &kib)
		must(t, err)
		t.Logf("peak resident memory: %d MB", kib<<10/1e6)
		if kib<<10 >= 200e6 {
			t.Fatal("that is over 200 MB")
		}
	})
	it := open(t, dir, nil).NewIterator(nil, nil)
	defer it.Release()
	count := 0
	for it.Next() && len(it.Value()) == valueSize && bytes.HasPrefix(it.Value(), it.Key()) {
		count++
	}
	if count != pairs {
		t.Errorf("%d good pairs of %d: %v", count, pairs, it.Error())
	}
}

func TestABatchTooLargeForTheLog(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes much memory")
	}
	d := open(t, t.TempDir(), nil)
	must(t, d.Put([]byte("old"), []byte("1"), nil))
	b, value := leveldb.MakeBatch(260*opt.MiB), make([]byte, opt.MiB)
	b.Put([]byte("new"), []byte("1"))
	for i := range 257 {
		b.Put(fmt.Append(nil, "padding", i), value)
	}
	b.Delete([]byte("old"))
	b.Put([]byte("new"), []byte("2"))
	must(t, d.Write(b, nil))
	want(t, d, "old", "")
	want(t, d, "new", "2")
	want(t, d, "padding256", string(value))
}
