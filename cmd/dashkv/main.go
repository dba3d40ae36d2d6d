// Command dashkv reads, writes, inspects and measures LevelDB databases.
// It takes the command lines of RocksDB's ldb and LevelDB's db_bench.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"
)

// Exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE.
const (
	exitFailed      = 1
	exitInterrupted = 130
	exitClosedPipe  = 141
)

func main() {
	// A closed pipe must be a write error and not death, so that the database is closed.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// The help must not offer -h, which is an ordinary key to a command that takes one.
func init() { cli.HelpFlag = boolFlag("help", "show help") }

func commands() []*cli.Command {
	return slices.Concat(
		group("Data", dataCommands(), []*cli.Command{deleteRangeCommand()}, scanCommands(), []*cli.Command{loadCommand(), diffCommand(), queryCommand()}),
		group("Expiry", expiryCommands()),
		group("Lists", listCommands(), []*cli.Command{listsCommand()}),
		group("Maintenance", adminCommands(), recoveryCommands()),
		group("Inspection", statsCommands(), inspectCommands()),
		[]*cli.Command{benchCommand(), completionCommand()},
	)
}

// group lists commands under one heading of the help. One that names no arguments takes none.
func group(heading string, lists ...[]*cli.Command) []*cli.Command {
	cmds := slices.Concat(lists...)
	for _, cmd := range cmds {
		cmd.Category = heading
		if cmd.ArgsUsage == "" {
			cmd.Before = func(c *cli.Context) error { return wantArgs(c, 0, 0) }
		}
	}
	return cmds
}

// run runs one command line and returns its exit status. Cancelling ctx interrupts it.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	out := newOutput(stdout)
	app := newApp()
	app.Reader, app.Writer, app.ErrWriter = stdin, out, stderr
	line, err := parseLine(app, args)
	if err == nil {
		args, err = line.arrange(app)
	}
	if err == nil {
		err = app.RunContext(ctx, args)
	}
	if flushErr := out.Flush(); err == nil {
		err = flushErr
	}
	if err == nil {
		return 0
	}
	if errors.Is(err, errDifferent) {
		return exitDifferent
	}
	if isClosedPipe(err) {
		return exitClosedPipe
	}
	report(stderr, flagWording.Replace(err.Error()))
	if ctx.Err() != nil {
		return exitInterrupted
	}
	if line.command().Name == "diff" {
		return exitTrouble
	}
	return exitFailed
}

func newApp() *cli.App {
	app := &cli.App{
		Name:           "dashkv",
		Usage:          "read, write, inspect and measure LevelDB databases",
		UsageText:      "dashkv --db=DIR COMMAND [ARGUMENT...] [FLAG...]",
		Description:    "Flags go anywhere on the line, and -- ends them. For an example, run: dashkv help COMMAND",
		Version:        fullVersion(),
		Flags:          globalFlags(),
		Commands:       commands(),
		OnUsageError:   usageError,
		ExitErrHandler: func(*cli.Context, error) {}, // run picks the exit status
	}
	prepare(app.Commands)
	return app
}

// prepare gives every command the same manners.
func prepare(cmds []*cli.Command) {
	for _, cmd := range cmds {
		cmd.HideHelpCommand = true // "help" is a legal key
		cmd.OnUsageError = usageError
		prepare(cmd.Subcommands)
	}
}

// usageError keeps urfave/cli from printing help to standard output.
func usageError(_ *cli.Context, err error, _ bool) error { return err }

// errInterrupted is how long work ends after Ctrl-C.
var errInterrupted = errors.New("interrupted")

// interrupted returns errInterrupted once the user has asked to stop. It is cheap enough for every pair.
func interrupted(c *cli.Context) error {
	if c.Err() != nil {
		return errInterrupted
	}
	return nil
}

// wantArgs checks that the command got from least to most arguments; a negative most is no limit.
func wantArgs(c *cli.Context, least, most int) error {
	if n := c.NArg(); n < least || most >= 0 && n > most {
		return fmt.Errorf("wrong number of arguments (%d); usage: %s", n, usageLine(c))
	}
	return nil
}

func usageLine(c *cli.Context) string {
	if c.Command.ArgsUsage == "" {
		return c.Command.HelpName + " [FLAG...]"
	}
	return c.Command.HelpName + " " + c.Command.ArgsUsage
}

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
