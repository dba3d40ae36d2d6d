package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", Usage: "print a completion script for a shell", ArgsUsage: "bash|zsh|fish", Action: completion,
		Description: example("", "source <(dashkv completion bash)", "dashkv completion fish | source"),
	}
}

// bashCompletion takes the commands, the global flags, and a case arm for each
// command. urfave/cli's own script runs the half-typed line to ask for
// candidates, which after "--" would execute it; this one runs nothing.
const bashCompletion = `_dashkv() {
  local cur=${COMP_WORDS[COMP_CWORD]} word prev= cmd= words='%s' flags='%s'
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [[ $prev == = ]] || case "$cmd $word" in
%s    esac
    prev=$word
  done
  COMPREPLY=()
  [[ $cur == = || $prev == = || $cur == *=* || " $flags " == *" $prev= "* ]] && return
  [[ $cur == -* ]] && words=$flags
  COMPREPLY=($(compgen -W "$words" -- "$cur"))
  [[ ${COMPREPLY[*]} == *= && -z $ZSH_VERSION ]] && compopt -o nospace 2>/dev/null
  return 0
}
complete -o default -F _dashkv dashkv
`

func completion(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	switch shell := c.Args().First(); shell {
	case "fish":
		script, err := c.App.ToFishCompletion()
		stdout(c).printf("%s", script)
		return err
	case "zsh":
		stdout(c).printf("autoload -U +X compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit\n")
		fallthrough
	case "bash":
		stdout(c).printf(bashCompletion, strings.Join(commandNames(c.App.Commands), " "), flagWords(c.App.Flags), bashArms("", c.App.Commands))
		return nil
	default:
		return fmt.Errorf("no completion for %q; use bash, zsh or fish", shell)
	}
}

func bashArms(parent string, cmds []*cli.Command) (arms string) {
	for _, cmd := range cmds {
		if cmd.Name != "help" { // any command may follow it
			arms += fmt.Sprintf("      '%s %s') cmd=%[2]s words='%s' flags+=' %s' ;;\n",
				parent, cmd.Name, strings.Join(commandNames(cmd.Subcommands), " "), flagWords(cmd.Flags))
			arms += bashArms(cmd.Name, cmd.Subcommands)
		}
	}
	return arms
}

func flagWords(flags []cli.Flag) string {
	var words []string
	for _, f := range flags {
		word := "--" + f.Names()[0]
		if f, ok := f.(cli.DocGenerationFlag); ok && f.TakesValue() {
			word += "="
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}
