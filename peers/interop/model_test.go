//go:build unix

package interop

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/enginetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// model is what a database should hold.
type model struct {
	t        *testing.T
	rng      *rand.Rand
	values   map[string]string // VALUEs of the protocol in remote_test.go, so a deleted key has ""
	reversed bool
}

// newModel takes its seed from DASHKV_SEED, or else a fresh one, and logs it.
func newModel(t *testing.T, flags ...string) *model {
	return &model{t: t, rng: enginetest.Rand(t), values: map[string]string{}, reversed: slices.Contains(flags, reversed)}
}

// key returns a random key. To test the filters' hashes, keys have high bytes and every
// length modulo four. To test the indexes, one key is often a prefix of another.
func (m *model) key() string {
	n := m.rng.IntN(1500)
	if n < 6 {
		return strings.Repeat("\xff", n)
	}
	return strconv.Itoa(n/5) + "\x00\x80\xfe\xff"[:n%5]
}

// value returns a random VALUE: a deletion, or one that is empty, larger than a log block,
// or ordinary. It compresses to half its size.
func (m *model) value() string {
	size := m.rng.IntN(200)
	switch n := m.rng.IntN(1000); {
	case n < 250:
		return ""
	case n < 270:
		size = 0
	case n == 270:
		size = 20 << 10
	}
	half := make([]byte, size)
	for i := range half {
		half[i] = byte(m.rng.Uint32())
	}
	return "=" + string(half) + string(half)
}

// write makes n random changes in batches.
func (m *model) write(s store, verb string, n int) {
	m.t.Helper()
	for n > 0 {
		var pairs []string
		size := 1 + m.rng.IntN(30)
		for range size {
			pairs = append(pairs, m.key(), m.value())
		}
		n -= size
		m.apply(s, verb, pairs...)
	}
}

func (m *model) apply(s store, verb string, pairs ...string) {
	m.t.Helper()
	_, err := s.answer(append([]string{verb}, pairs...)...)
	must(m.t, err)
	for pair := range slices.Chunk(pairs, 2) {
		m.values[pair[0]] = pair[1]
	}
}

// check reads every key that was ever written by Get, and scans both ways.
func (m *model) check(s store) {
	m.t.Helper()
	keys := slices.Sorted(maps.Keys(m.values))
	if m.reversed {
		slices.Reverse(keys)
	}
	var values, forward, back []string
	for i, key := range keys {
		values = append(values, m.values[key])
		if m.values[key] != "" {
			forward = append(forward, key, m.values[key])
		}
		key = keys[len(keys)-1-i]
		if m.values[key] != "" {
			back = append(back, key, m.values[key])
		}
	}
	m.expect(s, forward, "scan")
	m.expect(s, back, "scanback")
	m.expect(s, values, append([]string{"get"}, keys...)...)
}

func (m *model) expect(s store, want []string, request ...string) {
	m.t.Helper()
	got, err := s.answer(request...)
	must(m.t, err)
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			m.t.Fatalf("%s: word %d is %.24q, want %.24q", request[0], i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		m.t.Fatalf("%s: %d words, want %d", request[0], len(got), len(want))
	}
}

// checkIn has each engine in turn open dir and check it.
func (m *model) checkIn(dir string, flags []string, engines ...engine) {
	m.t.Helper()
	for _, e := range engines {
		r := open(m.t, e, dir, flags...)
		m.check(r)
		r.close()
	}
}

func (m *model) readOnly() *db.Options {
	o := &db.Options{ReadOnly: true, StrictRecovery: true}
	if m.reversed {
		o.Comparer = &db.Comparer{Name: backwards{}.Name(), Compare: backwards{}.Compare}
	}
	return o
}

// checkReadOnly checks dir in this process, and has Check look at it too.
func (m *model) checkReadOnly(dir string) {
	m.t.Helper()
	d, err := db.Open(dir, m.readOnly())
	must(m.t, err)
	defer func() { must(m.t, d.Close()) }()
	m.check(dash{d})
	if faults, err := d.Check(); len(faults) > 0 || err != nil {
		m.t.Fatalf("Check: %v, %v", faults, err)
	}
}

// fingerprint describes the names, times and bytes of all in dir.
func fingerprint(t *testing.T, dir string) string {
	t.Helper()
	var text strings.Builder
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		var data []byte
		if err == nil && !info.IsDir() {
			data, err = os.ReadFile(path)
		}
		if err == nil {
			fmt.Fprintf(&text, "%s %v %v %x\n", path, info.Mode(), info.ModTime(), sha256.Sum256(data))
		}
		return err
	}))
	return text.String()
}

func copyOf(t *testing.T, dir string) string {
	t.Helper()
	to := filepath.Join(t.TempDir(), "copy")
	must(t, os.CopyFS(to, os.DirFS(dir)))
	return to
}
