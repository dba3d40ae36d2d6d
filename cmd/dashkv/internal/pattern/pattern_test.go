package pattern

import (
	"bytes"
	"math/rand/v2"
	"path"
	"strings"
	"testing"
)

type example struct {
	pattern, prefix string
	yes, no         []string
}

func (e example) check(t *testing.T, p *Pattern, err error) {
	t.Helper()
	if err != nil || string(p.Prefix) != e.prefix {
		t.Fatalf("%q: got %+v, %v, want the prefix %q", e.pattern, p, err, e.prefix)
	}
	for want, inputs := range map[bool][]string{true: e.yes, false: e.no} {
		for _, input := range inputs {
			if p.Match([]byte(input)) != want {
				t.Errorf("%q on %q: want %v", e.pattern, input, want)
			}
		}
	}
}

func TestGlob(t *testing.T) {
	for _, e := range []example{
		{"user:*", "user:", []string{"user:", "user:a/b\n\xFF"}, []string{"a user:1"}},
		{"*:?", "", []string{"a:é", "::\xFF"}, []string{"a:", "a:bc"}},
		{"*??", "", []string{"éé"}, []string{"é"}},
		{`a\*[]x-][!0-9]`, "a*", []string{"a*]b", "a*-b"}, []string{"ab]b", "a*x1"}},
		{`\xFF*\xA9[\x80-\xFF]`, "\xFF", []string{"\xFFé\x80"}, []string{"ÿé\x80", "\xFF\xA9a"}},
		{strings.Repeat("*a", 40) + "b", "", nil, []string{strings.Repeat("a", 1000)}},
	} {
		p, err := Glob(e.pattern, true)
		e.check(t, p, err)
	}
	for _, bad := range []string{"[", "[a", "[a-", "[]", "[z-a]", `a\`, `\x4`, `\xZZ`} {
		if _, err := Glob(bad, true); err == nil {
			t.Errorf("%q compiled", bad)
		}
	}
}

// Without slashes, a glob means what it does to package path.
func TestGlobAgreesWithPathMatch(t *testing.T) {
	const seed = 1
	rng := rand.New(rand.NewPCG(seed, 0))
	join := func(parts ...string) (s string) {
		for range rng.IntN(6) {
			s += parts[rng.IntN(len(parts))]
		}
		return s
	}
	for range 20_000 {
		glob := join("a", "b", "*", "*", "?", "[ab]", "[^a]", `\*`)
		key := join("a", "b", "c", "*")
		want, _ := path.Match(glob, key)
		p, err := Glob(glob, false)
		if err != nil || p.Match([]byte(key)) != want || want && !bytes.HasPrefix([]byte(key), p.Prefix) {
			t.Fatalf("seed %d: %q on %q: want %v (%v)", seed, glob, key, want, err)
		}
	}
}

func TestRegex(t *testing.T) {
	for _, e := range []example{
		{`^(user):\d+$`, "user:", []string{"user:12"}, []string{"user:x"}},
		{`user`, "", []string{"a user"}, nil},
		{`^ab?`, "a", []string{"a"}, nil},
		{`^a|b`, "", []string{"cb"}, nil},
		{`(?i)^ab`, "", []string{"AB"}, nil},
		{`(?m)^ab`, "", []string{"c\nab"}, nil},
		{`^é.$`, "é", []string{"éé"}, nil},
		{`^a\x{FFFD}`, "a", []string{"a\xFF"}, nil},
		{`^\xFFé..$`, "\xFFé", []string{"\xFFéé"}, []string{"ÿéé"}},
		{`^\\xFF.$`, `\xFF`, []string{`\xFFé`}, nil},
	} {
		p, err := Regex(e.pattern)
		e.check(t, p, err)
	}
}
