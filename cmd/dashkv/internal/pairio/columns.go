package pairio

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// nameColumns names each column by the header, or else by its number if it is in use.
func (t *tableReader) nameColumns(header *row) error {
	if header == nil {
		t.names = make([]string, len(t.ahead[0].cells))
	} else {
		if err := t.checkRow(*header); err != nil {
			return err
		}
		t.header = header.names()
		t.names = slices.Clone(t.header)
		t.isDump = isDumpHeader(t.header)
		t.keepSpaces = t.isDump && !slices.ContainsFunc(header.cells, func(c cell) bool { return len(c.trimmed()) < len(c.text) })
	}
	used := usedColumns(t.ahead)
	if header == nil && len(t.names) == 2 {
		used = []int{0, 1} // every value so far may be empty
	}
	for _, i := range used {
		if i < len(t.names) && t.names[i] == "" {
			t.names[i] = strconv.Itoa(i + 1)
		}
	}
	return nil
}

// pickColumns finds the key's column and the value's.
func (t *tableReader) pickColumns() (err error) {
	keyField := t.o.KeyField
	valueField := t.o.ValueField
	inUse := slices.DeleteFunc(slices.Clone(t.names), func(name string) bool { return name == "" })
	switch {
	case t.isDump && !t.hasFields():
		return t.pickDumpColumns()
	case keyField != "":
	case len(inUse) == 1:
		return errors.New("it has only one column; if a character separates its cells, name that with --delimiter, or else give --key_field")
	case len(inUse) != 2:
		return fmt.Errorf("the table does not have two columns, so say which is the key with --key_field; it has %s", listNames(inUse))
	case valueField == "":
		t.key = slices.Index(t.names, inUse[0])
		t.value = t.key + 1 + slices.Index(t.names[t.key+1:], inUse[1])
		if idName.MatchString(inUse[1]) && !idName.MatchString(inUse[0]) {
			return t.Doubt("took the first column of line %d, %q, for the key, and not %q; say which with --key_field and --value_field", t.line, inUse[0], inUse[1])
		}
		return nil
	case hasName(inUse[:1], valueField):
		keyField = inUse[1]
	default:
		keyField = inUse[0]
	}
	t.key, err = findName(t.names, keyField)
	if err != nil {
		return fmt.Errorf("--key_field: %w", err)
	}
	if valueField != "" {
		t.value, err = findName(t.names, valueField)
		if err != nil {
			return fmt.Errorf("--value_field: %w", err)
		}
		return nil
	}
	t.hex.Value = false
	slices.Sort(inUse)
	for i := 1; i < len(inUse); i++ {
		if inUse[i] == inUse[i-1] {
			return fmt.Errorf("more than one column is named %q, and a JSON object cannot hold both; rename one, or give --value_field", inUse[i])
		}
	}
	return nil
}

func (t *tableReader) pickDumpColumns() error {
	var errs []error
	pick := func(name string, hex *bool) int {
		if hasName(t.names, name+hexSuffix) && !hasName(t.names, name) {
			name += hexSuffix
			*hex = true
		}
		i, err := findName(t.names, name)
		errs = append(errs, err)
		return i
	}
	t.key = pick(keyName, &t.hex.Key)
	t.value = pick(valueName, &t.hex.Value)
	if hasName(t.names, deadlineName) {
		t.deadline = pick(deadlineName, new(bool))
	}
	return cmp.Or(errs...)
}

// findName returns the place of the one name that equals want, or else of the one that does in another letter case.
func findName(names []string, want string) (int, error) {
	exact := func(name string) bool { return name == want }
	folded := func(name string) bool { return strings.EqualFold(name, strings.TrimSpace(want)) }
	for _, matches := range []func(string) bool{exact, folded} {
		i := slices.IndexFunc(names, matches)
		if i >= 0 && slices.ContainsFunc(names[i+1:], matches) {
			return 0, fmt.Errorf("more than one field is named %q", want)
		}
		if i >= 0 {
			return i, nil
		}
	}
	return 0, fmt.Errorf("there is no field %q, only %s", want, listNames(names))
}

func listNames(names []string) string {
	const most = 20
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, Quote([]byte(name)))
	}
	if len(names) > most {
		quoted = append(quoted, "...")
	}
	return cmp.Or(strings.Join(quoted, ", "), "none")
}
