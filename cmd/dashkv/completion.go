package main

import (
	"embed"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/bench"
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", Usage: "print a completion script for a shell", ArgsUsage: "bash|zsh|fish", Action: completion,
		Description: example("", "source <(dashkv completion bash)", "source <(dashkv completion zsh)", "dashkv completion fish | source"),
	}
}

// Each script holds a table of all that it can offer. urfave/cli's own scripts run
// the half-typed line to ask for candidates, which after "--" would execute it.
//
//go:embed shells
var scripts embed.FS

func completion(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	shell := c.Args().First()
	if !slices.Contains(strings.Split(c.Command.ArgsUsage, "|"), shell) {
		return fmt.Errorf("no completion for %q; use bash, zsh or fish", shell)
	}
	text, err := scripts.ReadFile("shells/" + shell + ".tmpl")
	if err != nil {
		return err
	}
	script, err := template.New(shell).Funcs(template.FuncMap{"quote": quoters[shell]}).
		Parse(strings.ReplaceAll(string(text), "\r", "")) // a checkout on Windows may add them
	if err != nil {
		return err
	}
	root := &cli.Command{Flags: c.App.Flags, Subcommands: c.App.Commands}
	return script.Execute(stdout(c), places("", root))
}

var quoters = map[string]func(string) string{
	"bash": posixQuote,
	"zsh":  posixQuote,
	"fish": func(s string) string { return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(s) + "'" },
}

func posixQuote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }

// A place is the command that a line has named so far.
type place struct {
	Path     string // such as "/bench/sweep"; empty before any command
	Commands []candidate
	Flags    []candidate // its own; those of its parents apply too
	Offer    offer       // for its first argument
}

type candidate struct {
	Name, About string
	Offer       offer // for a flag's value; empty if it takes none
}

// An offer is "text" for no candidates, "files", "dirs", or else "one" or
// "several" and then the words. Several are joined by commas.
type offer string

func words(kind string, all ...string) offer { return offer(kind + " " + strings.Join(all, " ")) }

func places(path string, cmd *cli.Command) []place {
	p := place{Path: path, Offer: argumentOffer(cmd)}
	for _, f := range cmd.Flags {
		if f, ok := f.(cli.DocGenerationFlag); ok {
			p.Flags = append(p.Flags, candidate{f.Names()[0], strings.ReplaceAll(f.GetUsage(), "`", ""), flagOffer(f)})
		}
	}
	var below []place
	for _, sub := range cmd.Subcommands {
		p.Commands = append(p.Commands, candidate{Name: sub.Name, About: sub.Usage})
		if sub.Name != "help" { // any command may follow it
			below = append(below, places(path+"/"+sub.Name, sub)...)
		}
	}
	return append([]place{p}, below...)
}

func argumentOffer(cmd *cli.Command) offer {
	first, _, _ := strings.Cut(strings.Trim(cmd.ArgsUsage, "[]"), " ")
	switch {
	case cmd.Name == "get_property":
		return words("one", propertyNames()...)
	case strings.Contains(first, "|"):
		return words("one", strings.Split(first, "|")...)
	case strings.HasSuffix(first, "FILE"):
		return "files"
	case strings.HasSuffix(first, "DIR"):
		return "dirs"
	}
	return "text"
}

var commonEncodings = strings.Fields(`utf-8 utf-16le utf-16be windows-1250 windows-1251 windows-1252 windows-1253 windows-1254
	windows-1255 windows-1256 windows-1257 iso-8859-1 iso-8859-2 iso-8859-15 macintosh koi8-r shift_jis euc-jp euc-kr gbk gb18030 big5`)

// choicesInHelp finds a list such as ": no, snappy or zstd".
var choicesInHelp = regexp.MustCompile(`: ((?:[a-z][\w-]*, )*[a-z][\w-]* or [a-z][\w-]*)(?:;|$)`)

// flagOffer takes the candidates from a flag's help, so that the two cannot disagree.
func flagOffer(f cli.DocGenerationFlag) offer {
	help := f.GetUsage()
	choices := choicesInHelp.FindStringSubmatch(help)
	switch {
	case !f.TakesValue():
		return ""
	case f.Names()[0] == "benchmarks":
		var names []string
		for _, w := range bench.Workloads() {
			names = append(names, w.Name)
		}
		return words("several", names...)
	case f.Names()[0] == "encoding":
		return words("one", commonEncodings...)
	case choices != nil:
		return words("one", strings.Fields(strings.NewReplacer(",", "", " or ", " ").Replace(choices[1]))...)
	case strings.Contains(help, "`FILE`"):
		return "files"
	case strings.Contains(help, "`DIR`"):
		return "dirs"
	}
	return "text"
}
