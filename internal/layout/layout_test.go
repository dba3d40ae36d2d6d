// Package layout_test holds the module to its layers.
package layout_test

import (
	"io/fs"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
)

const module = "github.com/dashkv/dashkv/"

// goList returns the lines that "go list" prints, without the module's prefix.
func goList(t *testing.T, args ...string) []string {
	t.Helper()
	enginetest.Wine.Skip(t, "it has no go command")
	// The test cache does not see what a child reads, so list the source here too.
	err := filepath.WalkDir("../..", func(_ string, d fs.DirEntry, err error) error {
		if err == nil && d.Name() == ".git" && d.IsDir() {
			return fs.SkipDir
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...)
	var stderr strings.Builder
	cmd.Dir, cmd.Stderr = "../..", &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go list: %v\n%s", err, &stderr)
	}
	return strings.Split(strings.TrimSpace(strings.ReplaceAll(string(out), module, "./")), "\n")
}

// layers lists the module's packages from the top down. A package imports only
// from the layers below. "X/..." stands for all the packages under X, which may
// also import each other.
var layers = [][]string{
	{"./cmd/dashkv", "./db/replica/example"},
	{"./cmd/dashkv/internal/..."},
	{"./db/replica"},
	{"./db/raftlog", "./db/list"},
	{"./db"},
	{"./db/internal/..."},
	{"./compaction"},
	{"./internal/tables"},
	{"./internal/manifest"},
	{"./sstable"},
	{"./memtable", "./wal", "./cache"},
	{"./internal/..."},
}

// layerOf returns the position in layers of pkg, and the pattern that names it.
func layerOf(pkg string) (layer int, pattern string) {
	for layer, patterns := range layers {
		for _, pattern := range patterns {
			folder, wild := strings.CutSuffix(pattern, "...")
			if pkg == pattern || wild && strings.HasPrefix(pkg, folder) {
				return layer, pattern
			}
		}
	}
	return -1, ""
}

// imports maps each package of the module to those of the module that it imports.
func imports(t *testing.T) map[string][]string {
	t.Helper()
	all := map[string][]string{}
	for _, line := range goList(t, "-f", `{{if .GoFiles}}{{.ImportPath}} {{join .Imports " "}}{{end}}`, "./...") {
		fields := strings.Fields(line)
		all[fields[0]] = slices.DeleteFunc(fields[1:], func(pkg string) bool { return !strings.HasPrefix(pkg, "./") })
	}
	return all
}

func TestImportsRunOnlyDownward(t *testing.T) {
	used := map[string]bool{}
	for pkg, imported := range imports(t) {
		layer, pattern := layerOf(pkg)
		if layer < 0 {
			t.Errorf("%s has no place in the layout", pkg)
			continue
		}
		used[pattern] = true
		for _, other := range imported {
			otherLayer, otherPattern := layerOf(other)
			if otherLayer <= layer && otherPattern != pattern {
				t.Errorf("%s imports %s, which is not below it", pkg, other)
			}
		}
	}
	for _, pattern := range slices.Concat(layers...) {
		if !used[pattern] {
			t.Errorf("%s is missing", pattern)
		}
	}
}

// These packages are what a user could have written on the public API.
func TestPackagesAboveDBLeaveTheEngineAlone(t *testing.T) {
	all := imports(t)
	top, _ := layerOf("./db")
	ground := len(layers) - 1
	for _, pkg := range []string{"./db/list", "./db/raftlog", "./db/replica"} {
		for _, other := range all[pkg] {
			if layer, _ := layerOf(other); top < layer && layer < ground {
				t.Errorf("%s imports %s", pkg, other)
			}
		}
	}
}

// A program that imports the library compiles nothing that only the command,
// the plots, replication or the comparisons with other engines need.
func TestTheLibraryNeedsFewModules(t *testing.T) {
	want := []string{
		"github.com/bits-and-blooms/bitset",
		"github.com/bits-and-blooms/bloom/v3",
		"github.com/golang/snappy",
		"github.com/hashicorp/golang-lru/v2",
		"github.com/klauspost/compress",
		"golang.org/x/sys",
	}
	for _, line := range goList(t, "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{$.ImportPath}}{{end}}{{end}}", "./db", "./db/list") {
		if mod, pkg, _ := strings.Cut(line, " "); !slices.Contains(want, mod) {
			t.Errorf("the library compiles %s", pkg)
		}
	}
}

func TestProgramsDoNotGetTheCrashSimulator(t *testing.T) {
	deps := goList(t, "-deps", "./db/...", "./cmd/dashkv")
	if !slices.Contains(deps, "./internal/vfs/ramfs") || slices.Contains(deps, "./internal/vfs/memfs") {
		t.Error("programs must compile ramfs, and not memfs")
	}
}
