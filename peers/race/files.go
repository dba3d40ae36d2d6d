//go:build linux

package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/dashkv/dashkv/internal/measure/usage"
)

// syncDisk waits until the file system that holds dir has no writes pending.
func syncDisk(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(int(f.Fd())), f.Close())
}

// warmFiles brings a database into the page cache. Some kernels evict idle pages
// even when memory is plentiful, and may do so during a pass. So it reads the
// files until a pass finds them all there, a few times at most.
func warmFiles(dir string) error {
	const maxPasses = 4
	buf := make([]byte, 1<<20)
	for range maxPasses {
		before := usage.DiskReads()
		err := usage.EachFile(dir, func(f *os.File) error {
			// The wrappers make the copy use buf, which is larger than its own.
			_, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, struct{ io.Reader }{f}, buf)
			return err
		})
		if err != nil || usage.DiskReads() == before {
			return err
		}
	}
	return nil
}

func isTable(name string) bool { return filepath.Ext(name) == ".ldb" || filepath.Ext(name) == ".sst" }

func countTables(dir string) (n int, err error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if isTable(e.Name()) {
			n++
		}
	}
	return n, err
}

// cloneFiles copies a database into the empty directory to. Tables never change,
// so they are linked.
func cloneFiles(from, to string) error {
	return usage.EachFile(from, func(f *os.File) error {
		path := filepath.Join(to, filepath.Base(f.Name()))
		if isTable(path) {
			return os.Link(f.Name(), path)
		}
		clone, err := os.Create(path)
		if err != nil {
			return err
		}
		_, err = io.Copy(clone, f)
		return errors.Join(err, clone.Close())
	})
}
