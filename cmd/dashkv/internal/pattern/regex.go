package pattern

import (
	"regexp"
	"regexp/syntax"
	"unicode/utf8"
)

// highByte finds an escape from \x80 to \xFF whose backslash is not itself escaped.
var highByte = regexp.MustCompile(`(^|[^\\])(\\\\)*\\x[89a-fA-F]`)

// Regex compiles a regular expression in Go's syntax, which may match anywhere
// in the data. It works on UTF-8 characters, unless it names a byte from \x80
// to \xFF: then it works on bytes, as package regexp alone cannot.
func Regex(expr string) (*Pattern, error) {
	bytewise := highByte.MatchString(expr)
	if bytewise {
		expr = string(widen(nil, []byte(expr)))
	}
	re, err := regexp.Compile(expr)
	if err != nil {
		return nil, err
	}
	tree, err := syntax.Parse(expr, syntax.Perl)
	if err != nil {
		return nil, err
	}
	p := &Pattern{Match: re.Match}
	for _, r := range anchoredLiteral(tree) {
		if r == utf8.RuneError { // it also matches any byte that is not UTF-8
			break
		}
		if bytewise {
			p.Prefix = append(p.Prefix, byte(r))
		} else {
			p.Prefix = utf8.AppendRune(p.Prefix, r)
		}
	}
	if bytewise {
		var wide []byte
		p.Match = func(data []byte) bool {
			wide = widen(wide[:0], data)
			return re.Match(wide)
		}
	}
	return p, nil
}

// widen appends each byte of data as the character with that number.
func widen(dst, data []byte) []byte {
	for _, b := range data {
		dst = utf8.AppendRune(dst, rune(b))
	}
	return dst
}

// anchoredLiteral returns the exact text that follows a leading ^.
func anchoredLiteral(re *syntax.Regexp) (literal []rune) {
	steps := flatten(re)
	if len(steps) == 0 || steps[0].Op != syntax.OpBeginText {
		return nil
	}
	for _, step := range steps[1:] {
		if step.Op != syntax.OpLiteral || step.Flags&syntax.FoldCase != 0 {
			break
		}
		literal = append(literal, step.Rune...)
	}
	return literal
}

// flatten returns what re matches one after another, looking into groups.
func flatten(re *syntax.Regexp) (steps []*syntax.Regexp) {
	if re.Op != syntax.OpConcat && re.Op != syntax.OpCapture {
		return []*syntax.Regexp{re}
	}
	for _, sub := range re.Sub {
		steps = append(steps, flatten(sub)...)
	}
	return steps
}
