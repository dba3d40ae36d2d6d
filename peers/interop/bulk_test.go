//go:build unix

package interop

import (
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"testing"

	golevel "github.com/syndtr/goleveldb/leveldb"

	"github.com/dashkv/dashkv/db"
)

// ingest makes up to n random changes to neighbouring keys. Other writes arrive
// while it is under way, and the ingest overwrites them.
func (m *model) ingest(d *db.DB, n int) {
	m.t.Helper()
	values := map[string]string{}
	for range 1000 {
		values[m.key()] = m.value()
	}
	keys := slices.Sorted(maps.Keys(values))
	keys = keys[m.rng.IntN(len(keys)):]
	keys = keys[:min(n, len(keys))]
	must(m.t, d.IngestChanges(func(yield func(db.Change, error) bool) {
		for _, key := range keys {
			value := values[key]
			if !yield(db.Change{Key: []byte(key), Value: []byte(value[min(1, len(value)):]), Delete: value == ""}, nil) {
				return
			}
		}
		m.write(dash{d}, "write", m.rng.IntN(40))
	}))
	for _, key := range keys {
		m.values[key] = values[key]
	}
}

func (m *model) deleteRange(d *db.DB) {
	m.t.Helper()
	a, b := m.key(), m.key()
	from := min(a, b)
	to := max(a, b)
	must(m.t, d.DeleteRange([]byte(from), []byte(to)))
	for key := range m.values {
		if from <= key && key < to {
			m.values[key] = ""
		}
	}
}

func TestPeersReadAfterBulkChanges(t *testing.T) {
	for name, change := range map[string]func(*model, *db.DB){
		"a large ingest": func(m *model, d *db.DB) { m.ingest(d, 1000) },
		"a small ingest": func(m *model, d *db.DB) { m.ingest(d, 10) },
		"a range delete": (*model).deleteRange,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newModel(t)
			dir := t.TempDir()
			for round := range 6 {
				d, err := db.Open(dir, &db.Options{WriteBufferSize: 8 << 10})
				must(t, err)
				m.write(dash{d}, "write", 400)
				change(m, d)
				m.write(dash{d}, "write", 10*(round%3))
				must(t, d.Close())
				m.checkReadOnly(dir)
				peer := []engine{leveldb, goleveldb}[round%2]
				m.checkIn(copyOf(t, dir), nil, leveldb)
				r := open(t, peer, dir)
				m.check(r)
				m.work(r)
				m.check(r)
				r.close()
			}
		})
	}
}

func TestPeersReadACheckpointOfMemory(t *testing.T) {
	m := newModel(t)
	dir := filepath.Join(t.TempDir(), "saved")
	d, err := db.Open("db", &db.Options{Memory: db.NewMemory(), WriteBufferSize: 8 << 10})
	must(t, err)
	m.ingest(d, 1000)
	m.deleteRange(d)
	m.write(dash{d}, "write", 500)
	must(t, errors.Join(d.Checkpoint(dir), d.Close()))
	m.checkIn(dir, nil, leveldb, goleveldb, dashkv)
}

func TestBatchesCrossOver(t *testing.T) {
	m := newModel(t)
	dir := t.TempDir()
	var theirs golevel.Batch
	var words []string
	for range 200 {
		key := m.key()
		value := m.value()
		words = append(words, key, value)
		m.values[key] = value
	}
	var ours, received db.Batch
	fill(&theirs, words)
	fill(&ours, words)
	data, err := ours.MarshalBinary()
	must(t, err)
	const header = 12 // which goleveldb's Dump leaves out
	if !slices.Equal(data[header:], theirs.Dump()) {
		t.Fatal("goleveldb spells the batch in another way")
	}
	d, err := db.Open(dir, nil)
	must(t, err)
	must(t, errors.Join(received.UnmarshalBinary(data), d.Write(&received, nil), d.Close()))
	m.checkIn(dir, nil, leveldb)
}
