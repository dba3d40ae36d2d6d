//go:build linux

package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// eachFile calls do with every file of a closed database. No engine here makes
// folders inside its own.
func eachFile(dir string, do func(*os.File) error) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if !e.Type().IsRegular() {
			continue
		}
		f, err := os.Open(filepath.Join(dir, e.Name()))
		if err != nil {
			return err
		}
		if err := errors.Join(do(f), f.Close()); err != nil {
			return err
		}
	}
	return nil
}

// syncDisk waits until the file system that holds dir has no writes pending.
func syncDisk(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(int(f.Fd())), f.Close())
}

// dropFiles takes a database out of the page cache. The kernel keeps pages that
// are dirty or mapped, so it must be synced, and open in no process.
func dropFiles(dir string) error {
	return eachFile(dir, func(f *os.File) error { return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) })
}

// warmFiles brings a database into the page cache.
func warmFiles(dir string) error {
	return eachFile(dir, func(f *os.File) error {
		_, err := io.Copy(io.Discard, f)
		return err
	})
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
	return eachFile(from, func(f *os.File) error {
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
