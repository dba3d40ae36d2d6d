package keys_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
)

func TestPrefixesAndAbbreviations(t *testing.T) {
	rng := enginetest.Rand(t)
	for range 20_000 {
		a, b := enginetest.Key(rng), enginetest.Key(rng)
		n := keys.SharedLen(a, b)
		if !bytes.Equal(a[:n], b[:n]) || n < min(len(a), len(b)) && a[n] == b[n] {
			t.Fatalf("SharedLen(%q, %q) = %d", a, b, n)
		}
		prefix := a[:rng.IntN(len(a)+1)]
		var padded [8]byte
		copy(padded[:], a[len(prefix):])
		ours := keys.Abbreviate(a, len(prefix))
		if ours != binary.BigEndian.Uint64(padded[:]) {
			t.Fatalf("Abbreviate(%q, %d) = %x", a, len(prefix), ours)
		}
		theirs, side := keys.Order(nil).Locate(prefix, b)
		if c := cmp.Or(side, cmp.Compare(theirs, ours)); c != 0 && c != bytes.Compare(b, a) {
			t.Fatalf("Locate(%q, %q) = %x, %d, which misplaces it against %q", prefix, b, theirs, side, a)
		}
		if abbr, side := enginetest.Orders["reversed"].Locate(prefix, b); abbr != 0 || side != 0 {
			t.Fatal("Locate judges bytes under a custom order")
		}
	}
}

func TestEntry(t *testing.T) {
	value := append(keys.AppendDeadline(nil, 10), 'v')
	for _, c := range []struct {
		kind                  keys.Kind
		value                 []byte
		wellFormed, at9, at10 bool
		deadline              keys.Millis
		userBytes             int
	}{
		{kind: keys.Delete, wellFormed: true, deadline: keys.Never},
		{kind: keys.Set, value: value, wellFormed: true, at9: true, at10: true, deadline: keys.Never, userBytes: 9},
		{kind: keys.Expiring, value: value, wellFormed: true, at9: true, deadline: 10, userBytes: 1},
		{kind: keys.Expiring, value: value[:7]},
		{kind: 3, value: value},
	} {
		e := keys.Entry{Value: c.value, Trailer: keys.MakeTrailer(keys.MaxSeq, c.kind)}
		if e.Seq() != keys.MaxSeq || e.Kind() != c.kind || e.WellFormed() != c.wellFormed ||
			c.wellFormed && (e.Live(9) != c.at9 || e.Live(10) != c.at10 || e.Deadline() != c.deadline || len(e.UserValue()) != c.userBytes) {
			t.Errorf("%+v does not hold", c)
		}
	}
}

func TestTouches(t *testing.T) {
	c, e := []byte("c"), []byte("e")
	for _, test := range []struct {
		r    keys.Range
		want bool
	}{
		{keys.Range{}, true},
		{keys.Range{From: e}, true},
		{keys.Range{From: []byte("e\x00")}, false},
		{keys.Range{To: c}, false},
		{keys.Range{To: []byte("c\x00")}, true},
		{keys.Range{To: []byte{}}, false},
	} {
		if keys.Order(nil).Touches(test.r, c, e) != test.want {
			t.Errorf("%q touches c to e: want %v", test.r, test.want)
		}
	}
}
