package db

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
)

// The golden databases stand for the data that users have stored. Every release
// must read them, so neither they nor goldenHistory may ever change. A new
// format adds a directory, which DASHKV_WRITE_GOLDEN=1 writes if it is missing.

var goldenTime = time.UnixMilli(1_800_000_000_000)

type goldenWrite struct {
	key, value string
	deleted    bool
	deadline   time.Time
}

// goldenHistory returns four rounds of writes, each over fewer keys than the last.
func goldenHistory(format int) (rounds [4][]goldenWrite) {
	for round := range rounds {
		for i := 0; i < 600; i += 1 + 8*round {
			w := goldenWrite{key: fmt.Sprintf("key\x00\xff%03d", i), deleted: (i+round)%5 == 0}
			w.value = strings.Repeat(fmt.Sprint(int64(i*i)*int64(round+7919), " "), i%13)
			if format == 2 && i%7 < 2 { // an hour after goldenTime, or a day
				w.deadline = goldenTime.Add(time.Hour + time.Duration(i%7)*23*time.Hour + time.Duration(i)*time.Millisecond)
			}
			rounds[round] = append(rounds[round], w)
		}
	}
	rounds[0] = append(rounds[0], goldenWrite{key: "", value: "the empty key"})
	rounds[3] = append(rounds[3], goldenWrite{key: "spans two blocks of the log", value: strings.Repeat("log ", 8<<10)})
	return rounds
}

// writeGolden leaves the rounds in the last level, two tables of level 0 and the log.
func writeGolden(t *testing.T, dir string, format int) {
	for round, writes := range goldenHistory(format) {
		d := mustOpen(t, dir, Options{Compression: []Compression{Snappy, NoCompression, Zstd, Snappy}[round],
			Clock: func() time.Time { return goldenTime }, tick: time.Hour})
		var b Batch
		for i, w := range writes {
			switch {
			case w.deleted:
				b.Delete([]byte(w.key))
			case w.deadline.IsZero():
				b.Put([]byte(w.key), []byte(w.value))
			default:
				b.PutUntil([]byte(w.key), []byte(w.value), w.deadline)
			}
			if i%4 == 0 || i == len(writes)-1 {
				must(t, d.Write(&b, nil))
				b.Reset()
			}
		}
		if round == 0 {
			must(t, d.Compact(nil, nil))
		} else if round < 3 {
			must(t, d.Flush())
		}
		must(t, d.Close())
	}
	must(t, os.Remove(filepath.Join(dir, files.Lock)))
}

func TestGoldenDatabases(t *testing.T) {
	for format := 1; format <= 2; format++ {
		t.Run(fmt.Sprint("format", format), func(t *testing.T) {
			golden := filepath.Join("..", "testdata", fmt.Sprint("format", format))
			if _, err := os.Stat(golden); errors.Is(err, fs.ErrNotExist) && os.Getenv("DASHKV_WRITE_GOLDEN") != "" {
				writeGolden(t, golden, format)
			}
			dir := filepath.Join(t.TempDir(), "db")
			must(t, os.CopyFS(dir, os.DirFS(golden)))
			last := map[string]goldenWrite{}
			for _, writes := range goldenHistory(format) {
				for _, w := range writes {
					last[w.key] = w
				}
			}
			// No deadline has passed, then half of them, then all.
			for _, hours := range []time.Duration{0, 2, 48} {
				now := goldenTime.Add(hours * time.Hour)
				o := Options{ReadOnly: true, StrictRecovery: true, Clock: func() time.Time { return now }}
				d := mustOpen(t, dir, o)
				s := d.Stats()
				if s.Format != format || hours == 0 && (s.Levels[0].Tables != 2 || s.Levels[6].Tables != 1) {
					t.Errorf("format %d with levels %v", s.Format, s.Levels)
				}
				checkGolden(t, d, last, now)
				must(t, d.Close())
				if hours > 0 {
					o.ReadOnly = false
					d = mustOpen(t, dir, o)
					checkGolden(t, d, last, now)
					must(t, d.Compact(nil, nil))
					checkGolden(t, d, last, now)
					must(t, d.Close())
				}
			}
		})
	}
}

func checkGolden(t *testing.T, d *DB, last map[string]goldenWrite, now time.Time) {
	t.Helper()
	want := map[string]string{}
	for key, w := range last {
		deadline, err := d.Deadline([]byte(key))
		if w.deleted || !w.deadline.IsZero() && !now.Before(w.deadline) {
			if !errors.Is(err, ErrNotFound) {
				t.Fatalf("%q: got %v, want ErrNotFound", key, err)
			}
			continue
		}
		want[key] = w.value
		if err != nil || !deadline.Equal(w.deadline) {
			t.Fatalf("%q: deadline %v, %v; want %v", key, deadline, err, w.deadline)
		}
	}
	expectExactly(t, d, want)
	expectNoFaults(t, d)
}
