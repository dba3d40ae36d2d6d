// Package compare holds the drop-in against the real goleveldb. The two share an
// import path, so they meet only as two builds of one program.
package compare

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var seeds = flag.Int("seeds", 4, "how many seeds to try")

const goleveldb = "github.com/syndtr/goleveldb"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run returns what a program prints.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &complaints)
	}
	return string(out)
}

func same(t *testing.T, what, got, want string) {
	t.Helper()
	g, w := strings.Split(got, "\n"), strings.Split(want, "\n")
	if len(w) < 100 {
		t.Fatalf("%s: goleveldb printed only %q", what, want)
	}
	for i := range min(len(g), len(w)) {
		if g[i] != w[i] {
			t.Errorf("%s, line %d, after\n%s\n  drop-in: %s\ngoleveldb: %s", what, i+1, strings.Join(w[max(i-8, 0):i], "\n"), g[i], w[i])
			return
		}
	}
	if len(g) != len(w) {
		t.Errorf("%s: %d lines, and goleveldb's has %d", what, len(g), len(w))
	}
}

// moveOver makes a program that uses goleveldb, builds it, moves it over by the
// commands in the manual, and builds it again.
func moveOver(t *testing.T) (original, dropIn string) {
	home := t.TempDir()
	must(t, os.CopyFS(home, os.DirFS("transcript")))
	for _, name := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(name)
		must(t, err)
		must(t, os.WriteFile(filepath.Join(home, name), text, 0o644))
	}
	run(t, home, "go", "mod", "edit", "-module", "example.com/program")
	original, dropIn = filepath.Join(home, "original"), filepath.Join(home, "drop-in")
	run(t, home, "go", "build", "-o", original)

	checkout, err := filepath.Abs("../..")
	must(t, err)
	page, err := os.ReadFile(filepath.Join(checkout, "docs", "goleveldb.md"))
	must(t, err)
	_, commands, _ := strings.Cut(string(page), "```sh\n")
	commands, _, _ = strings.Cut(commands, "```")
	run(t, home, "sh", "-ec", strings.ReplaceAll(commands, "/path/to/dashkv", "'"+checkout+"'"))
	run(t, home, "go", "build", "-o", dropIn)

	compiled := run(t, home, "go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", "github.com/dashkv/dashkv/db")
	text, err := os.ReadFile(filepath.Join(home, "go.mod"))
	must(t, err)
	for line := range strings.Lines(string(text)) {
		module, _, _ := strings.Cut(strings.TrimSpace(strings.TrimPrefix(line, "require")), " ")
		if strings.Contains(module, "/") && module != goleveldb && !strings.Contains(compiled, module+"\n") {
			t.Errorf("go.mod has gained %s, which package db does not compile", module)
		}
	}
	return original, dropIn
}

func TestTranscripts(t *testing.T) {
	original, dropIn := moveOver(t)
	for seed := 1; seed <= *seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			// play runs the programs in turn on one directory.
			play := func(part string, programs ...string) (text string) {
				dir := t.TempDir()
				for turn, program := range programs {
					text += run(t, dir, program, part, fmt.Sprint(10*seed+turn), dir)
				}
				return text
			}
			for _, part := range []string{"tools", "misuse", "memory"} {
				same(t, part, play(part, dropIn), play(part, original))
			}
			same(t, "mirrored", play("mirrored", dropIn), play("bytewise", original))
			same(t, "taking turns", play("bytewise", dropIn, original, dropIn), play("bytewise", original, original, original))
		})
	}
}
