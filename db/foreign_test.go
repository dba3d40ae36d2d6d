package db

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/sstable"
)

func TestForeignCodecsMixInOneTable(t *testing.T) {
	all := []sstable.Codec{sstable.Plain, sstable.Snappy, sstable.Zstd, sstable.Zlib, sstable.Deflate}
	for i, index := range all {
		t.Run(index.String(), func(t *testing.T) {
			s := newStranger(t)
			s.manifest(s.add(s.table(2, 5, s.next(0, 10), slices.Concat(all[i:], all[:i])...)))
			if got := storedCodecs(t, s.dir); got != "deflate snappy zlib zstd" {
				t.Fatalf("the table has only %s", got)
			}
			s.adopt()
		})
	}
}

func TestNewDatabaseWritesTheCodecAskedFor(t *testing.T) {
	for c, want := range map[Compression]string{DefaultCompression: "snappy", Snappy: "snappy", NoCompression: "", Zstd: "zstd"} {
		s := newStranger(t)
		d := mustOpen(t, s.dir, Options{Compression: c})
		for _, e := range s.next(0, 200) {
			must(t, d.Put(e.Key, e.Value))
		}
		must(t, errors.Join(d.Flush(), d.Close()))
		if got := storedCodecs(t, s.dir); got != want {
			t.Errorf("compression %d wrote %q, want %q", c, got, want)
		}
		s.check(Options{})
	}
}

// Minecraft reads only zlib or deflate, and Bitcoin Core no compression at all.
func TestForeignDirectoryKeepsToWhatItsProgramReads(t *testing.T) {
	const none = sstable.Plain
	for _, c := range []struct {
		name     string
		tables   []sstable.Codec // oldest first
		sessions []Compression
		want     []string
	}{
		{"old world", []sstable.Codec{sstable.Zlib}, []Compression{0, 0, 0}, []string{"zlib", "zlib", "zlib"}},
		{"updated world", []sstable.Codec{sstable.Zlib, sstable.Deflate, none}, []Compression{0, 0}, []string{"deflate", "deflate"}},
		{"world, once uncompressed", []sstable.Codec{sstable.Deflate}, []Compression{NoCompression, 0}, []string{"", ""}},
		{"LevelDB", []sstable.Codec{sstable.Snappy, none}, []Compression{0, Zstd, 0}, []string{"snappy", "zstd", "snappy"}},
		{"no compression", []sstable.Codec{none, none}, []Compression{0, 0, Snappy, 0}, []string{"", "", "snappy", "snappy"}},
		{"only a log", nil, []Compression{0, 0}, []string{"", ""}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newStranger(t)
			var tables []manifest.Placed
			for i, codec := range c.tables {
				tables = append(tables, s.table(0, files.Num(5+i), s.next(i, 10), codec))
			}
			s.manifest(s.add(tables...))
			s.log(20, s.next(5, 20))
			for i, compression := range c.sessions {
				d := mustOpen(t, s.dir, Options{Compression: compression})
				for _, e := range s.next(i, 100) {
					must(t, d.Put(e.Key, e.Value))
				}
				must(t, errors.Join(d.Compact(nil, nil), d.Put([]byte("logged"), bytes.Repeat([]byte("x"), 500))))
				s.want["logged"] = strings.Repeat("x", 500)
				saved := filepath.Join(t.TempDir(), "checkpoint")
				must(t, errors.Join(d.Checkpoint(saved), d.Close()))
				if got, copied := storedCodecs(t, s.dir), storedCodecs(t, saved); got != c.want[i] || copied != got {
					t.Fatalf("session %d wrote %q, and %q to a checkpoint; want %q", i, got, copied, c.want[i])
				}
				s.check(Options{ReadOnly: true})
			}
		})
	}
}

func TestWorldRefusesACodecThatMinecraftLacks(t *testing.T) {
	for name, build := range map[string]func(s *stranger){
		"by its tables": func(s *stranger) { s.manifest(s.add(s.table(0, 5, s.next(0, 5), sstable.Deflate))) },
		"by level.dat": func(s *stranger) {
			s.manifest()
			must(s.t, os.WriteFile(filepath.Join(s.dir, "..", "level.dat"), nil, 0o644))
		},
		"by its keys": func(s *stranger) {
			s.manifest()
			s.want["~local_player"] = ""
			s.log(3, []keys.Entry{{Key: []byte("~local_player"), Trailer: keys.MakeTrailer(1, keys.Set)}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStranger(t)
			build(s)
			for _, c := range []Compression{Snappy, Zstd} {
				if _, err := Open(s.dir, &Options{Compression: c}); err == nil || !strings.Contains(err.Error(), "Minecraft") {
					t.Fatalf("got %v, want a refusal", err)
				}
			}
			s.adopt()
		})
	}
}

func TestOddDirectories(t *testing.T) {
	const codec = sstable.Snappy
	appendTo := func(s *stranger, path string, more []byte) {
		data, err := os.ReadFile(path)
		must(s.t, errors.Join(err, os.WriteFile(path, append(data, more...), 0o644)))
	}
	for name, build := range map[string]func(s *stranger){
		"table added twice, and one removed that was never there": func(s *stranger) {
			table := s.table(1, 5, s.next(0, 5), codec)
			s.manifest(s.add(table, table), manifest.Edit{Removed: []manifest.Placed{{Level: 3, Table: table.Table}}}, manifest.Edit{})
		},
		"previous log number": func(s *stranger) {
			s.log(3, []keys.Entry{{Key: []byte("obsolete"), Trailer: keys.MakeTrailer(1, keys.Set)}})
			s.log(4, s.next(0, 5))
			s.log(7, s.next(3, 5))
			s.manifest(manifest.Edit{Log: new(files.Num(7)), PrevLog: new(files.Num(4))})
		},
		"log at or below the last sequence, beyond the next file number": func(s *stranger) {
			s.log(30, s.next(0, 5))
			s.manifest(s.add())
		},
		"log that a table already holds": func(s *stranger) {
			entries := s.next(0, 5)
			s.log(3, entries)
			s.manifest(s.add(s.table(0, 5, entries, codec)))
		},
		"level 0 out of age order": func(s *stranger) {
			s.manifest(s.add(s.table(0, 9, s.next(0, 5), codec), s.table(0, 5, s.next(1, 5), codec), s.table(0, 7, s.next(2, 5), codec)))
		},
		"last sequence that goes back": func(s *stranger) {
			flush := s.add(s.table(0, 6, s.next(0, 5), codec))
			s.manifest(s.add(s.table(0, 5, s.next(3, 5), codec)), flush)
		},
		"transaction that overtook a flush": func(s *stranger) {
			s.log(3, s.next(0, 5))
			s.manifest(s.add(s.table(0, 5, s.next(3, 5), codec)))
			s.log(4, s.next(7, 5))
		},
		"more than seven levels": func(s *stranger) {
			var tables []manifest.Placed
			for level := 9; level >= 0; level-- {
				tables = append(tables, s.table(level, files.Num(5+level), s.next(level, 3), codec))
			}
			s.manifest(s.add(tables...))
		},
		"old names, and garbage": func(s *stranger) {
			s.manifest(s.add(s.table(2, 5, s.next(0, 5), codec)))
			appendTo(s, files.Table.Path(s.dir, 5), make([]byte, 100))
			must(s.t, os.Rename(files.Table.Path(s.dir, 5), files.OldTable.Path(s.dir, 5)))
			for _, name := range []string{"000002.ldb", "000009.dbtmp", "MANIFEST-000008", "CURRENT.bak", "LOG.old", ".DS_Store"} {
				must(s.t, os.WriteFile(filepath.Join(s.dir, name), []byte("garbage"), 0o644))
			}
		},
		"unfinished last edit, and CURRENT from Windows": func(s *stranger) {
			s.manifest(s.add(s.table(2, 5, s.next(0, 5), codec)))
			appendTo(s, files.Manifest.Path(s.dir, 1), []byte{1, 2, 3, 4, 50, 0, 1, 7})
			must(s.t, os.WriteFile(filepath.Join(s.dir, files.Current), []byte("MANIFEST-000001\r\n"), 0o644))
		},
		"log that was reused after its zeros": func(s *stranger) { s.reusedLog(0) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newStranger(t)
			build(s)
			s.adopt()

			s = newStranger(t)
			build(s)
			_, err := Repair(s.dir, nil)
			must(t, err)
			s.check(Options{ReadOnly: true})
		})
	}
}

// reusedLog writes a log in two parts with zeros between, and lost writes too.
func (s *stranger) reusedLog(lost keys.SeqNum) {
	s.manifest()
	first, err := os.ReadFile(s.log(3, s.next(0, 5)))
	must(s.t, err)
	s.seq += lost
	path := s.log(3, s.next(3, 5))
	second, err := os.ReadFile(path)
	must(s.t, errors.Join(err, os.WriteFile(path, slices.Concat(first, make([]byte, 64<<10-len(first)), second), 0o644)))
}

func TestZerosInPlaceOfWritesAreDamage(t *testing.T) {
	s := newStranger(t)
	s.reusedLog(1)
	if _, err := Open(s.dir, &Options{StrictRecovery: true}); !errors.Is(err, ErrCorrupt) {
		t.Fatalf("got %v, want ErrCorrupt", err)
	}
	prefix := stranger{want: map[string]string{}}
	prefix.next(0, 5)
	d := mustOpen(t, s.dir, Options{})
	expectExactly(t, d, prefix.want)
	must(t, d.Close())
}

// Keys in an unknown order share no prefix that the first and the last do.
func TestIgnoreComparerWithKeysInAnyOrder(t *testing.T) {
	s := newStranger(t)
	var entries []keys.Entry
	for _, key := range []string{"shared prefix a", "", "z", "s", "shared", "shared prefix c", "shared prefix b"} {
		s.seq++
		s.want[key] = "v" + key
		entries = append(entries, keys.Entry{Key: []byte(key), Value: []byte("v" + key), Trailer: keys.MakeTrailer(s.seq, keys.Set)})
	}
	older := s.table(0, 9, s.next(0, 5), sstable.Snappy)
	deleted := s.next(2, 2)
	deleted[0].Trailer = keys.MakeTrailer(deleted[0].Seq(), keys.Delete)
	deleted[0].Value = nil
	delete(s.want, string(deleted[0].Key))
	edit := s.add(s.table(1, 5, entries, sstable.Snappy), older, s.table(0, 7, deleted, sstable.Snappy))
	edit.Comparer = new("idb_cmp1")
	s.manifest(edit)
	s.log(10, s.next(4, 3))
	before := directoryState(t, s.dir)
	if _, err := Open(s.dir, nil); !errors.Is(err, ErrComparer) || !strings.Contains(err.Error(), "idb_cmp1") {
		t.Fatalf("got %v, want ErrComparer with the name", err)
	}
	s.check(Options{IgnoreComparer: true})
	if directoryState(t, s.dir) != before {
		t.Error("the directory changed")
	}
}

func TestUnknownFieldOrFormatIsRefused(t *testing.T) {
	later := manifest.Edit{Comparer: new("dashkv.format3:" + keys.BytewiseName), NextFile: new(files.Num(2))}
	for want, record := range map[string][]byte{"RocksDB": {100, 0, 5}, "newer dashkv": later.Encode()} {
		s := newStranger(t)
		s.manifest()
		s.records(files.Manifest.Path(s.dir, 1), record)
		before := directoryState(t, s.dir)
		for _, o := range []*Options{nil, {IgnoreComparer: true}} {
			if _, err := Open(s.dir, o); !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want a refusal that says %q", err, want)
			}
		}
		if directoryState(t, s.dir) != before {
			t.Error("the directory changed")
		}
	}
}
