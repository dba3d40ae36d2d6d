package manifest

import (
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"slices"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
	"github.com/dashkv/dashkv/wal"
)

var must = enginetest.Must

const (
	goldenEdit = "\x01\x03cmp" + "\x02\x04" + "\x09\x00" + "\x03\x80\x01" + "\x04\x09" + "\x06\x01\x02" +
		"\x07\x06\x05\x64" + "\x09a\x01\x02\x00\x00\x00\x00\x00\x00" + "\x09z\x01\x01\x00\x00\x00\x00\x00\x00"
	opening = "\x02\x01\x03\x09\x04\x01" // the counters of a database
)

func table(level int, num files.Num, smallest, largest string) Placed {
	return Placed{level, &Table{Num: num, Size: 100,
		Smallest: Bound{[]byte(smallest), keys.MakeTrailer(2, keys.Set)}, Largest: Bound{[]byte(largest), keys.MakeTrailer(1, keys.Set)}}}
}

func adding(tables ...Placed) string { return string((&Edit{Added: tables}).Encode()) }

func layout(tables []Placed) (text string) {
	for _, t := range tables {
		text += fmt.Sprintf("L%d:%d ", t.Level, t.Num)
	}
	return text
}

// forge writes a current MANIFEST, numbered 1, of the given records.
func forge(t testing.TB, records ...string) *memfs.FS {
	fsys := memfs.New()
	w, err := wal.Create(fsys, files.Manifest.Name(1), false)
	must(t, err)
	for _, r := range records {
		must(t, w.Append([]byte(r), false))
	}
	must(t, errors.Join(w.Close(), vfs.WriteFile(fsys, files.Current, []byte("MANIFEST-000001\n"))))
	return fsys
}

func TestGoldenEdit(t *testing.T) {
	want := &Edit{Comparer: new("cmp"), Log: new(files.Num(4)), PrevLog: new(files.Num(0)), NextFile: new(files.Num(128)),
		LastSeq: new(keys.SeqNum(9)), Removed: []Placed{{1, &Table{Num: 2}}}, Added: []Placed{table(6, 5, "a", "z")}}
	const compactPointer = "\x05\x01\x01k"
	if got, err := DecodeEdit([]byte(goldenEdit + compactPointer)); err != nil || !reflect.DeepEqual(got, want) || string(want.Encode()) != goldenEdit {
		t.Errorf("decoded %+v, %v; encoded %q", got, err, want.Encode())
	}
}

func TestLoad(t *testing.T) {
	a, b := table(1, 5, "a", "c"), table(2, 6, "a", "c")
	for _, c := range []struct {
		name    string
		records []string
		want    string
		err     error
	}{
		{"added twice", []string{opening, adding(a, b), adding(a)}, "L1:5 L2:6 ", nil},
		{"removed", []string{opening, adding(a, b), "\x06\x01\x05"}, "L2:6 ", nil},
		{"moved", []string{opening, adding(a), adding(Placed{3, a.Table}) + "\x06\x01\x05"}, "L3:5 ", nil},
		{"in two levels", []string{opening, adding(a, Placed{3, a.Table})}, "", files.ErrCorrupt},
		{"empty", nil, "", files.ErrCorrupt},
		{"cut field", []string{opening, adding(a)[:10]}, "", files.ErrCorrupt},
		{"unknown field", []string{opening, "\x64\x00"}, "", errors.ErrUnsupported},
		{"later format", []string{opening + "\x01\x0fdashkv.format3:"}, "", errors.ErrUnsupported},
	} {
		if s, err := Load(forge(t, c.records...), "."); !errors.Is(err, c.err) || err == nil && layout(s.Tables) != c.want {
			t.Errorf("%s: %+v, %v", c.name, s, err)
		}
	}
	if _, err := Load(memfs.New(), "."); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("without CURRENT: %v", err)
	}
	for _, current := range []string{"", "000001.log\n", "MANIFEST-000002\n", "../MANIFEST-000001\n"} {
		fsys := forge(t, opening)
		must(t, vfs.WriteFile(fsys, files.Current, []byte(current)))
		if _, err := Load(fsys, "."); !errors.Is(err, files.ErrCorrupt) {
			t.Errorf("CURRENT is %q: %v", current, err)
		}
	}
}

// A bad last edit may be left out only if it may never have been synced.
func TestWriteAndDamage(t *testing.T) {
	fsys, name := memfs.New(), files.Manifest.Name(3)
	h := Header{Format: Format2, Comparer: "cmp", Log: 4, NextFile: 9, LastSeq: 7}
	v, err := NewVersion(nil).Apply(&Edit{Added: []Placed{table(1, 5, "a", "c")}})
	must(t, err)
	w, _, err := Create(fsys, ".", 3, h, v)
	must(t, err)
	h.LastSeq++
	must(t, w.Append(h, &Edit{Removed: []Placed{table(1, 5, "", "")}, Added: []Placed{table(0, 6, "a", "c")}}))
	for seed := range uint64(20) {
		if s, err := Load(fsys.Crash(seed), "."); err != nil || s.Header != h || layout(s.Tables) != "L0:6 " {
			t.Fatalf("after a power cut: %+v, %v", s, err)
		}
	}
	unsealed, err := vfs.ReadFile(fsys, name)
	must(t, errors.Join(err, w.Close()))
	sealed, err := vfs.ReadFile(fsys, name)
	must(t, err)
	const seal = 9
	for i, data := range [][]byte{unsealed, sealed, unsealed[seal:]} { // the last is as another program writes it
		data = slices.Clone(data)
		data[len(data)-20]++
		must(t, vfs.WriteFile(fsys, name, data))
		s, err := Load(fsys, ".")
		if i == 0 && (err != nil || s.Ending != wal.Garbled || layout(s.Tables) != "L1:5 ") || i > 0 && !errors.Is(err, files.ErrCorrupt) {
			t.Errorf("case %d: %+v, %v", i, s, err)
		}
	}
}

func TestVersion(t *testing.T) {
	v, err := NewVersion(nil).Apply(&Edit{Added: []Placed{table(0, 1, "a", "b"), table(0, 2, "a", "b"),
		table(3, 3, "m", "p"), table(3, 4, "d", "f"), table(3, 5, "q", "s")}})
	must(t, err)
	next, err := v.Apply(&Edit{Removed: []Placed{table(3, 3, "", "")}, Added: []Placed{table(4, 3, "m", "p")}})
	must(t, err)
	if got := layout(slices.Collect(v.All())) + layout(slices.Collect(next.All())); got != "L0:2 L0:1 L3:4 L3:3 L3:5 "+"L0:2 L0:1 L3:4 L3:5 L4:3 " ||
		len(v.Runs) != 3 || len(next.Runs) != 4 || v.Size(0) != 200 || next.Size(3) != 200 {
		t.Errorf("before and after: %s", got)
	}
	if got := layout(Place(3, v.Run(3).Overlapping([]byte("f"), []byte("m")))); got != "L3:4 L3:3 " {
		t.Errorf("f to m overlaps %s", got)
	}
	for key, want := range map[string]bool{"": false, "a": true, "c": false, "p": true, "p\x00": false, "t": false} {
		if Covers(v.Runs, []byte(key)) != want {
			t.Errorf("Covers(%q) = %v", key, !want)
		}
	}
	for _, bad := range []Placed{table(3, 9, "e", "g"), table(3, 9, "f", "g"), table(0, 9, "z", "y")} {
		if _, err := v.Apply(&Edit{Added: []Placed{bad}}); err == nil {
			t.Errorf("%+v is accepted", bad.Table)
		}
	}
}

// FuzzManifest frames its input as two records, with good checksums.
func FuzzManifest(f *testing.F) {
	f.Add(goldenEdit, adding(table(6, 7, "zz", "zzz"), table(0, 8, "", "")))
	f.Add(opening+"\x01\x10"+format2Prefix+"x", "\x07\x00\x01\x01\xff\xff\xff\xff\x0f")
	f.Fuzz(func(t *testing.T, first, second string) {
		fsys := forge(t, first, second)
		enginetest.LimitAllocs(t, len(first)+len(second), 512, func() {
			if _, _, err := Salvage(fsys, ".", 1); err != nil && !errors.Is(err, errors.ErrUnsupported) {
				t.Fatal(err)
			}
			s, err := Load(fsys, ".")
			if errors.Is(err, files.ErrCorrupt) || errors.Is(err, errors.ErrUnsupported) {
				return
			}
			must(t, err)
			v, err := NewVersion(nil).Apply(&Edit{Added: s.Tables})
			if err != nil {
				return
			}
			for _, table := range s.Tables {
				if !Covers(v.Runs, table.Smallest.Key) || !Covers(v.Runs, table.Largest.Key) {
					t.Fatalf("table %d cannot be found", table.Num)
				}
			}
			w, _, err := Create(fsys, ".", 2, s.Header, v)
			must(t, err)
			must(t, w.Close())
			if again, err := Load(fsys, "."); err != nil || again.Header != s.Header || !reflect.DeepEqual(again.Tables, s.Tables) {
				t.Fatalf("%+v comes back as %+v, %v", s, again, err)
			}
		})
	})
}

// The tables' bounds can add up to more than a wal.Reader takes as one record.
func TestLongKeysAreSpreadOverRecords(t *testing.T) {
	var all []Placed
	for i := range 8 {
		key := fmt.Sprint(i) + string(make([]byte, 1<<20))
		all = append(all, table(6, files.Num(10+i), key, key))
	}
	v, err := NewVersion(nil).Apply(&Edit{Added: all})
	must(t, err)
	fsys, h := memfs.New(), Header{Format: Format2, Comparer: "cmp", Log: 4, NextFile: 99, LastSeq: 7}
	w, _, err := Create(fsys, ".", 3, h, v)
	must(t, err)
	must(t, w.Close())
	if s, err := Load(fsys, "."); err != nil || s.Header != h || s.Overtaken || !reflect.DeepEqual(s.Tables, all) {
		t.Fatalf("the MANIFEST does not load as it was written: %v", err)
	}
	f, err := fsys.Open(files.Manifest.Name(3))
	must(t, err)
	r := wal.NewReader(f, f.Size())
	for record, ok := r.Next(); ok; record, ok = r.Next() {
		if len(record) > 8<<20 {
			t.Errorf("a record of %d bytes", len(record))
		}
	}
	must(t, f.Close())
	if small, huge := (&Edit{Added: all}), (&Edit{Added: slices.Repeat(all, 64)}); !small.Fits() || huge.Fits() {
		t.Errorf("an edit of 16 MiB fits: %v; one of 1 GiB: %v", small.Fits(), huge.Fits())
	}
}
