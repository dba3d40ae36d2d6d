package backup

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
)

var (
	someSum = "01" + strings.Repeat("00", 31)
	golden  = "dashkv backup 1\n" + someSum + " 000005.ldb\n" + someSum + " CURRENT\n"
)

func summed(text string) []byte { return fmt.Appendf(nil, "%s%x\n", text, sha256.Sum256([]byte(text))) }

func TestCatalogue(t *testing.T) {
	want := []item{{digest{1}, "000005.ldb"}, {digest{1}, files.Current}}
	if got, err := parseCatalogue(summed(golden), ""); err != nil || !slices.Equal(got, want) || !slices.Equal(encodeCatalogue(want), summed(golden)) {
		t.Errorf("parsed %v, %v; encoded %s", got, err, encodeCatalogue(want))
	}
	for _, text := range [][]byte{nil, []byte(golden), summed(golden)[1:], summed("dashkv backup 1\n"), summed(golden + "01 000006.ldb\n"),
		summed(golden + someSum + " ../000006.ldb\n"), summed(golden + someSum + " CURRENT\n")} {
		if _, err := parseCatalogue(text, ""); !errors.Is(err, files.ErrCorrupt) {
			t.Errorf("%q: %v", text, err)
		}
	}
	if _, err := parseCatalogue(summed("dashkv backup 2\n"), ""); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a later format: %v", err)
	}
}

// FuzzCatalogue gives its input the right checksum.
func FuzzCatalogue(f *testing.F) {
	f.Add(golden)
	f.Add(golden + someSum + " ../MANIFEST-000001")
	f.Fuzz(func(t *testing.T, text string) {
		var items []item
		var err error
		enginetest.LimitAllocs(t, len(text), 64, func() { items, err = parseCatalogue(summed(text), "") })
		if err != nil {
			return
		}
		if slices.ContainsFunc(items, func(it item) bool { return !filepath.IsLocal(it.name) || filepath.Base(it.name) != it.name }) {
			t.Fatalf("a name leads out of the directory: %v", items)
		}
		if again, err := parseCatalogue(encodeCatalogue(items), ""); err != nil || !slices.Equal(again, items) {
			t.Fatalf("%v comes back as %v, %v", items, again, err)
		}
	})
}
