package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

const (
	// editorLimit is the length in runes at which term.Terminal silently drops what is typed.
	editorLimit = 4096
	// scanPage is how many pairs scan shows unless it is told.
	scanPage = 100
	// maxChoices is how many keys Tab lists.
	maxChoices = 20
)

func (s *shell) runTerminal(in io.Reader, fd int) error {
	editor := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{in, s.out.direct}, "dashkv> ")
	editor.AutoCompleteCallback = func(line string, pos int, key rune) (string, int, bool) {
		if key != '\t' {
			return "", 0, false
		}
		head, choices := s.complete(line[:pos])
		if len(choices) > 1 && head == line[:pos] {
			_, _ = fmt.Fprintln(editor, strings.Join(choices, "  ")) // a terminal that is gone fails the next read
		}
		return head + line[pos:], len(head), true
	}
	for {
		line, err := editLine(editor, fd)
		switch {
		case errors.Is(err, io.EOF): // Ctrl-D or Ctrl-C
			s.out.end()
			return nil
		case err != nil:
			return err
		case utf8.RuneCountInString(line) >= editorLimit:
			err = errors.New("the line is too long to edit and was not run; use put --value_file")
		default:
			err = s.executeTyped(line)
		}
		if err := s.out.Flush(); err != nil {
			return err
		}
		switch {
		case errors.Is(err, errQuit):
			return nil
		case errors.Is(err, errInterrupted):
			return err
		case err != nil && !errors.Is(err, db.ErrNotFound):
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

var errQuit = errors.New("quit")

// executeTyped answers one line from a terminal.
func (s *shell) executeTyped(line string) error {
	words, last := splitWords(line)
	if last.open {
		return errors.New("a quote is never closed")
	}
	if len(words) == 0 {
		return nil
	}
	if err := checkWords(words, "put quotes around a word that holds a space"); err != nil {
		return err
	}
	switch words[0] {
	case "quit", "exit":
		return errQuit
	case "help":
		for _, v := range verbs {
			s.out.printf("%s\n", v.usage())
		}
		s.out.printf("Put quotes around a word that holds a space. Tab completes commands and keys.\n")
		return nil
	case "scan", "count":
		return s.scan(words[0] == "scan", words[1:])
	}
	return s.execute(words)
}

// scan prints or counts the pairs under a prefix.
func (s *shell) scan(prints bool, args []string) (err error) {
	var o db.IterOptions
	if len(args) > 0 {
		o.Prefix, err = keyArg(s.c, args[0])
		if err != nil {
			return err
		}
	}
	limit := uint64(scanPage)
	if len(args) > 1 {
		limit, err = strconv.ParseUint(args[1], 10, 64)
		if err != nil {
			return fmt.Errorf("the limit %q is not a whole number", args[1])
		}
	}
	var n uint64
	for pair, err := range s.d.All(&o) {
		if err := cmp.Or(err, s.out.err(), interrupted(s.c)); err != nil {
			return err
		}
		if prints && n == limit {
			s.out.printf("(more follow; give a longer prefix or a higher limit)\n")
			break
		}
		if prints {
			s.out.addKey(pair.Key).addText(pairio.Arrow).addValue(pair.Value).end()
		}
		n++
	}
	if !prints {
		s.out.printf("%d\n", n)
	}
	return nil
}
