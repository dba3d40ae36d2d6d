package main

import (
	"fmt"
	"os"
	"os/user"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// isPathFlag reports whether a flag's help calls its value DIR or FILE.
func isPathFlag(f cli.Flag) bool {
	doc, ok := f.(cli.DocGenerationFlag)
	return ok && slices.ContainsFunc([]string{"`DIR`", "`FILE`"}, func(word string) bool { return strings.Contains(doc.GetUsage(), word) })
}

// expandHome replaces a leading ~ or ~user, which shells leave alone in --flag=~/x.
// A path that exists as it is written keeps its meaning, as it may hold data.
func expandHome(app *cli.App, path string) (string, error) {
	name, ok := strings.CutPrefix(path, "~")
	if !ok {
		return path, nil
	}
	rest := ""
	if i := strings.IndexAny(name, "/"+string(os.PathSeparator)); i >= 0 {
		name, rest = name[:i], name[i:]
	}
	home, err := os.UserHomeDir()
	if name != "" {
		u, lookupErr := user.Lookup(name)
		if lookupErr != nil {
			return path, nil // an ordinary name, as it is to a shell
		}
		home = u.HomeDir
		err = nil
	}
	if exists(path) {
		report(app.ErrWriter, fmt.Sprintf("warning: using ./%s, which exists, and not the home directory; move it, or write ./%[1]s", path))
		return path, nil
	}
	if err != nil {
		return "", fmt.Errorf("cannot expand %s: %w; write the whole path", path, err)
	}
	return home + rest, nil
}
