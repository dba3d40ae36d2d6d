package db

import (
	"bytes"
	"context"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"testing"
)

// warnings is a slog.Handler that keeps the messages of warnings.
type warnings struct {
	slog.Handler
	mu   sync.Mutex
	text strings.Builder
}

func (*warnings) Enabled(_ context.Context, level slog.Level) bool { return level == slog.LevelWarn }

func (w *warnings) Handle(_ context.Context, r slog.Record) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.text.WriteString(r.Message)
	return nil
}

func (w *warnings) count(words string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Count(w.text.String(), words)
}

func collectUntil(t *testing.T, what string, done func() bool) {
	t.Helper()
	if !soon(func() bool { runtime.GC(); return done() }) {
		t.Fatalf("the collector has not brought about that %s", what)
	}
}

func TestDroppedHandlesAreReleased(t *testing.T) {
	const rounds = 5
	var log warnings
	r := newRig(t, Options{WriteBufferSize: 16 << 10, Logger: slog.New(&log)})
	var handles []any
	for range rounds {
		r.fill(0, 200, 100)
		snap, txn := r.NewSnapshot(), r.Begin()
		must(t, txn.Put(nthKey(1000), nil))
		for _, src := range []iterable{r, snap, txn} {
			it := src.NewIterator(nil)
			it.First()
			handles = append(handles, it)
			must(t, src.NewIterator(nil).Close())
		}
		handles = append(handles, snap, txn)
	}
	runtime.GC()
	if s := r.Stats(); s.Iterators != 3*rounds || s.Snapshots != rounds || s.Transactions != rounds {
		t.Errorf("%d iterators, %d snapshots and %d transactions are open", s.Iterators, s.Snapshots, s.Transactions)
	}
	runtime.KeepAlive(handles)
	collectUntil(t, "each is reported", func() bool { return log.count("without Close") >= 5*rounds })
	for what, want := range map[string]int{"an iterator": 3 * rounds, "a snapshot": rounds, "a transaction": rounds} {
		if got := log.count(what); got != want {
			t.Errorf("%d warnings about %s, want %d", got, what, want)
		}
	}
	r.needNothingHeld()
	needKeyCount(t, r, 200)
}

func TestPairOutlivesADroppedIterator(t *testing.T) {
	for _, flush := range []bool{false, true} {
		r := newRig(t, Options{WriteBufferSize: 16 << 10, CacheSize: 64 << 10})
		r.fill(0, 10, 100)
		if flush {
			must(t, r.Flush())
		}
		key, value := func() (_, _ []byte) {
			it := r.NewIterator(nil)
			it.First()
			return it.Key(), it.Value()
		}()
		collectUntil(t, "it is released", func() bool { return r.Stats().Iterators == 0 })
		for size := range 4 { // reuse its pages and buffers
			r.erase(0, 1)
			r.fill(1, 1000, 101+size)
			needKeyCount(t, r, 999)
		}
		if !bytes.Equal(key, nthKey(0)) || !bytes.Equal(value, noise(0, 100)) {
			t.Errorf("flush %v: the pair has become %q: %q", flush, key, value)
		}
	}
}

func TestDroppedIteratorOfAClosedDatabase(t *testing.T) {
	r := newRig(t, Options{})
	r.fill(0, 10, 100)
	must(t, r.Flush())
	r.fill(0, 10, 100)
	r.NewIterator(nil).First()
	must(t, r.Close())
	collectUntil(t, "its memory is freed", func() bool { return r.Stats().Iterators == 0 && r.arenas.Used() == 0 })
}

func TestIdleDatabaseFreesAHugeBatch(t *testing.T) {
	const buffer, size = 256 << 10, 8 << 20
	r := newRig(t, Options{WriteBufferSize: buffer})
	var b Batch
	for i := 0; b.Size() < size; i++ {
		b.Put(nthKey(i), noise(i, 4<<10))
	}
	for range 4 { // more than may wait for the flush
		must(t, r.Write(&b, nil))
	}
	if !soon(func() bool { return r.arenas.Used() < buffer }) {
		t.Fatalf("the memtables still take %d bytes", r.arenas.Used())
	}
	if s := r.Stats(); s.LogBytes != 4*int64(b.Size()) || s.UserBytes != 4*int64(b.Len())*(16+4<<10) {
		t.Errorf("%d bytes were written, and %d logged", s.UserBytes, s.LogBytes)
	}
}
