//go:build unix

package interop

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dashkv/dashkv/db"
)

func TestBackAndForth(t *testing.T) {
	for _, c := range []struct {
		peer  engine
		flags []string
	}{
		{leveldb, nil}, {leveldb, []string{bloom}}, {leveldb, []string{bloom, reversed}}, {leveldb, []string{reuseLogs}},
		{goleveldb, nil}, {goleveldb, []string{bloom, reversed}},
	} {
		t.Run(fmt.Sprint(c.peer, c.flags), func(t *testing.T) {
			t.Parallel()
			m := newModel(t, c.flags...)
			dir := t.TempDir()
			sides := []engine{dashkv, c.peer}
			open(t, sides[m.rng.IntN(2)], dir, append(c.flags, create)...).close()
			for round := range 24 {
				e := sides[round%2]
				r := open(t, e, dir, c.flags...)
				m.check(r)
				m.work(r)
				m.check(r)
				r.close()
				if round%5 == 4 {
					m.fillLevel0(e, dir, c.flags)
				}
				m.checkReadOnly(dir)
			}
		})
	}
}

// fillLevel0 makes e leave at least three overlapping tables in level 0. Each open
// turns the previous one's log into a table, unless LevelDB reuses the log.
func (m *model) fillLevel0(e engine, dir string, flags []string) {
	flags = slices.DeleteFunc(slices.Clone(flags), func(flag string) bool { return flag == reuseLogs })
	for range 20 {
		r := open(m.t, e, dir, flags...)
		m.write(r, "write", 60)
		r.close()
		d, err := db.Open(dir, m.readOnly())
		must(m.t, err)
		tables := d.Stats().Levels[0].Tables
		must(m.t, d.Close())
		if tables >= 3 {
			return
		}
	}
	m.t.Fatalf("%s never left several tables in level 0", e)
}

// work makes random writes and compactions through r. The writes may be few enough to
// stay in the log, or fill several memtables.
func (m *model) work(r *remote) {
	for range 1 + m.rng.IntN(3) {
		switch n := m.rng.IntN(12); {
		case n == 0:
			r.do("compact")
		case n == 1:
			a, b := m.key(), m.key()
			if a > b != m.reversed {
				a, b = b, a
			}
			r.do("compact", a, b)
		case n < 4:
			m.write(r, "transact", 40)
		case n < 8:
			m.write(r, "write", 30)
		default:
			m.write(r, "write", 700)
		}
	}
}

// The log of a killed dashkv ends in zeros. With reuse_logs LevelDB appends
// after them, and goleveldb passes over them unless told to be strict.
func TestTakingOverFromAKilledWriter(t *testing.T) {
	for _, killed := range engines {
		for _, successor := range engines {
			t.Run(fmt.Sprint(killed, " to ", successor), func(t *testing.T) {
				m := newModel(t)
				dir := t.TempDir()
				for _, e := range []engine{killed, successor} {
					r := open(t, e, dir, create, largeBuffer, reuseLogs, lenient)
					m.check(r)
					m.write(r, "write", 300)
					r.kill()
				}
				m.checkReadOnly(dir)
				m.checkIn(dir, nil, dashkv, leveldb)
			})
		}
	}
}

func TestLocks(t *testing.T) {
	refusal := map[engine]string{dashkv: db.ErrLocked.Error(), leveldb: "LOCK", goleveldb: "temporarily unavailable"}
	for _, c := range [][2]engine{{dashkv, dashkv}, {dashkv, leveldb}, {dashkv, goleveldb}, {leveldb, dashkv}, {goleveldb, dashkv}} {
		holder, rival := c[0], c[1]
		t.Run(fmt.Sprint(holder, " keeps out ", rival), func(t *testing.T) {
			m := newModel(t)
			dir := t.TempDir()
			r := open(t, holder, dir, create, largeBuffer)
			m.write(r, "write", 50)
			before := fingerprint(t, dir)
			if _, err := tryOpen(t, rival, dir); err == nil || !strings.Contains(err.Error(), refusal[rival]) {
				t.Fatalf("got %v, want %q", err, refusal[rival])
			}
			if _, err := db.Open(dir, nil); !errors.Is(err, db.ErrLocked) {
				t.Fatalf("got %v, want ErrLocked", err)
			}
			m.checkReadOnly(dir)
			if rival == dashkv && fingerprint(t, dir) != before {
				t.Error("a refused or read-only open changed the directory")
			}
			m.write(r, "write", 50)
			r.close()
			m.checkIn(dir, nil, rival)
		})
	}
}

// Closing any descriptor of a file drops a process's classic fcntl lock on it.
func TestLockOutlastsOtherOpensInItsProcess(t *testing.T) {
	dir := t.TempDir()
	d, err := db.Open(dir, nil)
	must(t, err)
	defer func() { must(t, d.Close()) }()
	if _, err := db.Open(dir, nil); !errors.Is(err, db.ErrLocked) {
		t.Fatalf("got %v, want ErrLocked", err)
	}
	newModel(t).checkReadOnly(dir)
	for _, e := range engines {
		if _, err := tryOpen(t, e, dir); err == nil {
			t.Errorf("%s got in", e)
		}
	}
}

func TestReaderKeepsNobodyOutAndKeepsItsView(t *testing.T) {
	for _, e := range engines {
		t.Run(string(e), func(t *testing.T) {
			m := newModel(t)
			dir := t.TempDir()
			r := open(t, e, dir, create)
			m.write(r, "write", 1500)
			r.close()
			d, err := db.Open(dir, &db.Options{ReadOnly: true, OpenFiles: db.None, CacheSize: db.None})
			must(t, err)
			defer func() { must(t, d.Close()) }()
			r = open(t, e, dir)
			newModel(t).write(r, "write", 3000)
			r.do("compact")
			r.close()
			m.check(dash{d})
		})
	}
}

func TestFormat2IsRefusedUntilDowngrade(t *testing.T) {
	for _, peer := range []engine{leveldb, goleveldb} {
		t.Run(string(peer), func(t *testing.T) {
			m := newModel(t)
			dir := t.TempDir()
			r := open(t, peer, dir, create)
			m.write(r, "write", 1000)
			r.close()
			refused := func(dir string) {
				t.Helper()
				if _, err := tryOpen(t, peer, dir); err == nil || !strings.Contains(err.Error(), "dashkv.format2") {
					t.Fatalf("got %v, want a refusal that names the format", err)
				}
			}

			now := time.Now()
			d, err := db.Open(dir, &db.Options{Clock: func() time.Time { return now }})
			must(t, err)
			if err := d.PutTTL([]byte("live"), nil, time.Hour); !errors.Is(err, db.ErrFormat) {
				t.Fatalf("PutTTL before Upgrade: %v", err)
			}
			must(t, d.Close())
			m.checkIn(dir, nil, peer)

			d, err = db.Open(dir, nil)
			must(t, err)
			must(t, d.Upgrade())
			m.apply(dash{d}, "write", "expired", "=older")
			must(t, d.PutTTL([]byte("live"), []byte("in a table"), time.Hour))
			must(t, d.Flush())
			must(t, d.PutTTL([]byte("logged"), []byte("in the log"), time.Hour))
			must(t, d.PutUntil([]byte("expired"), []byte("newer"), now.Add(-time.Hour)))
			m.values["live"] = "=in a table"
			m.values["logged"] = "=in the log"
			m.values["expired"] = ""
			saved := filepath.Join(t.TempDir(), "checkpoint")
			must(t, d.Checkpoint(saved))
			must(t, d.Close())
			refused(dir)
			refused(saved)

			d, err = db.Open(dir, nil)
			must(t, err)
			m.check(dash{d})
			must(t, d.Downgrade(true))
			m.write(dash{d}, "write", 50)
			must(t, d.Close())
			m.checkIn(dir, nil, peer, dashkv)
		})
	}
}

func TestZstdIsUnreadableUntilCompactedAway(t *testing.T) {
	m := newModel(t)
	dir := t.TempDir()
	for _, c := range []db.Compression{db.Zstd, db.Snappy} {
		d, err := db.Open(dir, &db.Options{Compression: c})
		must(t, err)
		m.write(dash{d}, "write", 500)
		must(t, errors.Join(d.Compact(nil, nil), d.Close()))
		if c == db.Zstd {
			r := open(t, goleveldb, copyOf(t, dir))
			if _, err := r.answer("scan"); err == nil {
				t.Error("goleveldb read zstd")
			}
		}
	}
	m.checkIn(dir, nil, goleveldb, leveldb)
}

func TestCheckpointsOpenEverywhere(t *testing.T) {
	for _, source := range engines {
		t.Run(string(source), func(t *testing.T) {
			m := newModel(t)
			dir := t.TempDir()
			var writer store
			var d *db.DB
			if source == dashkv {
				local, err := openDash(dir, []string{create})
				must(t, err)
				writer, d = local, local.DB
				m.write(writer, "write", 2000)
			} else {
				writer = open(t, source, dir, create)
				m.write(writer, "write", 2000)
				var err error
				d, err = db.Open(dir, &db.Options{ReadOnly: true})
				must(t, err)
			}
			defer func() { must(t, d.Close()) }()
			for _, e := range engines {
				saved := filepath.Join(t.TempDir(), "checkpoint")
				must(t, d.Checkpoint(saved))
				r := open(t, e, saved)
				m.check(r)
				// The tables are shared, and the source must not feel this.
				newModel(t).write(r, "write", 500)
				r.do("compact")
				r.close()
			}
			m.check(writer)
			m.checkReadOnly(dir)
		})
	}
}
