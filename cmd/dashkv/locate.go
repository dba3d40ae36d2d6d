package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// noDatabase is the error for a directory that holds no database. It names those in folders inside it.
func noDatabase(c *cli.Context, dir string) error {
	const shown = 10
	given := "--db"
	if dir != c.String("db") {
		given = "the path"
	}
	inside := databasesInside(dir)
	if len(inside) == 0 {
		if findFlag(c.Command, "create_if_missing") != nil {
			return fmt.Errorf("no database in %s; check %s, or add --create_if_missing", dir, given)
		}
		return fmt.Errorf("no database in %s; check %s", dir, given)
	}
	if len(inside) == 1 {
		return fmt.Errorf("no database in %s, but there is one in %s; give that as %s", dir, inside[0], given)
	}
	slices.SortStableFunc(inside, func(a, b string) int { return cmp.Compare(relevance(c, b), relevance(c, a)) })
	text := fmt.Sprintf("no database in %s, but these folders inside it hold one; give one of them as %s:", dir, given)
	for _, path := range inside[:min(len(inside), shown)] {
		text += "\n  " + path
	}
	if len(inside) > shown {
		text += fmt.Sprintf("\n  and %d more", len(inside)-shown)
	}
	return errors.New(text)
}

// relevance ranks the databases of a browser's profile, which has dozens.
func relevance(c *cli.Context, path string) int {
	var kind string
	switch {
	case strings.HasSuffix(path, "indexeddb.leveldb"):
		kind = "indexeddb"
	case strings.HasSuffix(path, filepath.Join("Local Storage", "leveldb")):
		kind = "localstorage"
	default:
		return 0
	}
	if kind == c.String("decode") {
		return 3
	}
	if kind == "localstorage" { // there is one, among many of the other
		return 2
	}
	return 1
}

// databasesInside searches below dir, nearest first. It follows no link, passes
// over what it cannot read, and gives up soon, as dir may be a whole disk.
func databasesInside(dir string) (found []string) {
	const (
		maxDepth   = 6 // from ~/.config to chromium/Default/WebStorage/1/IndexedDB/indexeddb.leveldb
		maxFolders = 5000
	)
	level := []string{dir}
	budget := maxFolders
	for range maxDepth {
		var next []string
		for _, parent := range level {
			for _, path := range foldersIn(parent) {
				budget--
				switch {
				case budget < 0:
					return found
				case holdsDatabase(path):
					found = append(found, path)
				default:
					next = append(next, path)
				}
			}
		}
		level = next
	}
	return found
}

// foldersIn looks only at the first entries of a directory, since a browser's cache has very many.
func foldersIn(dir string) (paths []string) {
	const maxEntries = 2000
	f, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer func() { _ = f.Close() }()    // it was only read
	entries, _ := f.ReadDir(maxEntries) // an error leaves those before it
	for _, e := range entries {
		if e.IsDir() {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	slices.Sort(paths)
	return paths
}

func holdsDatabase(dir string) bool {
	const longest = 64 // of a CURRENT file
	path := filepath.Join(dir, "CURRENT")
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > longest {
		return false
	}
	current, err := os.ReadFile(path)
	return err == nil && strings.HasPrefix(string(current), "MANIFEST-")
}
