//go:build unix

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The program in docs/goleveldb.md takes over a goleveldb directory, prints
// what the page says, and hands the directory back.
func TestTheManualsExample(t *testing.T) {
	page, err := os.ReadFile("../../docs/goleveldb.md")
	must(t, err)
	block := func(language string) string {
		_, rest, _ := strings.Cut(string(page), "```"+language+"\n")
		text, _, _ := strings.Cut(rest, "```")
		return text
	}
	home := t.TempDir()
	source := filepath.Join(home, "main.go")
	program := filepath.Join(home, "example")
	dir := filepath.Join(home, "data")
	must(t, os.WriteFile(source, []byte(block("go")), 0o644))
	if out, err := exec.Command("go", "build", "-o", program, source).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	m := newModel(t)
	r := open(t, goleveldb, dir, create)
	m.write(r, "write", 500)
	m.apply(r, "write", "user:0", "=Charles")
	r.close()
	run := exec.Command(program)
	run.Dir = home
	if out, err := run.CombinedOutput(); err != nil || string(out) != block("text") {
		t.Fatalf("%v\n%s", err, out)
	}
	m.values["user:0"] = ""
	m.values["user:1"] = "=Ada"
	m.checkIn(dir, nil, goleveldb)
}
