// Command dashkv reads, writes, inspects and measures LevelDB databases.
// It takes the command lines of RocksDB's ldb and LevelDB's db_bench.
package main

import (
	"context"
	"errors"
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
	// A closed pipe must give a write error. SIGPIPE would end the process with the database still open.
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
		group("Maintenance", maintenanceCommands()),
		group("Inspection", statsCommands(), inspectCommands()),
		[]*cli.Command{benchCommand(), completionCommand()},
	)
}

// group puts commands under one heading of the help. A command whose usage names no arguments refuses any.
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
	app.Reader = stdin
	app.Writer = out
	app.ErrWriter = stderr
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

const overview = `A database is a directory of pairs, each a key and a value, sorted by key. A write goes
to a log file first, and later into a sorted file called a table.

Flags may go anywhere on the line, and -- ends them.
For a command's flags and an example, run: dashkv help COMMAND`

func newApp() *cli.App {
	app := &cli.App{
		Name:           "dashkv",
		Usage:          "read, write, inspect and measure LevelDB databases",
		UsageText:      "dashkv --db=DIR COMMAND [ARGUMENT...] [FLAG...]",
		Description:    overview,
		Version:        fullVersion(),
		Flags:          globalFlags(),
		Commands:       commands(),
		OnUsageError:   usageError,
		ExitErrHandler: func(*cli.Context, error) {}, // run picks the exit status
	}
	prepare(app.Commands)
	return app
}

// prepare applies the settings that all commands share.
func prepare(cmds []*cli.Command) {
	for _, cmd := range cmds {
		cmd.HideHelpCommand = true // "help" is a legal key
		cmd.OnUsageError = usageError
		prepare(cmd.Subcommands)
	}
}

// usageError keeps urfave/cli from printing help to standard output.
func usageError(_ *cli.Context, err error, _ bool) error { return err }
