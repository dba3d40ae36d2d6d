package main

import (
	"slices"
	"testing"
)

func TestQuerySaysWhyItDoesNotUnderstand(t *testing.T) {
	f := newFixture(t, "a", "1")
	r := f.pipe("gte a\nput a\n\nput a b c\ncount\nget a\n", "query")
	r.check(t, 1, `line 1: unknown command "gte"; did you mean get?`, "line 2: too few words for put <key> <value>",
		"line 4: too many words", "line 5: query has count only on a terminal", "did not understand 4 lines")
	if want := "Unknown command gte a\nUnknown command put a\nUnknown command \nUnknown command put a b c\nUnknown command count\na ==> 1\n"; r.stdout != want {
		t.Errorf("got %q", r.stdout)
	}
	f.pipe("\nget a\n", "query").check(t, 0)
}

func TestSplitWords(t *testing.T) {
	for line, want := range map[string][]string{
		`  put  a b `:            {"put", "a", "b"},
		`"a b" '' 'it''s "x"'`:   {"a b", "", `it's "x"`},
		`it's {"a":"\x00"} "\x"`: {"it's", `{"a":"\x00"}`, `\x`},
		`'it's so'`:              {"it's so"},
	} {
		got, last := splitWords(line)
		if !slices.Equal(got, want) || last.open {
			t.Errorf("%s: got %q, %+v", line, got, last)
		}
	}
	for _, word := range []string{`a" b`, `"`, `'a'`, `a "`, " "} {
		for _, whole := range []bool{true, false} {
			if got, last := splitWords(quoteWord(word, whole)); !slices.Equal(got, []string{word}) || last.open == whole {
				t.Errorf("%s reads back as %q, %+v", quoteWord(word, whole), got, last)
			}
		}
	}
}
