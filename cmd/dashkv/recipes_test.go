//go:build linux || darwin

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// recipeSetups prepare the directory of a recipe, by its heading, with what the page takes for granted.
var recipeSetups = map[string]func(t *testing.T, dir string){}

// A recipe is one section of docs/recipes.md.
type recipe struct {
	heading string
	steps   []recipeStep
}

// A recipeStep is a command after "$ " and the lines below it.
type recipeStep struct{ command, output string }

// TestRecipes runs each recipe in an empty directory, which is also its home.
//
// A command must print what the page shows, on standard output and error
// together, where "..." stands for any text. It must succeed, unless "echo $?"
// follows it. "cat FILE" makes the file if there is none.
func TestRecipes(t *testing.T) {
	if testing.Short() {
		t.Skip("it starts many processes")
	}
	self, err := os.Executable()
	noError(t, err)
	bin := t.TempDir()
	noError(t, os.Symlink(self, filepath.Join(bin, "dashkv")))
	for _, r := range readRecipes(t) {
		t.Run(r.heading, func(t *testing.T) {
			dir := t.TempDir()
			if setup := recipeSetups[r.heading]; setup != nil {
				setup(t, dir)
			}
			r.run(t, dir, bin)
		})
	}
}

func (r recipe) run(t *testing.T, dir, bin string) {
	const showStatus = "echo $?"
	status := 0
	for i, step := range r.steps {
		if name, ok := strings.CutPrefix(step.command, "cat "); ok && !strings.Contains(name, " ") && !exists(filepath.Join(dir, name)) {
			noError(t, os.WriteFile(filepath.Join(dir, name), []byte(step.output), 0o600))
		}
		cmd := exec.CommandContext(t.Context(), "bash", "-o", "pipefail", "-c", fmt.Sprintf("(exit %d); %s", status, step.command))
		cmd.Dir = dir
		cmd.Env = append(os.Environ(), "DASHKV_TEST_MAIN=1", "HOME="+dir, "PATH="+bin+":"+os.Getenv("PATH"))
		out, err := cmd.CombinedOutput()
		status = cmd.ProcessState.ExitCode()
		mayFail := i+1 < len(r.steps) && r.steps[i+1].command == showStatus
		want := "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(step.output), `\.\.\.`, ".*") + "$"
		if err != nil && !mayFail || !regexp.MustCompile(want).Match(out) {
			t.Fatalf("$ %s\ngave error %v and printed:\n%s\nthe page shows:\n%s", step.command, err, out, step.output)
		}
	}
}

// readRecipes fails on a block or a section that it could not run.
func readRecipes(t *testing.T) (recipes []recipe) {
	page, err := os.ReadFile("../../docs/recipes.md")
	noError(t, err)
	for _, section := range strings.Split(string(page), "\n## ")[1:] {
		var r recipe
		r.heading, _, _ = strings.Cut(section, "\n")
		parts := strings.Split(section, "```")
		for i := 1; i < len(parts); i += 2 {
			block, ok := strings.CutPrefix(parts[i], "console\n$ ")
			if !ok {
				t.Fatalf("%s: each block must be a console block that starts with a command", r.heading)
			}
			for step := range strings.SplitSeq(strings.TrimSuffix(block, "\n"), "\n$ ") {
				command, output, _ := strings.Cut(strings.ReplaceAll(step, "\\\n", "")+"\n", "\n")
				r.steps = append(r.steps, recipeStep{command, output})
			}
		}
		if len(r.steps) == 0 {
			t.Fatalf("%s: it has no command", r.heading)
		}
		recipes = append(recipes, r)
	}
	if len(recipes) == 0 {
		t.Fatal("the page has no recipe")
	}
	return recipes
}
