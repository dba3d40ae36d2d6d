// Package pattern matches keys and values, which may be any bytes, against
// globs and regular expressions.
package pattern

import (
	"bytes"
	"errors"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A Pattern is a compiled glob or regular expression. It is not safe for concurrent use.
type Pattern struct {
	Match  func(data []byte) bool
	Prefix []byte // all that matches starts with it
}

// A term is one step of a glob: a star, some exact bytes, or else one character of a set.
type term struct {
	star    bool
	literal []byte
	set     []span
	negated bool
}

type span struct{ low, high rune }

// Glob compiles a pattern that must match the whole of the data. * is any
// bytes, ? is one character, [a-z] and [!a-z] are one of a set, and a backslash
// makes the next character plain. If escaped is set, \xNN is a byte.
func Glob(glob string, escaped bool) (*Pattern, error) {
	s := &globScanner{rest: glob, escaped: escaped}
	var terms []term
	for s.rest != "" && s.err == nil {
		last := len(terms) - 1
		switch {
		case s.accept("*"):
			terms = append(terms, term{star: true})
		case s.accept("?"):
			terms = append(terms, term{negated: true})
		case s.accept("["):
			terms = append(terms, s.set())
		case last >= 0 && terms[last].literal != nil:
			terms[last].literal = append(terms[last].literal, s.character()...)
		default:
			terms = append(terms, term{literal: s.character()})
		}
	}
	if s.err != nil {
		return nil, s.err
	}
	p := &Pattern{Match: func(data []byte) bool { return matchTerms(terms, data) }}
	if len(terms) > 0 {
		p.Prefix = terms[0].literal
	}
	return p, nil
}

type globScanner struct {
	rest    string
	escaped bool
	err     error
}

func (s *globScanner) accept(text string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, text)
	return found
}

// character consumes one plain character, and returns its bytes.
func (s *globScanner) character() []byte {
	if s.escaped && s.accept(`\x`) {
		b, err := strconv.ParseUint(s.rest[:min(2, len(s.rest))], 16, 8)
		if err != nil || len(s.rest) < 2 {
			s.err = errors.New(`\x needs two hex digits`)
			return nil
		}
		s.rest = s.rest[2:]
		return []byte{byte(b)}
	}
	if s.accept(`\`) && s.rest == "" {
		s.err = errors.New(`it ends in a backslash; write \\ for one`)
	}
	_, n := utf8.DecodeRuneInString(s.rest)
	char := []byte(s.rest[:n])
	s.rest = s.rest[n:]
	return char
}

// set consumes what follows an opening bracket. A closing one that comes first is a member.
func (s *globScanner) set() term {
	t := term{negated: s.accept("!") || s.accept("^")}
	for s.err == nil && (len(t.set) == 0 || !s.accept("]")) {
		if s.rest == "" {
			s.err = errors.New(`a [ is never closed; write \[ for a bracket`)
		}
		low, _ := firstCharacter(s.character())
		high := low
		if s.rest != "-" && !strings.HasPrefix(s.rest, "-]") && s.accept("-") {
			high, _ = firstCharacter(s.character())
		}
		if high < low {
			s.err = errors.New("a range in [ ] runs backwards")
		}
		t.set = append(t.set, span{low, high})
	}
	return t
}

// firstCharacter decodes UTF-8. A byte that is not UTF-8 is a character of its own, beyond Unicode.
func firstCharacter(data []byte) (r rune, size int) {
	r, size = utf8.DecodeRune(data)
	if r == utf8.RuneError && size == 1 {
		r = utf8.MaxRune + rune(data[0])
	}
	return r, size
}

// match returns how many bytes at the start of data a term other than a star takes, or zero.
func (t *term) match(data []byte) int {
	if t.literal != nil {
		if bytes.HasPrefix(data, t.literal) {
			return len(t.literal)
		}
		return 0
	}
	r, size := firstCharacter(data)
	if t.negated == slices.ContainsFunc(t.set, func(s span) bool { return s.low <= r && r <= s.high }) {
		return 0
	}
	return size
}

// matchTerms goes back only to the latest star, so its time is never exponential.
func matchTerms(terms []term, data []byte) bool {
	star, starEnd := -1, 0 // the latest star, and where the data that it has taken ends
	for i, at := 0, 0; i < len(terms) || at < len(data); {
		if i < len(terms) && terms[i].star {
			if i == len(terms)-1 {
				return true
			}
			star = i
			starEnd = at
			i++
			continue
		}
		if i < len(terms) {
			if n := terms[i].match(data[at:]); n > 0 {
				i++
				at += n
				continue
			}
		}
		if star < 0 || starEnd == len(data) {
			return false
		}
		step := 1 // exact bytes may start inside what happens to be a character
		if terms[star+1].literal == nil {
			_, step = firstCharacter(data[starEnd:])
		}
		starEnd += step
		i = star + 1
		at = starEnd
	}
	return true
}
