package db

import (
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/files"
)

// holds reports whether some file of the database's directory has these bytes.
func (s *specimen) holds(data []byte) bool {
	return slices.Contains(slices.Collect(maps.Values(s.files("db"))), string(data))
}

// touch opens the database, writes one pair and closes it.
func (s *specimen) touch() {
	s.t.Helper()
	d := s.open()
	s.put(d, 5000, 5001, 1, "later")
	must(s.t, d.Close())
}

func TestFileThatComesBackAfterARepairIsKept(t *testing.T) {
	base := newSpecimen(t)
	last := base.tablePath(6, 0)
	newest := base.tablePath(0, 0)
	log := base.glob("db", "*.log")[0]
	oldName := strings.TrimSuffix(last, ".ldb") + ".sst"
	for _, c := range []struct {
		name, path, backAs string
		harm               func(*specimen)
	}{
		{"table", last, last, func(s *specimen) { s.write(last, nil) }},
		{"table under the old name", last, oldName, func(s *specimen) { s.write(last, nil) }},
		{"good copy of a damaged table", last, last, func(s *specimen) { s.flip(last, 3000) }},
		{"table and no MANIFEST", newest, newest, func(s *specimen) { s.write(newest, nil); s.loseManifest() }},
		{"newest file and no MANIFEST", log, log, func(s *specimen) { s.write(log, nil); s.loseManifest() }},
		{"log", log, log, func(s *specimen) { s.write(log, nil) }},
		{"after two repairs", last, last, func(s *specimen) { s.write(last, nil); s.repair() }},
		{"after more writes", last, last, func(s *specimen) { s.write(last, nil); s.repair(); s.touch() }},
	} {
		for _, opened := range []bool{true, false} {
			t.Run(c.name, func(t *testing.T) {
				s := base.fork(t)
				intact := s.read(c.path)
				c.harm(s)
				s.repair()
				if _, err := s.fs.Stat(c.backAs); err == nil {
					t.Fatalf("the repair has given the name %s to another file", c.backAs)
				}
				s.write(c.backAs, intact)
				if opened {
					s.touch()
					s.touch()
				}
				if !s.holds(intact) {
					t.Fatal("the file is gone")
				}
				_, err := Repair("db", &s.opts)
				must(t, err)
				s.expect("db")
				s.touch()
				if left := s.glob("db", "*"+files.ReturnedSuffix); len(left) > 0 {
					t.Errorf("%v was taken back, and is still aside", left)
				}
			})
		}
	}
}

func TestObsoleteFilesAreStillRemovedAfterARepair(t *testing.T) {
	s := newSpecimen(t)
	s.flip(s.tablePath(6, 0), -1)
	s.repair()
	kept := s.tablePath(6, 1)
	data := s.read(kept)
	d := s.open()
	s.put(d, 0, 1500, 1, "again")
	must(t, errors.Join(d.Compact(nil, nil), d.Close()))
	s.write(kept, data) // as a crash before its removal leaves it
	s.touch()
	if s.holds(data) {
		t.Error("an obsolete table is still there")
	}
}

func TestMissingFileIsToBePutBackFirst(t *testing.T) {
	base := newSpecimen(t)
	for _, path := range []string{base.tablePath(6, 0), base.glob("db", "MANIFEST-*")[0], filepath.Join("db", files.Current)} {
		for _, readOnly := range []bool{false, true} {
			s := base.fork(t)
			s.write(path, nil)
			s.opts.ReadOnly = readOnly
			_, err := Open("db", &s.opts)
			needErr(t, path, err, ErrCorrupt)
			needMention(t, err, path, "put the file back first", "dashkv repair")
		}
	}
}

func TestTableThatGoesMissingWhileOpenIsToBePutBack(t *testing.T) {
	s := newSpecimen(t)
	s.opts.OpenFiles = None
	d := s.open()
	s.write(s.tablePath(6, 0), nil)
	_, err := d.Get([]byte("key00010"))
	needMention(t, err, "put the file back first")
	must(t, d.Close())
}

func TestNameInTheWrongCaseIsPointedOut(t *testing.T) {
	base := newSpecimen(t)
	table := base.tablePath(6, 0)
	log := base.glob("db", "*.log")[0]
	manifest := base.glob("db", "MANIFEST-*")[0]
	upper := strings.ToUpper
	lower := strings.ToLower
	for name, c := range map[string]struct {
		paths  []string
		recase func(string) string
	}{
		"table":    {[]string{table}, upper},
		"log":      {[]string{log}, upper},
		"MANIFEST": {[]string{manifest}, lower},
		"CURRENT":  {[]string{filepath.Join("db", files.Current)}, lower},
		"all":      {base.glob("db", "0*"), upper},
	} {
		t.Run(name, func(t *testing.T) {
			s := base.fork(t)
			var names []string
			for _, path := range c.paths {
				names = append(names, c.recase(filepath.Base(path)))
				must(t, s.fs.Rename(path, filepath.Join("db", names[len(names)-1])))
			}
			before := s.files("db")
			for _, o := range []Options{{fs: s.fs}, {fs: s.fs, ReadOnly: true}} {
				_, err := Open("db", &o)
				needErr(t, "Open", err, ErrCorrupt)
				if !slices.ContainsFunc(names, func(name string) bool { return strings.Contains(err.Error(), name) }) {
					t.Errorf("the error names none of %v: %v", names, err)
				}
			}
			if !maps.Equal(before, s.files("db")) {
				t.Error("a refusal changed the directory")
			}
			r, err := Repair("db", &s.opts)
			if err != nil || len(r.Lost) > 0 {
				t.Fatalf("Repair = %+v, %v", r, err)
			}
			s.expect("db")
		})
	}
}

func TestLogInTheWrongCaseIsNoEmptyDirectory(t *testing.T) {
	log := emptySpecimen(t)
	log.touch()
	s := emptySpecimen(t)
	must(t, s.fs.Mkdir("db"))
	s.write("db/000003.LOG", log.read(log.glob("db", "*.log")[0]))
	_, err := Open("db", &s.opts)
	needErr(t, "Open", err, ErrCorrupt)
}

var usersFiles = map[string]string{
	"20241201.log": "12:00:01 service started\n",
	"241201.log":   "\x1f\x8b\x08\x00 compressed by a log rotator",
	"20241202.log": "",
	"20241130.sst": "sea surface temperature\n",
}

func TestUsersFilesAreNoDamagedDatabase(t *testing.T) {
	low := map[string]string{"000001.log": "the first run\n", "000002.ldb": "notes\n"}
	all := maps.Clone(usersFiles)
	maps.Copy(all, low)
	for name, text := range all {
		t.Run(name, func(t *testing.T) {
			s := emptySpecimen(t)
			must(t, s.fs.Mkdir("db"))
			s.write(filepath.Join("db", name), []byte(text))
			_, readErr := Open("db", &Options{fs: s.fs, ReadOnly: true})
			_, repairErr := Repair("db", &s.opts)
			for _, err := range []error{readErr, repairErr} {
				if !errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrCorrupt) {
					t.Errorf("got %v, want no database", err)
				}
			}
			if _, inTheWay := low[name]; inTheWay {
				_, err := Open("db", &s.opts)
				needErr(t, "Open", err, fs.ErrExist)
				needMention(t, err, name)
			}
			if got := s.files("db"); !maps.Equal(got, map[string]string{name: text}) {
				t.Errorf("the folder now holds %q", got)
			}
		})
	}
}

func TestUsersLogsAreLeftAloneBesideADatabase(t *testing.T) {
	for _, s := range []*specimen{emptySpecimen(t), newSpecimen(t)} {
		s.opts.StrictRecovery = true
		if len(s.want) == 0 {
			must(t, s.fs.Mkdir("db"))
		}
		for name, text := range usersFiles {
			s.write(filepath.Join("db", name), []byte(text))
		}
		must(t, s.fs.Mkdir("db/20241203.log"))
		s.touch()
		s.touch()
		s.expect("db")
		if r := s.repair(); len(r.Lost) > 0 {
			t.Errorf("report: %+v", r)
		}
		got := s.files("db")
		for name, text := range usersFiles {
			if kept, ok := got[name]; !ok || kept != text {
				t.Errorf("%s is gone or changed", name)
			}
		}
	}
}
