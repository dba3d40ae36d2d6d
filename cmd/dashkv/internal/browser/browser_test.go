package browser

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/golang/snappy"
)

// The command's tests compare all this with Chromium. These cover what it does not write.

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// ascending is keys in order. Those on one line are equal.
const ascending = `
	00
	00000000
	00000000 00
	00000000 32 01 05
	00000000 64 7F
	00000000 64 8001
	00000000 C9
	00000000 C9 01 0061 02 0061 0061
	00000000 C9 01 0061 01 0062
	00010000 32 FF01 07
	00010000 32 8002 00
	00010000 64 01 FF01 00
	00010000 64 01 8002 00
	00010000 C8 02 0061 0061
	00010000 C8 01 0062
	00010000 C9 01 02 0061 0061
	00010000 C9 01 01 0062
	00010101
	00010101 05
	00010101 03 00
	00010101 03 000000000000F0BF
	00010101 03 0000000000000000, 00010101 03 0000000000000080, 0401010001 03 0000000000000000
	00010101 03 000000000000F03F
	00010101 02 000000000000F0BF
	00010101 01 02 D83D DE00
	00010101 01 01 FFFD
	00010101 06 02 0000
	00010101 06 01 01
	00010101 04 00
	00010101 04 01 03 0000000000000000, 00010101 04 01 03 0000000000000080
	00010101 04 02 03 0000000000000080 05
	00010101 04 01 01 00
	00010101 00
	0001011E 01 00
	0001011E 01 00 01 03 000000000000F0BF
	0001011E 01 00 00 03 000000000000F03F
	0001011E 01 00 01 03 000000000000F03F
	0001FF01
	0401000101
	00020000`

func TestOrder(t *testing.T) {
	var keys [][]byte
	var ranks []int
	for rank, line := range strings.Split(strings.TrimSpace(ascending), "\n") {
		for key := range strings.SplitSeq(strings.TrimSpace(line), ",") {
			keys = append(keys, unhex(t, key))
			ranks = append(ranks, rank)
		}
	}
	for i, a := range keys {
		for j, b := range keys {
			if got, want := CompareIndexedDB(a, b), cmp.Compare(ranks[i], ranks[j]); got != want {
				t.Errorf("%X against %X: got %d, want %d", a, b, got, want)
			}
		}
	}

	// A user may type any bound, so damaged keys must be in one order too.
	const seed = 1
	rng := rand.New(rand.NewPCG(seed, 0))
	for range 500 {
		keys = append(keys, damage(rng, keys[rng.IntN(len(keys))]))
	}
	slices.SortFunc(keys, CompareIndexedDB)
	for i, a := range keys {
		for _, b := range keys[i:] {
			if order := CompareIndexedDB(a, b); order > 0 || order != -CompareIndexedDB(b, a) {
				t.Fatalf("seed %d: %X and %X are in no order", seed, a, b)
			}
		}
	}
}

// damage cuts data short, or changes one byte.
func damage(rng *rand.Rand, data []byte) []byte {
	data = bytes.Clone(data)
	if len(data) == 0 || rng.IntN(3) == 0 {
		return data[:rng.IntN(len(data)+1)]
	}
	data[rng.IntN(len(data))] = byte(rng.IntN(1 << (1 + rng.IntN(8))))
	return data
}

const envelope = "FF14 FF0F "

func noFiles(uint64) string { return "" }

func TestValuesThatJSONMustNotHold(t *testing.T) {
	doubling := envelope + "41 3C 4100 240000" // an array of 60 arrays, each of which holds the last one twice
	for id := byte(1); id < 60; id++ {
		doubling += hex.EncodeToString([]byte{'A', 2, '^', id, '^', id, '$', 0, 2})
	}
	for name, c := range map[string]struct{ stored, kind string }{
		"empty":               {"", "unknown"},
		"cut short":           {envelope + "22 05 6162", "unknown"},
		"odd UTF-16":          {envelope + "63 01 61", "unknown"},
		"wrong count":         {envelope + "6F 220161 54 7B02", "unknown"},
		"reference to none":   {envelope + "5E 00", "unknown"},
		"blob with no file":   {envelope + "5C 69 00", "unknown"},
		"view past the end":   {envelope + "42 01 00 56 42 00 02 00", "unknown"},
		"too deep":            {envelope + strings.Repeat("4101", 1e5), "unknown"},
		"huge when expanded":  {"FF1102 FFFFFF7F 00", "unknown"},
		"four billion holes":  {envelope + "61 FFFFFFFF0F 40 00 FFFFFFFF0F", "Array"},
		"doubling references": {doubling + "24003C", "array"},
	} {
		if v := decodeValue(unhex(t, c.stored), noFiles); v.Type != c.kind || v.JSON != "" || v.Hex == "" {
			t.Errorf("%s: got %.100q, want the hex of type %s", name, v, c.kind)
		}
	}
}

func FuzzValue(f *testing.F) {
	whole := unhex(f, envelope+"6F 220161 4103 4902 2D 4E000000000000F87F 240003 4904 44 0000000000001440 00 63 04 4F04 00D8 "+
		"61 03 4902 5E01 400103 220162 3B 4902 42020102 5642000200 3A02 220163 72 52 6D 220178 2E 7B05")
	const want = `{"a":[1,{"$type":"undefined"},{"$type":"NaN"}],"2":"1970-01-01T00:00:00.005Z","я\ud800":[{"$type":"undefined"},[1,`
	for _, stored := range [][]byte{whole, append(bytes.Clone(compressedMark), snappy.Encode(nil, whole)...)} {
		if got := decodeValue(stored, noFiles); !strings.HasPrefix(got.JSON, want) {
			f.Fatalf("got %q", got)
		}
	}
	rng := rand.New(rand.NewPCG(1, 0))
	for range 1000 {
		f.Add(damage(rng, damage(rng, whole)))
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		v := decodeValue(stored, noFiles)
		if v.Type == "" || json.Valid([]byte(v.JSON)) == (v.Hex != "") {
			t.Errorf("%X: got %q, want either JSON or hex", stored, v)
		}
	})
}

func TestPrefixReadsBack(t *testing.T) {
	for _, p := range []prefix{{}, {1, 255, 256}, {1 << 62, 1 << 16, 1<<32 - 1}} {
		in := input{rest: p.key()}
		if got := in.prefix(); got != p || !in.done() {
			t.Errorf("%v became %v", p, got)
		}
	}
}

func TestHalfPairsAreKept(t *testing.T) {
	got := AppendJSONString(nil, fromUTF16(unhex(t, "DE00 D83D D83D DE00 FFFD 009B D83D"), binary.BigEndian))
	if want := `"\ude00\ud83d😀\ufffd\u009b\ud83d"`; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestMalformedItems(t *testing.T) {
	for _, pair := range [][2]string{{"x", "\x01v"}, {"_o", "\x01v"}, {"_o\x00\x02k", "\x01v"}, {"_o\x00\x01k", ""}, {"_o\x00\x01k", "\x00v"}} {
		if item, ok, err := DecodeItem([]byte(pair[0]), []byte(pair[1])); ok || !errors.Is(err, ErrMalformed) {
			t.Errorf("%q: got %q, %v", pair, item, err)
		}
	}
}
