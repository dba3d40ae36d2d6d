package db

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

var reversed = &Comparer{Name: "test.reversed", Compare: func(a, b []byte) int { return bytes.Compare(b, a) }}

func TestModel(t *testing.T) {
	seed := testSeed(t)
	for i, c := range []struct {
		name   string
		o      Options
		traits memfs.Traits
		keys   int
		expiry bool
	}{
		{"tiny", Options{WriteBufferSize: 2 << 10, BlockSize: 128, CacheSize: 64 << 10, OpenFiles: 3}, memfs.Traits{}, 1500, false},
		{"no caches", Options{WriteBufferSize: 4 << 10, BlockSize: 512, CacheSize: None, OpenFiles: None, BloomBits: None}, memfs.Traits{NoMap: true, NoLink: true}, 300, true},
		{"reversed", Options{WriteBufferSize: 3 << 10, BlockSize: 256, Comparer: reversed, Compression: NoCompression}, memfs.Traits{}, 600, true},
		{"zstd", Options{WriteBufferSize: 32 << 10, BlockSize: 9000, CacheSize: 300 << 10, Compression: Zstd, Sync: true}, memfs.Traits{}, 400, false},
		{"expiry", Options{WriteBufferSize: 2 << 10, BlockSize: 200, CacheSize: 1}, memfs.Traits{}, 1000, true},
		{"in memory", Options{WriteBufferSize: 2 << 10, BlockSize: 256, Memory: NewMemory()}, memfs.Traits{}, 800, true},
		{"defaults", Options{}, memfs.Traits{}, 3000, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			fs := memfs.New()
			fs.SetTraits(c.traits)
			m := &model{t: t, rng: rand.New(rand.NewPCG(seed, uint64(i))), opts: c.o, keys: c.keys, expiry: c.expiry, pairs: pairs{}}
			m.opts.fs = fs
			m.opts.Clock = m.clock.now
			m.opts.tick = 2 * time.Millisecond
			m.opts.manifestSize = 4 << 10
			m.db = mustOpen(t, "db", m.opts)
			for range 12_000 {
				m.step()
			}
			m.close()
			if open := fs.Handles(); len(open) > 0 {
				t.Errorf("files left open: %v", open)
			}
		})
	}
}

type modelValue struct {
	value    string
	deadline time.Time
}

type pairs map[string]modelValue

// model holds a database against a map.
type model struct {
	t      *testing.T
	rng    *rand.Rand
	opts   Options
	keys   int
	expiry bool
	clock  testClock
	db     *DB
	pairs  pairs
	snaps  []modelSnapshot
	iters  []*modelIterator
	txn    *modelTxn
	saves  int
}

type modelSnapshot struct {
	*Snapshot
	pairs pairs
}

type modelIterator struct {
	*Iterator
	pairs pairs
	keys  []string
	pos   int
	moved bool
}

// source is what DB and Snapshot have in common.
type source interface {
	Get(key []byte) ([]byte, error)
	Has(key []byte) (bool, error)
	NewIterator(*IterOptions) *Iterator
}

func (m *model) key() []byte {
	switch n := m.rng.IntN(m.keys); n % 16 {
	case 0:
		return []byte([]string{"", "\x00", "\xff", "\xff\xff", "k", "k\x00"}[n/16%6])
	case 1:
		return fmt.Appendf(nil, "%s%d", strings.Repeat("long/", 30), n)
	default:
		return fmt.Appendf(nil, "k%04d", n)
	}
}

func (m *model) bound() []byte {
	if m.rng.IntN(3) == 0 {
		return nil
	}
	return m.key()
}

func (m *model) value() []byte {
	size := m.rng.IntN(60)
	if m.rng.IntN(200) == 0 {
		size = m.rng.IntN(40 << 10)
	}
	return bytes.Repeat(fmt.Appendf(nil, "%x", m.rng.Uint32()), size/8)
}

func (m *model) compare(a, b string) int { return m.db.order.Compare([]byte(a), []byte(b)) }

func (m *model) within(key string, o IterOptions) bool {
	return (o.From == nil || m.compare(key, string(o.From)) >= 0) && (o.To == nil || m.compare(key, string(o.To)) < 0) &&
		strings.HasPrefix(key, string(o.Prefix))
}

// pick returns the database or one of its snapshots.
func (m *model) pick() (source, pairs) {
	if i := m.rng.IntN(2*len(m.snaps) + 1); i < len(m.snaps) {
		return m.snaps[i].Snapshot, m.snaps[i].pairs
	}
	return m.db, m.pairs
}

func (m *model) step() {
	switch n := m.rng.IntN(1000); {
	case n < 80:
		m.transact()
	case n < 350:
		k, v := m.key(), m.value()
		must(m.t, m.db.Put(k, v))
		m.pairs[string(k)] = modelValue{value: string(v)}
	case n < 450:
		k := m.key()
		must(m.t, m.db.Delete(k))
		delete(m.pairs, string(k))
	case n < 550:
		m.writeBatch()
	case n < 600:
		m.changeExpiry()
	case n < 606:
		m.ingest(0)
	case n < 620:
		m.checkGetMany()
	case n < 800:
		src, want := m.pick()
		m.checkGet(src, want, m.key())
	case n < 830:
		m.openIterator()
	case n < 970:
		m.moveIterator()
	case n < 980:
		m.toggleSnapshot()
	case n < 984:
		o := IterOptions{From: m.bound(), To: m.bound()}
		must(m.t, m.db.DeleteRange(o.From, o.To))
		maps.DeleteFunc(m.pairs, func(k string, _ modelValue) bool { return m.within(k, o) })
	case n < 990:
		must(m.t, m.db.Flush())
	case n < 993:
		must(m.t, m.db.Compact(m.bound(), m.bound()))
	case n < 995:
		m.checkpoint()
	case n < 996:
		must(m.t, m.db.Downgrade(true))
		for k, v := range m.pairs {
			m.pairs[k] = modelValue{value: v.value}
		}
	case n < 998:
		m.close()
		m.db = mustOpen(m.t, "db", m.opts)
	}
}

func (m *model) writeBatch() {
	var b Batch
	for range m.rng.IntN(12) {
		k := m.key()
		v := m.value()
		ttl := time.Duration(1+m.rng.IntN(300)) * time.Millisecond
		switch n := m.rng.IntN(4); {
		case n == 0:
			b.Delete(k)
			delete(m.pairs, string(k))
		case n == 1 && m.expiry:
			b.PutTTL(k, v, ttl)
			m.pairs[string(k)] = modelValue{string(v), m.clock.now().Add(ttl)}
		default:
			b.Put(k, v)
			m.pairs[string(k)] = modelValue{value: string(v)}
		}
	}
	must(m.t, m.db.Write(m.shipped(&b), &WriteOptions{Sync: m.rng.IntN(10) == 0}))
}

func (m *model) changeExpiry() {
	if !m.expiry {
		return
	}
	k, deadline := m.key(), time.Time{}
	var err error
	if m.rng.IntN(3) == 0 {
		err = m.db.Persist(k)
	} else {
		deadline = m.clock.now().Add(time.Duration(m.rng.IntN(200)-20) * time.Millisecond)
		err = m.db.Expire(k, deadline)
	}
	if old, ok := m.pairs[string(k)]; ok {
		must(m.t, err)
		m.pairs[string(k)] = modelValue{old.value, deadline}
	} else if !errors.Is(err, ErrNotFound) {
		m.t.Fatalf("changing the expiry of absent key %q: %v", k, err)
	}
	m.clock.advance(time.Duration(m.rng.IntN(20)) * time.Millisecond)
	maps.DeleteFunc(m.pairs, func(_ string, v modelValue) bool { return !v.deadline.IsZero() && !v.deadline.After(m.clock.now()) })
}

func (m *model) checkGet(src source, want pairs, key []byte) {
	got, err := src.Get(key)
	v, ok := want[string(key)]
	if ok && (err != nil || got == nil || string(got) != v.value) || !ok && !errors.Is(err, ErrNotFound) {
		m.t.Fatalf("Get(%q) = %.40q, %v; want %.40q, present %v", key, got, err, v.value, ok)
	}
	if has, err := src.Has(key); has != ok || err != nil {
		m.t.Fatalf("Has(%q) = %v, %v; want %v", key, has, err, ok)
	}
}

func (m *model) iterator(src source, want pairs, o IterOptions) *modelIterator {
	it := &modelIterator{Iterator: src.NewIterator(&o), pairs: maps.Clone(want)}
	for k := range want {
		if m.within(k, o) {
			it.keys = append(it.keys, k)
		}
	}
	slices.SortFunc(it.keys, m.compare)
	return it
}

func (m *model) openIterator() {
	if len(m.iters) >= 3 {
		must(m.t, m.iters[0].Close())
		m.iters = m.iters[1:]
	}
	var o IterOptions
	if m.rng.IntN(2) == 0 {
		o.From, o.To = m.bound(), m.bound()
	}
	if k := m.key(); m.rng.IntN(4) == 0 {
		o.Prefix = k[:m.rng.IntN(len(k)+1)]
	}
	src, want := m.pick()
	m.iters = append(m.iters, m.iterator(src, want, o))
}

func (m *model) moveIterator() {
	if len(m.iters) == 0 {
		return
	}
	it := m.iters[m.rng.IntN(len(m.iters))]
	for range 12 {
		switch n := m.rng.IntN(12); {
		case n == 0:
			m.checkMove(it, "First", it.First(), 0)
		case n == 1:
			m.checkMove(it, "Last", it.Last(), len(it.keys)-1)
		case n < 4:
			k := m.key()
			pos, _ := slices.BinarySearchFunc(it.keys, string(k), m.compare)
			m.checkMove(it, fmt.Sprintf("Seek(%q)", k), it.Seek(k), pos)
		case n < 8 && !it.moved:
			m.checkMove(it, "first Next", it.Next(), 0)
		case n < 8:
			m.checkMove(it, "Next", it.Next(), min(it.pos+1, len(it.keys)))
		case !it.moved:
			m.checkMove(it, "first Prev", it.Prev(), len(it.keys)-1)
		default:
			m.checkMove(it, "Prev", it.Prev(), max(it.pos-1, -1))
		}
	}
}

func (m *model) checkMove(it *modelIterator, move string, ok bool, pos int) {
	must(m.t, it.Err())
	it.pos, it.moved = pos, true
	if want := pos >= 0 && pos < len(it.keys); ok != want || it.Valid() != want {
		m.t.Fatalf("%s = %v at %q; want position %d of %d", move, ok, it.Key(), pos, len(it.keys))
	} else if !want {
		return
	}
	k := it.keys[pos]
	if v := it.pairs[k]; string(it.Key()) != k || string(it.Value()) != v.value || !it.Deadline().Equal(v.deadline) {
		m.t.Fatalf("%s is at %q: %.40q until %v; want %q: %.40q until %v", move, it.Key(), it.Value(), it.Deadline(), k, v.value, v.deadline)
	}
}

func (m *model) checkAll(src source, want pairs) {
	it := m.iterator(src, want, IterOptions{})
	for pos := 0; pos <= len(it.keys); pos++ {
		m.checkMove(it, "Next", it.Next(), pos)
	}
	for pos := len(it.keys) - 1; pos >= -1; pos-- {
		m.checkMove(it, "Prev", it.Prev(), pos)
	}
	must(m.t, it.Close())
}

func (m *model) toggleSnapshot() {
	if i := m.rng.IntN(4); i < len(m.snaps) {
		m.checkAll(m.snaps[i].Snapshot, m.snaps[i].pairs)
		must(m.t, m.snaps[i].Close())
		m.snaps = slices.Delete(m.snaps, i, i+1)
	} else {
		m.snaps = append(m.snaps, modelSnapshot{m.db.NewSnapshot(), maps.Clone(m.pairs)})
	}
}

func (m *model) forgetSnapshots() {
	for _, s := range m.snaps {
		must(m.t, s.Close())
	}
	m.snaps = nil
}

// checkpoint checks a saved copy, and a read-only view of the live directory.
func (m *model) checkpoint() {
	m.saves++
	dir := fmt.Sprint("save", m.saves)
	if m.opts.Memory != nil {
		dir = filepath.Join(m.t.TempDir(), dir)
	}
	must(m.t, m.db.Checkpoint(dir))
	for _, dir := range []string{dir, "db"} {
		o := m.opts
		o.ReadOnly = dir == "db"
		if o.Memory != nil && dir != "db" {
			o.Memory, o.fs = nil, nil
		}
		d := mustOpen(m.t, dir, o)
		m.checkAll(d, m.pairs)
		must(m.t, d.Close())
	}
}

func (m *model) close() {
	for _, it := range m.iters {
		must(m.t, it.Close())
	}
	m.iters = nil
	m.discardTxn()
	m.forgetSnapshots()
	m.checkAll(m.db, m.pairs)
	must(m.t, m.db.Stats().BackgroundError)
	closeChecked(m.t, m.db)
}
