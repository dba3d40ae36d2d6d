// Package files names the files of a database, and the damage found in them.
package files

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Num numbers a log, table or MANIFEST. One counter serves them all.
type Num uint64

// Type is the role of a numbered file.
type Type uint8

// The types of numbered file.
const (
	Log Type = iota
	Table
	OldTable // a table under the name that LevelDB used before 1.14
	Manifest
	Temp
)

// The files that have no number.
const (
	Current = "CURRENT"
	Lock    = "LOCK"
	// Origin is present if dashkv created the database.
	Origin = "DASHKV"
	// ID names the database that a backup holds, or that this one is a copy of.
	ID = "DASHKV-ID"
	// OldNames is present if tables are to be named N.sst.
	OldNames = "DASHKV-SST"
	// Repaired lists the files that were intact at the last repair.
	Repaired = "DASHKV-REPAIRED"
)

// DamagedSuffix ends the name of a file that recovery has set aside.
const DamagedSuffix = ".damaged"

// ReturnedSuffix ends the name of a table or log that was put back after a repair.
const ReturnedSuffix = ".returned"

var affixes = [...]struct{ prefix, suffix string }{
	Log:      {suffix: ".log"},
	Table:    {suffix: ".ldb"},
	OldTable: {suffix: ".sst"},
	Manifest: {prefix: "MANIFEST-"},
	Temp:     {suffix: ".dbtmp"},
}

// Name returns the base name of file n.
func (t Type) Name(n Num) string {
	return fmt.Sprintf("%s%06d%s", affixes[t].prefix, n, affixes[t].suffix)
}

// Path returns the path of file n in dir.
func (t Type) Path(dir string, n Num) string { return filepath.Join(dir, t.Name(n)) }

// Parse is the inverse of Name.
func Parse(name string) (t Type, n Num, ok bool) {
	for i, a := range affixes {
		rest, hasPrefix := strings.CutPrefix(name, a.prefix)
		digits, hasSuffix := strings.CutSuffix(rest, a.suffix)
		// Name pads to six digits, and never beyond.
		if !hasPrefix || !hasSuffix || len(digits) < 6 || len(digits) > 6 && digits[0] == '0' {
			continue
		}
		if n, err := strconv.ParseUint(digits, 10, 63); err == nil {
			return Type(i), Num(n), true
		}
	}
	return 0, 0, false
}

// Numbered returns the numbers of the files of these types, in order, once each.
func Numbered(names []string, types ...Type) (nums []Num) {
	for _, name := range names {
		if t, n, ok := Parse(name); ok && slices.Contains(types, t) {
			nums = append(nums, n)
		}
	}
	slices.Sort(nums)
	return slices.Compact(nums)
}

// Proper returns the correct spelling of name, if name is that of a database's file in
// the wrong case.
func Proper(name string) (proper string, ok bool) {
	if _, _, ok := Parse(name); ok || name == Current {
		return "", false
	}
	for _, proper := range []string{strings.ToLower(name), strings.ToUpper(name)} {
		if _, _, ok := Parse(proper); ok || proper == Current {
			return proper, true
		}
	}
	return "", false
}
