package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"syscall"
	"unicode"
	"unicode/utf8"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"
)

// output is buffered standard output. Its first write error sticks and run
// reports it, so only a loop that should stop early needs to check.
type output struct {
	*bufio.Writer
	direct   io.Writer // beneath the buffer
	terminal bool
	file     bool // a regular file: what is printed will not reach the terminal, even through a pager
}

func newOutput(w io.Writer) *output {
	_, file := fileSize(w)
	return &output{bufio.NewWriterSize(w, 64<<10), w, isTerminal(w), file}
}

func stdout(c *cli.Context) *output { return c.App.Writer.(*output) }

func (o *output) printf(format string, args ...any) { _, _ = fmt.Fprintf(o, format, args...) }

// err returns the first write error.
func (o *output) err() error {
	_, err := o.Write(nil)
	return err
}

// appendData appends stored bytes: as they are, but escaped for a terminal.
func (o *output) appendData(dst, data []byte) []byte {
	if o.terminal {
		return appendEscaped(dst, data)
	}
	return append(dst, data...)
}

// line prints stored bytes and a newline.
func (o *output) line(data []byte) {
	_, _ = o.Write(append(o.appendData(o.AvailableBuffer(), data), '\n'))
}

// appendEscaped writes as \xNN every byte that a terminal would obey or could not show.
func appendEscaped(dst, data []byte) []byte {
	for len(data) > 0 {
		r, n := utf8.DecodeRune(data)
		if isUnsafe(r) {
			for _, b := range data[:n] {
				dst = fmt.Appendf(dst, `\x%02X`, b)
			}
		} else {
			dst = append(dst, data[:n]...)
		}
		data = data[n:]
	}
	return dst
}

func isUnsafe(r rune) bool {
	return unicode.IsControl(r) || r == utf8.RuneError || r >= utf8.RuneSelf && unicode.Is(unicode.Bidi_Control, r)
}

func needsEscape(data []byte) bool { return bytes.ContainsFunc(data, isUnsafe) }

// fileSize returns the size of a standard stream that is a regular file.
func fileSize(stream any) (size int64, ok bool) {
	if f, ok := stream.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size(), true
		}
	}
	return 0, false
}

// isTerminal reports whether a standard stream is a terminal.
func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

func isClosedPipe(err error) bool {
	const brokenPipe, noData = syscall.Errno(109), syscall.Errno(232) // Windows's two
	return errors.Is(err, syscall.EPIPE) ||
		runtime.GOOS == "windows" && (errors.Is(err, brokenPipe) || errors.Is(err, noData))
}
