package files

import (
	"errors"
	"fmt"
	"testing"
)

func TestNames(t *testing.T) {
	for typ, name := range []string{Log: "000007.log", Table: "000007.ldb", OldTable: "000007.sst", Manifest: "MANIFEST-000007", Temp: "000007.dbtmp"} {
		if got, num, ok := Parse(name); !ok || got != Type(typ) || num != 7 || got.Name(7) != name {
			t.Errorf("Parse(%q) = %v, %d, %v", name, got, num, ok)
		}
	}
	if _, num, ok := Parse("12345678901.ldb"); !ok || num != 12345678901 {
		t.Errorf("a long number is read as %d, %v", num, ok)
	}
	// Whatever parses may be removed as garbage.
	for _, name := range []string{"", Current, Lock, Origin, "LOG", "lost-1", "000007", ".log", "7.log", "0000007.log", "+00007.log",
		"000007.log" + DamagedSuffix, "MANIFEST-000007.log", "../000007.ldb", "18446744073709551615.ldb"} {
		if _, _, ok := Parse(name); ok {
			t.Errorf("%q passes for a numbered file", name)
		}
	}
}

func TestDamagedTable(t *testing.T) {
	for typ, want := range map[Type]bool{Table: true, OldTable: true, Log: false, Manifest: false} {
		err := fmt.Errorf("wrapped: %w", Corrupt(typ.Path("dir", 7), 3, "bad"))
		if num, ok := DamagedTable(err); ok != want || ok && num != 7 || !errors.Is(err, ErrCorrupt) {
			t.Errorf("DamagedTable(%v) = %d, %v", err, num, ok)
		}
	}
	if _, ok := DamagedTable(errors.ErrUnsupported); ok {
		t.Error("another error blames a table")
	}
}
