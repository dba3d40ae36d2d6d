package pairio

import (
	"bytes"
	"cmp"
	"errors"
)

// findDelimiter returns the delimiter that splits most rows of sample alike.
// One that brings out a column named field comes before all that do not.
func findDelimiter(sample []byte, format Format, field string) (byte, error) {
	var best, rival byte
	var bestScore int
	for _, delimiter := range []byte("\t,;|") {
		score := scoreDelimiter(sample, delimiter, field)
		switch {
		case score > 0 && delimiter == '\t' && format == TSV:
			return delimiter, nil
		case score > bestScore:
			best = delimiter
			bestScore = score
			rival = 0
		case score == bestScore && best == ',' && delimiter == ';':
			rival = delimiter // the others are seldom data in every row, but these two are
		}
	}
	if rival != 0 {
		return 0, errors.New("commas and semicolons split its rows equally well; say which with --delimiter=, or --delimiter=';'")
	}
	return cmp.Or(best, format.Delimiter()), nil
}

func scoreDelimiter(sample []byte, delimiter byte, field string) int {
	rows := newRowReader(newSource(bytes.NewReader(sample), nil), delimiter)
	widths := map[int]int{}
	var score, bonus int
	for i := range headRows {
		r, err := rows.next()
		if err != nil || i > 0 && r.unended && len(sample) == bufferSize {
			break
		}
		if len(r.cells) < 2 {
			continue
		}
		widths[len(r.cells)]++
		score = max(score, widths[len(r.cells)])
		if hasName(r.names(), field) || isDumpHeader(r.names()) {
			bonus = headRows
		}
	}
	return score + bonus
}
