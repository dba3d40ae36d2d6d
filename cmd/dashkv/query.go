package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

func queryCommand() *cli.Command {
	return &cli.Command{
		Name: "query", Usage: "run get, put and delete, one on each line", Action: query,
		Description: example("On a terminal the arrow keys edit and recall lines, and Ctrl-D ends.\n"+
			"From a pipe it stops at the first error or missing key, as ldb does.",
			"dashkv --db=DIR query", `printf 'put a 1\nget a\n' | dashkv --db=DIR query`),
		Flags: []cli.Flag{createFlag()},
	}
}

// A shell answers query's lines. It reads without the lock until the first
// write, so that it can look into a database that another program has open.
type shell struct {
	c    *cli.Context
	out  *printer
	d    *db.DB
	mode access
}

func query(c *cli.Context) (err error) {
	s := &shell{c: c, out: newPrinter(c)}
	if c.Bool("create_if_missing") {
		s.mode = readWrite
	}
	if s.d, err = openDB(c, s.mode); err != nil {
		return err
	}
	in := &input{ctx: c.Context, r: c.App.Reader}
	if tty, ok := in.r.(*os.File); ok && isTerminal(tty) && s.out.terminal {
		err = s.converse(in, int(tty.Fd()))
	} else {
		err = s.script(in)
	}
	return errors.Join(err, s.d.Close())
}

func (s *shell) script(in io.Reader) error {
	lines := pairio.NewLines(in, maxLine)
	for {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = s.execute(string(line))
		}
		if err = errors.Join(err, s.out.Flush()); err != nil {
			return fmt.Errorf("stopped at line %d: %w", lines.Number(), err)
		}
	}
}

// editorLimit is the length in runes at which term.Terminal silently drops what is typed.
const editorLimit = 4096

func (s *shell) converse(in io.Reader, fd int) error {
	editor := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{in, s.out.direct}, "dashkv> ")
	for {
		line, err := editLine(editor, fd)
		switch {
		case errors.Is(err, io.EOF): // Ctrl-D or Ctrl-C
			s.out.end()
			return nil
		case err != nil:
			return err
		case line == "quit" || line == "exit":
			return nil
		case utf8.RuneCountInString(line) >= editorLimit:
			err = errors.New("the line is too long to edit and was not run; use put --value_file")
		case line != "":
			err = s.execute(line)
		}
		if err := s.out.Flush(); err != nil {
			return err
		}
		if err != nil && !errors.Is(err, db.ErrNotFound) {
			report(s.c.App.ErrWriter, err.Error())
		}
	}
}

// editLine reads one line. The terminal is raw only meanwhile.
func editLine(editor *term.Terminal, fd int) (string, error) {
	if width, height, err := term.GetSize(fd); err == nil && width > 0 {
		if err := editor.SetSize(width, height); err != nil {
			return "", err
		}
	}
	state, err := term.MakeRaw(fd)
	if err != nil {
		return "", err
	}
	line, err := editor.ReadLine()
	return line, errors.Join(err, term.Restore(fd, state))
}

// execute answers one line in ldb's words. Every space ends a word, so a word may be empty.
func (s *shell) execute(line string) error {
	switch words := strings.SplitN(line, " ", 4); {
	case words[0] == "help":
		s.out.printf("get <key>\nput <key> <value>\ndelete <key>\n")
	case words[0] == "get" && len(words) == 2:
		return s.get(words[1])
	case words[0] == "put" && len(words) == 3:
		value, err := valueArg(s.c, words[2])
		if err != nil {
			return err
		}
		return s.write(words[1], "Successfully "+line, func(key []byte) error { return s.d.Put(key, value) })
	case words[0] == "delete" && len(words) == 2:
		return s.write(words[1], "Successfully deleted "+words[1], func(key []byte) error { return s.d.Delete(key) })
	default:
		s.out.line([]byte("Unknown command " + line))
	}
	return nil
}

func (s *shell) get(word string) error {
	key, err := keyArg(s.c, word)
	if err != nil {
		return err
	}
	value, err := s.d.Get(key)
	if errors.Is(err, db.ErrNotFound) {
		s.out.line([]byte("Not found " + word))
	} else if err == nil {
		s.out.addKey(key).addText(pairio.Arrow).addValue(value).end()
	}
	return err
}

func (s *shell) write(word, reply string, apply func(key []byte) error) error {
	key, err := keyArg(s.c, word)
	if err != nil {
		return err
	}
	if s.mode == readOnly {
		writer, err := openDB(s.c, readWrite)
		if err != nil {
			return err
		}
		reader := s.d
		s.d, s.mode = writer, readWrite
		if err := reader.Close(); err != nil {
			return err
		}
	}
	if err := apply(key); err != nil {
		return err
	}
	s.out.line([]byte(reply))
	return nil
}
