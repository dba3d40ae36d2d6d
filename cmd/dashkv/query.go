package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

func queryCommand() *cli.Command {
	return &cli.Command{
		Name: "query", Usage: "read get, put and delete commands from a prompt or a pipe", Action: query,
		Description: example("On a terminal it also has scan and count, and takes quotes. Tab completes, the arrow keys\n"+
			"edit and recall lines, and Ctrl-D ends. From a pipe it stops at the first error or missing key.\n"+
			"It skips a line that it does not understand, and then exits with status 1 at the end.",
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
	s.d, err = openDB(c, s.mode)
	if err != nil {
		return err
	}
	in := &input{ctx: c.Context, r: c.App.Reader}
	if tty, ok := in.r.(*os.File); ok && isTerminal(tty) && s.out.terminal {
		err = s.runTerminal(in, int(tty.Fd()))
	} else {
		err = s.runScript(in)
	}
	return errors.Join(err, s.d.Close())
}

// A verb is the first word of a line.
type verb struct {
	name, args  string
	least, most int  // arguments
	scripted    bool // ldb has it, so a pipe may use it
}

var verbs = []verb{
	{"get", "<key>", 1, 1, true},
	{"put", "<key> <value>", 2, 2, true},
	{"delete", "<key>", 1, 1, true},
	{"scan", "[<prefix> [<limit>]]", 0, 2, false},
	{"count", "[<prefix>]", 0, 1, false},
	{"help", "", 0, 0, true},
	{"quit", "", 0, 0, false},
	{"exit", "", 0, 0, false},
}

func (v verb) usage() string { return strings.TrimSpace(v.name + " " + v.args) }

// findVerb returns the zero verb for an unknown name.
func findVerb(name string) verb {
	for _, v := range verbs {
		if v.name == name {
			return v
		}
	}
	return verb{}
}

// checkWords says why words are no command. spaceAdvice is how to write a word that holds a space.
func checkWords(words []string, spaceAdvice string) error {
	switch v, n := findVerb(words[0]), len(words)-1; {
	case words[0] == "":
		return errors.New("the line does not start with a command")
	case v.name == "":
		var names []string
		for _, v := range verbs {
			names = append(names, v.name)
		}
		return fmt.Errorf(`unknown command %s;%s "help" lists the commands`, pairio.Quote([]byte(words[0])), suggestion("", nearest(words[0], names)))
	case n < v.least:
		return fmt.Errorf("too few words for %s", v.usage())
	case n > v.most && v.name != "help":
		return fmt.Errorf("too many words for %s; %s", v.usage(), spaceAdvice)
	}
	return nil
}

// runScript answers lines in ldb's grammar, where every space ends a word, so a word may be empty.
func (s *shell) runScript(in io.Reader) error {
	lines := pairio.NewLines(in, pairio.LineLimit(s.out.hex, s.out.escaped))
	var skipped int64
	for {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		var reason error
		if err == nil {
			reason, err = s.executeScripted(string(line))
		}
		if err := errors.Join(err, s.out.Flush()); err != nil {
			return fmt.Errorf("stopped at line %d: %w", lines.Number(), err)
		}
		if reason != nil {
			skipped++
			report(s.c.App.ErrWriter, fmt.Sprintf("line %d: %v", lines.Number(), reason))
		}
	}
	if skipped > 0 {
		return fmt.Errorf("did not understand %s; the others were run", plural(skipped, "line"))
	}
	return nil
}

// executeScripted answers one line, or returns the reason why it is not understood.
func (s *shell) executeScripted(line string) (reason, err error) {
	words := strings.SplitN(line, " ", 4)
	reason = checkWords(words, `in a pipe every space ends a word, so add --escaped and write one as \x20`)
	if v := findVerb(words[0]); v.name != "" && !v.scripted {
		reason = fmt.Errorf("query has %s only on a terminal", v.name)
	}
	if reason == nil {
		return nil, s.execute(words)
	}
	s.out.line([]byte("Unknown command " + line))
	if strings.TrimSpace(line) == "" {
		return nil, nil
	}
	return reason, nil
}

// execute answers one of ldb's commands, in ldb's words. checkWords must have passed it.
func (s *shell) execute(words []string) error {
	switch words[0] {
	case "get":
		return s.get(words[1])
	case "put":
		value, err := valueArg(s.c, words[2])
		if err != nil {
			return err
		}
		return s.write(words[1], "Successfully "+strings.Join(words, " "), func(key []byte) error { return s.d.Put(key, value) })
	case "delete":
		return s.write(words[1], "Successfully deleted "+words[1], func(key []byte) error { return remove(s.c, s.d, words[1], key) })
	}
	s.out.printf("get <key>\nput <key> <value>\ndelete <key>\n")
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
		if why := whyAbsent(s.c, s.d, word); why != "" && s.out.Flush() == nil {
			report(s.c.App.ErrWriter, why)
		}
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
		s.d = writer
		s.mode = readWrite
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
