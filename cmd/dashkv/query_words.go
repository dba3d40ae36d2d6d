package main

import "strings"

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
