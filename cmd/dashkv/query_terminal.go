package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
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

func (s *shell) converse(in io.Reader, fd int) error {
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

// A lastWord says how a line ends, for completing it.
type lastWord struct {
	start int  // of the word that the line ends in, or the line's length after a space
	open  bool // its quote is not closed
}

// splitWords splits a line at spaces. A word that starts with a quote runs to
// the same quote before a space, and has it doubled inside to stand for itself.
// Other quotes and all backslashes are plain, so JSON and \xNN need no care.
func splitWords(line string) (words []string, last lastWord) {
	for at := 0; ; {
		at = len(line) - len(strings.TrimLeft(line[at:], " "))
		last = lastWord{start: at}
		if at == len(line) {
			return words, last
		}
		word, _, _ := strings.Cut(line[at:], " ")
		size := len(word)
		if line[at] == '"' || line[at] == '\'' {
			word, size, last.open = cutQuoted(line[at:])
		}
		words = append(words, word)
		at += size
		if at == len(line) {
			return words, last
		}
	}
}

// cutQuoted reads the quoted word that starts text, and returns how many bytes it took.
func cutQuoted(text string) (word string, size int, open bool) {
	var b strings.Builder
	for i := 1; i < len(text); i++ {
		if text[i] == text[0] {
			if i+1 == len(text) || text[i+1] == ' ' {
				return b.String(), i + 1, false
			}
			if text[i+1] == text[0] {
				i++
			}
		}
		b.WriteByte(text[i])
	}
	return b.String(), len(text), true
}

// quoteWord is the inverse of splitWords for one word. A word that is not whole keeps its quote open.
func quoteWord(word string, whole bool) string {
	if !strings.Contains(word, " ") && !strings.HasPrefix(word, `"`) && !strings.HasPrefix(word, "'") {
		return word
	}
	word = `"` + strings.ReplaceAll(word, `"`, `""`)
	if whole {
		word += `"`
	}
	return word
}

// complete extends the command or key that head ends in, as far as the choices agree.
func (s *shell) complete(head string) (longer string, choices []string) {
	words, last := splitWords(head)
	if last.start == len(head) {
		words = append(words, "")
	}
	typed := words[len(words)-1]
	var greatest string
	switch {
	case len(words) == 1:
		for _, v := range verbs {
			if strings.HasPrefix(v.name, typed) {
				choices = append(choices, v.name)
			}
		}
		slices.Sort(choices)
	case len(words) == 2 && findVerb(words[0]).most > 0:
		choices, greatest = s.keysAfter(typed)
	}
	if len(choices) == 0 {
		return head, nil
	}
	common := commonPrefix(choices[0], cmp.Or(greatest, choices[len(choices)-1]))
	if len(common) < len(typed) {
		return head, choices
	}
	longer = head[:last.start] + quoteWord(common, len(choices) == 1)
	if len(words) == 1 && len(choices) == 1 {
		longer += " "
	}
	return longer, choices
}

// keysAfter returns the first keys that start with typed, and the greatest of them all, as they are typed.
// Completion is only an offer, so an error gives no keys.
func (s *shell) keysAfter(typed string) (keys []string, greatest string) {
	if s.out.hex.Key && typed == "" {
		typed = "0x"
	}
	prefix, err := keyArg(s.c, typed)
	if err != nil {
		return nil, ""
	}
	it := s.d.NewIterator(&db.IterOptions{Prefix: prefix})
	for len(keys) < maxChoices && it.Next() {
		keys = append(keys, s.spell(it.Key()))
	}
	if len(keys) == maxChoices && it.Next() {
		keys = append(keys, "...")
	}
	if it.Last() {
		greatest = s.spell(it.Key())
	}
	if it.Close() != nil {
		return nil, ""
	}
	return keys, greatest
}

// spell returns a key as it is typed. Without --escaped or --hex, that ends before a byte that cannot be.
func (s *shell) spell(key []byte) string {
	key = key[:min(len(key), editorLimit)]
	if i := bytes.IndexFunc(key, isUnsafe); i >= 0 && !s.out.hex.Key && !s.out.escaped {
		key = key[:i]
	}
	p := newPrinter(s.c)
	return string(p.addKey(key).buf)
}

// commonPrefix never ends inside a character.
func commonPrefix(a, b string) string {
	for i, r := range a {
		if !strings.HasPrefix(b[i:], string(r)) {
			return a[:i]
		}
	}
	return a
}
