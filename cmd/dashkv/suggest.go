package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

// otherWords are what other tools call dashkv's commands and flags.
var otherWords = map[string]string{
	"set": "put", "del": "delete", "rm": "delete", "remove": "delete", "ls": "scan", "keys": "scan",
	"import": "load", "export": "dump", "limit": "max_keys", "start": "from", "end": "to", "dir": "db",
}

// suggestCommand returns words such as " did you mean get?", or "" if no command is near.
func suggestCommand(typed string, cmds []*cli.Command) string {
	return suggestion("", nearest(typed, append(commandNames(cmds), "help")))
}

// suggestFlag is suggestCommand for the flags of a command and its parents.
func suggestFlag(typed string, path []*cli.Command) string {
	names := []string{"help", "version"}
	for _, cmd := range path {
		for _, f := range cmd.Flags {
			names = append(names, f.Names()[0])
		}
	}
	return suggestion("--", nearest(typed, names))
}

func suggestion(dashes string, names []string) string {
	if len(names) == 0 {
		return ""
	}
	return " did you mean " + dashes + strings.Join(names, " or "+dashes) + "?"
}

// nearest returns up to three of the names that are the fewest typos away from typed.
func nearest(typed string, names []string) (best []string) {
	if name, ok := otherWords[typed]; ok && slices.Contains(names, name) {
		return []string{name}
	}
	plain := strings.NewReplacer("-", "", "_", "")
	typed = plain.Replace(strings.ToLower(typed))
	fewest := len(typed) / 3
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		switch n := typos(typed, plain.Replace(name)); {
		case n < fewest:
			best = []string{name}
			fewest = n
		case n == fewest:
			best = append(best, name)
		}
	}
	return best[:min(len(best), 3)]
}

// typos is the edit distance, except that swapping two neighbours or stopping early counts as one.
func typos(typed, name string) int {
	n := smetrics.WagnerFischer(typed, name, 1, 1, 1)
	if len(typed) >= 3 && strings.HasPrefix(name, typed) {
		return min(n, 1)
	}
	for i := 1; i < len(typed) && len(typed) == len(name); i++ {
		if typed[:i-1]+typed[i:i+1]+typed[i-1:i]+typed[i+1:] == name {
			return min(n, 1)
		}
	}
	return n
}
