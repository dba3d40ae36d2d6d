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

func TestImportsRunOnlyDownward(t *testing.T) {
	mayImport := map[string][]string{ // besides internal packages
		"./cmd/dashkv":         {"./db/list", "./db", "./compaction", "./sstable", "./memtable", "./wal", "./cache"},
		"./db/replica/example": {"./db/replica"},
		"./db/replica":         {"./db/raftlog", "./db"},
		"./db/raftlog":         {"./db"},
		"./db/list":            {"./db"},
		"./db":                 {"./compaction", "./sstable", "./memtable", "./wal", "./cache"},
		"./compaction":         {"./sstable"},
		"./sstable":            {"./cache"},
		"./memtable":           nil,
		"./wal":                nil,
		"./cache":              nil,
	}
	internal := func(pkg string) bool { return strings.Contains(pkg, "/internal/") }
	for _, line := range goList(t, "-f", `{{if .GoFiles}}{{.ImportPath}} {{join .Imports " "}}{{end}}`, "./...") {
		pkg, imports, _ := strings.Cut(line, " ")
		if internal(pkg) {
			continue
		}
		allowed, known := mayImport[pkg]
		if delete(mayImport, pkg); !known {
			t.Errorf("%s is public, and has no place in the layout", pkg)
		}
		for imported := range strings.FieldsSeq(imports) {
			if strings.HasPrefix(imported, "./") && !internal(imported) && !slices.Contains(allowed, imported) {
				t.Errorf("%s imports %s", pkg, imported)
			}
		}
	}
	for pkg := range mayImport {
		t.Errorf("%s is missing", pkg)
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
