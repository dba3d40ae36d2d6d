package pairio

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// headRows is how many rows are looked at to find the delimiter and the header.
const headRows = 50

func hasName(names []string, want string) bool {
	return want != "" && slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, strings.TrimSpace(want)) })
}

// isDumpHeader reports whether names are what Columns writes, in any order and letter case.
func isDumpHeader(names []string) bool {
	known := []string{keyName, keyName + hexSuffix, valueName, valueName + hexSuffix, deadlineName}
	stranger := slices.ContainsFunc(names, func(name string) bool { return name != "" && !hasName(known, name) })
	return !stranger && (hasName(names, keyName) || hasName(names, keyName+hexSuffix))
}

// findNamedHeader returns the fullest row that has a column named field, or -1.
// A title may hold that word too, but it has fewer cells.
func findNamedHeader(rows []row, field string) int {
	best := -1
	for i, r := range rows {
		if hasName(r.names(), field) && (best < 0 || r.filled() > rows[best].filled()) {
			best = i
		}
	}
	return best
}

// skipTitles returns the first row that belongs to the table, when no field is named.
func skipTitles(rows []row) int {
	onlyTitles := true // so far
	for i := 1; i < len(rows); i++ {
		above := rows[i-1]
		onlyTitles = onlyTitles && (above.filled() < 2 || len(above.cells) != len(rows[i].cells))
		header, sure := guessHeader(rows[i-1:])
		if header && sure {
			break
		}
		header, sure = guessHeader(rows[i:])
		if header && (onlyTitles || sure && rows[i].afterBlank) {
			return i
		}
	}
	// No header shows where the table starts, so skip only what cannot be a pair.
	for i, r := range rows[:len(rows)-1] {
		if len(r.cells) > 1 && (r.filled() > 1 || !rows[i+1].afterBlank) {
			return i
		}
	}
	if len(rows[len(rows)-1].cells) > 1 {
		return len(rows) - 1
	}
	return 0
}

var (
	letter = regexp.MustCompile(`\pL`)
	// label is text that could name a column: words, with no digits.
	label = regexp.MustCompile(`^\pL[\pL\pM _.()/#%-]*$`)
	// idName is what the column of keys is most often called.
	idName = regexp.MustCompile(`(?i)^(.*[ _.-])?(id|key)$`)
	// columnName is text that usually names a column.
	columnName = regexp.MustCompile(`(?i)^((.*[ _.-])?(id|key|name|code|value)|(user|first|last|full)(id|name)|k|v|val|data|text|description|title|label|` +
		`word|count|amount|price|email|url|sku|(col|column|field) ?_?\d+)$`)
)

// guessHeader tells whether the first of rows names the columns, and whether that is beyond doubt.
func guessHeader(rows []row) (header, sure bool) {
	names := rows[0].names()
	if len(names) > 1 && isDumpHeader(names) {
		return true, true
	}
	columns := usedColumns(rows)
	if len(columns) < 2 || columns[1] >= len(names) {
		return false, !slices.ContainsFunc(names, label.MatchString)
	}
	key, value := names[columns[0]], names[columns[1]]
	keyStandsOut := standsOut(rows, columns[0])
	valueStandsOut := standsOut(rows, columns[1])
	switch {
	case columnName.MatchString(key) && (columnName.MatchString(value) || keyStandsOut && value != ""):
		return true, true
	case label.MatchString(key) && label.MatchString(value):
		return keyStandsOut || valueStandsOut, false
	case value == "":
		// A spreadsheet pads a title with empty cells.
		mayBeTitle := label.MatchString(key) || len(rows) > 1 && allLabels(rows[1])
		return false, !mayBeTitle
	}
	// Text above a column of numbers may be its name, whatever the first cell holds.
	mayNameValues := valueStandsOut && (label.MatchString(key) || len(rows) > 2)
	return false, !columnName.MatchString(key) && !keyStandsOut && !mayNameValues
}

// allLabels reports whether r has several filled cells, each of which could name a column.
func allLabels(r row) bool {
	isData := func(name string) bool { return name != "" && !label.MatchString(name) }
	return r.filled() > 1 && !slices.ContainsFunc(r.names(), isData)
}

// standsOut reports whether a column has a label on top and none below, or letters on top and none below.
func standsOut(rows []row, column int) bool {
	onlyOnTop := func(kind *regexp.Regexp) bool {
		isKind := func(r row) bool { return column < len(r.cells) && kind.Match(r.cells[column].trimmed()) }
		return isKind(rows[0]) && !slices.ContainsFunc(rows[1:], isKind)
	}
	return len(rows) > 1 && (onlyOnTop(label) || onlyOnTop(letter))
}

// usedColumns returns the columns in which some row has text. Spreadsheets save empty ones too.
func usedColumns(rows []row) (columns []int) {
	var used []bool
	for _, r := range rows {
		used = append(used, make([]bool, max(len(r.cells)-len(used), 0))...)
		for i, c := range r.cells {
			used[i] = used[i] || !isBlank(c.text)
		}
	}
	for i := range used {
		if used[i] {
			columns = append(columns, i)
		}
	}
	return columns
}

// findHeader consumes the rows above the data, and returns the header, or nil if there is none.
func (t *tableReader) findHeader() (header *row, err error) {
	start := skipTitles(t.ahead)
	named := t.o.Header == HasHeader
	// The user says that there is a header, and a row with one filled cell above a row of labels is not it.
	if named && start+1 < len(t.ahead) && t.ahead[start].filled() == 1 && allLabels(t.ahead[start+1]) && t.ahead[start].names()[0] != "" {
		start++
	}
	if t.hasFields() && t.o.Header != NoHeader {
		named = true
		if i := findNamedHeader(t.ahead, t.firstField()); i >= 0 {
			start = i
		}
	}
	first := t.ahead[start]
	t.line = first.line
	if start > 0 {
		t.note("took line %d, %s, for a title, and skipped all above line %d", t.ahead[0].line, t.quoteRow(t.ahead[0]), first.line)
	}
	t.ahead = t.ahead[start:]
	if !named && t.o.Header == GuessHeader {
		named, err = t.guess()
	}
	if !named {
		return nil, err
	}
	t.ahead = t.ahead[1:]
	return &first, err
}

func (t *tableReader) guess() (header bool, err error) {
	first := t.ahead[0]
	header, sure := guessHeader(t.ahead)
	if !header && len(t.ahead) > 2 {
		belowIsHeader, belowIsSure := guessHeader(t.ahead[1:])
		sure = sure && (!belowIsHeader || !belowIsSure) // else the first row may be a title
	}
	switch {
	case first.filled() > 2 && !header:
		return false, fmt.Errorf("it has %d columns; say which is the key with --key_field, or add --no_header and give its number: %s",
			first.filled(), listNames(first.names()))
	case sure || first.filled() > 2 || len(first.cells) < 2:
		return header, nil
	case header:
		return true, t.Doubt("took line %d, %s, for a header; add --header to say so, or --no_header if it is a pair", first.line, t.quoteRow(first))
	}
	return false, t.Doubt("took line %d, %s, for a pair; add --no_header to say so, or --header if the table has a header", first.line, t.quoteRow(first))
}

func (t *tableReader) quoteRow(r row) string {
	delimiter := string(rune(t.rows.delimiter))
	return Quote([]byte(strings.TrimRight(strings.Join(r.names(), delimiter), delimiter)))
}
