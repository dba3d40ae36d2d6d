package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"strings"

	"github.com/urfave/cli/v2"
)

// report prints a message on standard error. Messages may quote a file's bytes, so they are escaped.
func report(stderr io.Writer, message string) {
	var text []byte
	if isTerminal(stderr) {
		text = append(text, eraseLine...) // progress may be showing
	}
	text = append(text, "dashkv: "...)
	for line := range strings.SplitSeq(message, "\n") {
		text = append(appendEscaped(text, []byte(line)), '\n')
	}
	_, _ = stderr.Write(text) // there is nowhere left to report a failure
}

// flagWording rewrites the advice in the library's errors, which is for programs, in terms of flags and commands.
var flagWording = strings.NewReplacer(
	"invalid option Compression:", "--compression_type:",
	"set Options.Comparer to match, or dump its pairs", "leave out --ignore_comparator, or dump its pairs",
	"set Options.Comparer to match, or read it in byte order with Options.IgnoreComparer or --ignore_comparator",
	"it cannot be changed, but --ignore_comparator reads it in byte order",
	"move it away, or set Options.Comparer to match", "move it away if it is a stray; the command line repairs only databases in byte order",
	"set Options.Comparer to match", "the command line repairs only databases in byte order",
	"it takes neither ReadOnly nor IgnoreComparer", "leave out --ignore_comparator",
	"run `dashkv upgrade` or call Upgrade", `run "dashkv upgrade"`,
	"close it, or open read-only", "stop that program first; commands that only read work beside it",
	"--force or ReplaceBackup: "+fs.ErrExist.Error(), "--force",
	"list: node size ", "--node_size=",
	"list: compress depth ", "--compress_depth=",
	"less than db.MaxValueSize", "less than that of a value",
)

const eraseLine = "\r\x1b[K"

func warnf(c *cli.Context, format string, args ...any) {
	report(c.App.ErrWriter, "warning: "+fmt.Sprintf(format, args...))
}

// warnings is a slog.Handler that prints the library's warnings like the command's own.
type warnings struct {
	stderr io.Writer
	attrs  string
}

func newLogger(stderr io.Writer) *slog.Logger { return slog.New(warnings{stderr: stderr}) }

func (warnings) Enabled(_ context.Context, l slog.Level) bool { return l >= slog.LevelWarn }
func (w warnings) WithGroup(string) slog.Handler              { return w }

func (w warnings) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, a := range attrs {
		w.attrs += " " + a.String()
	}
	return w
}

func (w warnings) Handle(_ context.Context, r slog.Record) error {
	for a := range r.Attrs {
		w.attrs += " " + a.String()
	}
	report(w.stderr, "warning: "+r.Message+w.attrs)
	return nil
}

func warner(c *cli.Context) func(error) { return func(err error) { warnf(c, "%v", err) } }
