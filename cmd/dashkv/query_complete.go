package main

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/dashkv/dashkv/db"
)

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
		choices, greatest = s.keysWithPrefix(typed)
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

// keysWithPrefix returns the first keys that start with typed, and the greatest of them all, as they are typed.
// Completion is only an offer, so an error gives no keys.
func (s *shell) keysWithPrefix(typed string) (keys []string, greatest string) {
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
