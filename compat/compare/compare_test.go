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

const (
	goleveldb = "github.com/syndtr/goleveldb"
	dashkv    = "github.com/dashkv/dashkv"
)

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

// moveOver makes a program that uses goleveldb. By the commands in the manual it
// moves the program to the drop-in and back, and builds it each time.
func moveOver(t *testing.T) (original, dropIn string) {
	home := t.TempDir()
	must(t, os.CopyFS(home, os.DirFS("transcript")))
	for _, name := range []string{"go.mod", "go.sum"} {
		must(t, os.WriteFile(filepath.Join(home, name), []byte(read(t, name)), 0o644))
	}
	run(t, home, "go", "mod", "edit", "-module", "example.com/program")
	original, dropIn = filepath.Join(home, "original"), filepath.Join(home, "drop-in")

	checkout, err := filepath.Abs("../..")
	must(t, err)
	blocks := strings.Split(read(t, "../../docs/goleveldb.md"), "```sh\n")[1:]
	follow := func(block, program string) {
		commands, _, _ := strings.Cut(block, "```")
		run(t, home, "sh", "-ec", strings.ReplaceAll(commands, "/path/to/dashkv", "'"+checkout+"'"))
		run(t, home, "go", "build", "-o", program)
	}

	follow(blocks[0], dropIn)
	compiled := run(t, home, "go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", dashkv+"/db")
	for line := range strings.Lines(read(t, filepath.Join(home, "go.mod"))) {
		module, _, _ := strings.Cut(strings.TrimSpace(strings.TrimPrefix(line, "require")), " ")
		if strings.Contains(module, "/") && module != goleveldb && !strings.Contains(compiled, module+"\n") {
			t.Errorf("go.mod has gained %s, which package db does not compile", module)
		}
	}

	follow(blocks[1], original)
	if !strings.Contains(read(t, dropIn), dashkv) || strings.Contains(read(t, original), dashkv) {
		t.Fatal("the two builds are not one of each")
	}
	return original, dropIn
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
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
