package db

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/sstable"
)

var anyCase = &Comparer{Name: "test.anycase", Compare: func(a, b []byte) int { return bytes.Compare(bytes.ToLower(a), bytes.ToLower(b)) }}

// writeAnyCase writes and deletes a few keys in random spellings, over two levels and
// a log. It returns the live pairs, as KEY=VALUE, by their keys in lower case.
func writeAnyCase(s *stranger, rng *rand.Rand) map[string]string {
	want := map[string]string{}
	writes := func() (entries []keys.Entry) {
		for range 12 {
			s.seq++
			key := []byte{"aAbBcC"[rng.IntN(6)], "xXyY"[rng.IntN(4)]}
			e := keys.Entry{Key: key, Trailer: keys.MakeTrailer(s.seq, keys.Delete)}
			delete(want, strings.ToLower(string(key)))
			if rng.IntN(3) > 0 {
				e.Value = fmt.Append(nil, s.seq)
				e.Trailer = keys.MakeTrailer(s.seq, keys.Set)
				want[strings.ToLower(string(key))] = fmt.Sprintf("%s=%s", key, e.Value)
			}
			entries = append(entries, e)
		}
		return entries
	}
	sorted := func() []keys.Entry {
		return slices.SortedFunc(slices.Values(writes()), func(a, b keys.Entry) int {
			return cmp.Or(anyCase.Compare(a.Key, b.Key), cmp.Compare(b.Trailer, a.Trailer))
		})
	}
	oldest := sorted() // in two tables, so that a key may lie in both
	edit := s.add(s.table(1, 5, oldest[:6], sstable.Plain), s.table(1, 6, oldest[6:], sstable.Plain), s.table(0, 7, sorted(), sstable.Plain))
	edit.Comparer = &anyCase.Name
	s.manifest(edit)
	var records [][]byte
	for _, e := range writes() {
		b := batch.Data(nil).Reset().Append(e.Kind(), e.Key, e.Value, 0)
		b.SetSeq(e.Seq())
		records = append(records, b)
	}
	s.records(files.Log.Path(s.dir, 10), records...)
	return want
}

func expectAnyCase(t *testing.T, d *DB, want map[string]string) {
	t.Helper()
	var pairs, forward, backward []string
	for _, key := range slices.Sorted(maps.Keys(want)) {
		pairs = append(pairs, want[key])
	}
	it := d.NewIterator(nil)
	pair := func() string { return fmt.Sprintf("%s=%s", it.Key(), it.Value()) }
	for it.Next() {
		forward = append(forward, pair())
	}
	for it.Prev() {
		backward = slices.Insert(backward, 0, pair())
	}
	if !slices.Equal(forward, pairs) || !slices.Equal(backward, pairs) {
		t.Errorf("got %q forward and %q backward, want %q", forward, backward, pairs)
	}
	for _, key := range strings.Fields("ax AX aY Bx by BY cX Cy d") {
		wanted, live := want[strings.ToLower(key)]
		value, err := d.Get([]byte(key))
		if live && (err != nil || string(value) != wanted[3:]) || !live && !errors.Is(err, ErrNotFound) {
			t.Errorf("Get(%s): got %q, %v, want %q", key, value, err, wanted)
		}
		if many, err := d.GetMany([][]byte{[]byte(key)}); err != nil || !bytes.Equal(many[0], value) {
			t.Errorf("GetMany(%s): got %q, %v, want %q", key, many, err, value)
		}
		if found := it.Seek([]byte(key)); live && (!found || pair() != wanted) {
			t.Errorf("Seek(%s): got %s, want %s", key, pair(), wanted)
		}
	}
	must(t, it.Close())
	expectNoFaults(t, d)
}

func TestEquivalentKeysCountOnce(t *testing.T) {
	for seed := range uint64(25) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newStranger(t)
			want := writeAnyCase(s, rand.New(rand.NewPCG(seed, 0)))
			o := Options{Comparer: anyCase, EquivalentKeys: true}
			d := mustOpen(t, s.dir, o)
			expectAnyCase(t, d, want)
			if err := d.Put([]byte("ax"), nil); !errors.Is(err, ErrReadOnly) {
				t.Errorf("Put: got %v, want ErrReadOnly", err)
			}
			saved := filepath.Join(t.TempDir(), "copy")
			must(t, errors.Join(d.Checkpoint(saved), d.Close()))
			d = mustOpen(t, saved, o)
			expectAnyCase(t, d, want)
			must(t, d.Close())
		})
	}
}
