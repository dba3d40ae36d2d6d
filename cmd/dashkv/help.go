package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

// example formats a command's long help: optional prose, then command lines.
func example(prose string, lines ...string) string {
	if prose != "" {
		prose += "\n\n"
	}
	prose += "Example:"
	for _, line := range lines {
		prose += "\n  " + line
	}
	return prose
}

// wantArgs checks that the command got from least to most arguments; a negative most is no limit.
func wantArgs(c *cli.Context, least, most int) error {
	if n := c.NArg(); n < least || most >= 0 && n > most {
		return fmt.Errorf("wrong number of arguments (%d); usage: %s%s", n, usageLine(c), dashHint(c))
	}
	return nil
}

// dashHint returns advice if an argument is a flag typed with one dash, and otherwise "".
func dashHint(c *cli.Context) string {
	program := &cli.Command{Flags: c.App.Flags}
	for _, arg := range c.Args().Slice() {
		word, _, _ := strings.Cut(arg, "=")
		name, dashed := strings.CutPrefix(word, "-")
		if dashed && len(name) > 1 && (findFlag(c.Command, name) != nil || findFlag(program, name) != nil) {
			return "; a flag takes two dashes, as in --" + name
		}
	}
	return ""
}

func usageLine(c *cli.Context) string {
	if c.Command.ArgsUsage == "" {
		return c.Command.HelpName + " [FLAG...]"
	}
	return c.Command.HelpName + " " + c.Command.ArgsUsage
}
