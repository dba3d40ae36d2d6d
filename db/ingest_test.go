package db

import (
	"errors"
	"io"
	"iter"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// numbered yields every step'th of the pairs that rig.fill would write.
func numbered(from, to, step, size int) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		for i := from; i < to && yield(Pair{nthKey(i), noise(i, size)}, nil); i += step {
		}
	}
}

// followedBy runs then at the end of pairs.
func followedBy(pairs iter.Seq2[Pair, error], then func(yield func(Pair, error) bool)) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		pairs(yield)
		then(yield)
	}
}

func (r *rig) tableFiles() int {
	r.t.Helper()
	names, err := r.disk.List("db")
	must(r.t, err)
	return len(files.Numbered(names, files.Table))
}

func TestIngestGoesAsDeepAsItFits(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 8 << 10, compactors: None})
	r.fill(0, 1, 10) // these lie around the ingest, and not in it
	r.fill(9000, 9001, 10)
	logged := r.Stats().LogBytes
	must(t, r.Ingest(numbered(1000, 3000, 1, 50)))
	s := r.Stats()
	if s.Levels[0].Tables != 1 || s.Levels[6].Tables < 5 || s.ReadAmplification() != 2 || s.LogBytes != logged {
		t.Fatalf("%d bytes were logged; levels: %+v", s.LogBytes-logged, s.Levels)
	}
	if s.UserBytes != 2*26+2000*66 || s.Levels[6].BytesWritten != s.Levels[6].Bytes {
		t.Errorf("%d user bytes; the last level: %+v", s.UserBytes, s.Levels[6])
	}
	must(t, r.Ingest(numbered(2000, 4000, 1, 60)))
	if after := r.Stats(); after.Levels[5].Tables == 0 || after.Levels[6].Tables <= s.Levels[6].Tables || after.ReadAmplification() != 3 {
		t.Fatalf("after an ingest that half overlaps: %+v", after.Levels)
	}
	r.reopen()
	needKeyCount(t, r, 3002)
	needValue(t, r, nthKey(1999), noise(1999, 50))
	needValue(t, r, nthKey(2000), noise(2000, 60))
	closeChecked(t, r.DB)
}

// Each round overlaps all that came before, and writes that come during it.
func TestIngestsDoNotCrowdLevel0(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 4 << 10, compactors: None})
	for round := 1; round <= 12; round++ {
		must(t, r.Ingest(followedBy(numbered(0, 1000, 1, 30+round), func(func(Pair, error) bool) {
			for i := 0; i < 1000; i += 25 {
				r.fill(i, i+1, 1)
			}
		})))
		if s := r.Stats(); s.Levels[0].Tables > 0 {
			t.Fatalf("round %d: %+v", round, s.Levels)
		}
		for i := 0; i < 1000; i += 25 {
			needValue(t, r, nthKey(i), noise(i, 30+round))
		}
	}
	closeChecked(t, r.DB)
}

func TestFailedIngestLeavesNothing(t *testing.T) {
	good := numbered(0, 2000, 1, 50)
	ending := func(p Pair, err error) iter.Seq2[Pair, error] {
		return followedBy(good, func(yield func(Pair, error) bool) { yield(p, err) })
	}
	r := newRig(t, Options{WriteBufferSize: 4 << 10})
	needMention(t, r.Ingest(ending(Pair{Key: nthKey(5)}, nil)), "ascending", "pair 2001", string(nthKey(5)))
	needMention(t, r.Ingest(ending(Pair{Key: nthKey(1999)}, nil)), "ascending")
	needErr(t, "a huge key", r.Ingest(ending(Pair{Key: make([]byte, MaxKeySize+1)}, nil)), ErrTooLarge)
	needErr(t, "the input's error", r.Ingest(ending(Pair{}, io.ErrUnexpectedEOF)), io.ErrUnexpectedEOF)
	if !panics(func() { must(t, r.Ingest(followedBy(good, func(func(Pair, error) bool) { panic("input") }))) }) {
		t.Error("the input's panic is lost")
	}
	for _, c := range []Change{{Delete: true, Value: []byte("v")}, {TTL: -1}, {TTL: 1, Deadline: time.Now()}} {
		needMention(t, r.IngestChanges(streamOf([]Change{c})), "pair 1")
	}
	must(t, r.Ingest(numbered(0, 0, 1, 0)))
	if n := r.tableFiles(); n > 0 || r.lastSeq() > 0 || r.Stats().Format != 1 {
		t.Errorf("%d tables are left, at write %d", n, r.lastSeq())
	}
	needKeys(t, r)

	needErr(t, "Close during the input", r.Ingest(followedBy(good, func(func(Pair, error) bool) { must(t, r.Close()) })), ErrClosed)
	if n := r.tableFiles(); n > 0 {
		t.Errorf("Close has left %d tables", n)
	}
	needErr(t, "after Close", r.Ingest(good), ErrClosed)
	r.o.ReadOnly = true
	r.DB = mustOpen(t, "db", r.o)
	needErr(t, "read-only", r.Ingest(good), ErrReadOnly)
}

func TestOvertakenIngest(t *testing.T) {
	for name, other := range map[string]iter.Seq2[Pair, error]{"apart": numbered(5000, 7000, 1, 9), "among": numbered(0, 2000, 1, 9)} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{WriteBufferSize: 4 << 10, compactors: None})
			var between *Snapshot
			var opened atomic.Int64
			must(t, r.Ingest(followedBy(numbered(0, 2000, 1, 20), func(func(Pair, error) bool) {
				must(t, r.Ingest(other))
				between = r.NewSnapshot()
				r.disk.SetHooks(memfs.Hooks{After: func(op memfs.Op) {
					if op.Kind == memfs.Open && strings.HasSuffix(op.Name, ".ldb") {
						opened.Add(1)
					}
				}})
			})))
			if name == "apart" && opened.Load() > 0 {
				t.Error("tables that meet no other key were read again")
			}
			for range 2 {
				needValue(t, r, nthKey(7), noise(7, 20))
				needKeyCount(t, between, 2000)
				for p, err := range other {
					must(t, err)
					needValue(t, between, p.Key, p.Value)
				}
				must(t, r.Compact(nil, nil))
			}
			must(t, between.Close())
			r.needNothingHeld()
			closeChecked(t, r.DB)
		})
	}
}

func TestIngestNeedsSequenceNumbers(t *testing.T) {
	r := newRig(t, Options{})
	r.writes.visible.Store(uint64(keys.MaxSeq - 100))
	needErr(t, "Ingest", r.Ingest(numbered(0, 1, 1, 1)), errOutOfSeqs)
}

// The writer keeps to the ingests' own keys, so that it is always in their way.
func TestIngestBesideAWriter(t *testing.T) {
	const total = 1500
	r := newRig(t, Options{WriteBufferSize: 4 << 10, Memory: NewMemory()})
	var stop atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		for i := 0; !stop.Load(); i += 2 * 37 {
			if err := r.Put(nthKey(i%total), nil); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for round := 1; round <= 10; round++ {
		must(t, r.Ingest(numbered(0, total, 1, 20+round)))
		for i := 1; i < total; i += 2 {
			needValue(t, r, nthKey(i), noise(i, 20+round))
		}
		must(t, r.DeleteRange(nthKey(100), nthKey(total-100)))
		snap := r.NewSnapshot()
		for _, key := range keysBothWays(t, snap, &IterOptions{From: nthKey(100), To: nthKey(total - 100)}) {
			if key[len(key)-1]%2 == 1 {
				t.Fatalf("%s has outlived a DeleteRange", key)
			}
		}
		must(t, snap.Close())
	}
	stop.Store(true)
	wg.Wait()
	closeChecked(t, r.DB)
}

func TestIngestAndDeadlines(t *testing.T) {
	src := newRig(t, Options{})
	dst := newRig(t, Options{})
	must(t, src.PutTTL([]byte("a"), []byte("1"), time.Second))
	must(t, dst.Ingest(src.All(nil)))
	if dst.Stats().Format != 1 {
		t.Error("pairs have switched the format")
	}
	must(t, dst.IngestChanges(streamOf([]Change{
		{Key: []byte("b"), TTL: time.Second},
		{Key: []byte("c"), Deadline: dst.clock.now().Add(time.Minute)},
	})))
	dst.reopen()
	needKeys(t, dst, "a", "b", "c")
	dst.clock.advance(time.Second)
	needKeys(t, dst, "a", "c")
	closeChecked(t, dst.DB)

	foreign := newRig(t, Options{})
	foreign.created = false
	needErr(t, "another program's database", foreign.IngestChanges(streamOf([]Change{{TTL: time.Second}})), ErrFormat)
}

func TestIngestTakesConstantMemory(t *testing.T) {
	if !alone(t) {
		return
	}
	const total, valueSize = 400_000, 1000
	d := mustOpen(t, t.TempDir(), Options{})
	var most int64
	key := nthKey(0)
	value := make([]byte, valueSize)
	must(t, d.Ingest(func(yield func(Pair, error) bool) {
		for i := 0; i < total && yield(Pair{putNumber(key, i), value}, nil); i++ {
			if i%10_000 == 0 {
				heap, _ := memoryInUse(t)
				most = max(most, heap)
			}
		}
	}))
	if most > 96*mebibyte {
		t.Errorf("%s of pairs took %s of heap", inMiB(total*valueSize), inMiB(most))
	}
	needValue(t, d, nthKey(total-1), value)
	must(t, d.Close())
}

// Writes must go on while the tables are written, and while a compaction is awaited.
func TestBulkChangesLetWritersPass(t *testing.T) {
	for name, call := range map[string]func(*rig) error{
		"Ingest":      func(r *rig) error { return r.Ingest(numbered(0, 2000, 1, 30)) },
		"DeleteRange": func(r *rig) error { return r.DeleteRange(nthKey(101), nthKey(1901)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{WriteBufferSize: 16 << 10, compactors: None})
			must(t, r.Ingest(numbered(0, 2000, 1, 20)))
			var once sync.Once
			reached := make(chan struct{})
			resume := make(chan struct{})
			r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
				if op.Kind == memfs.Create && strings.HasSuffix(op.Name, ".ldb") {
					once.Do(func() {
						close(reached)
						<-resume
					})
				}
				return nil
			}})
			r.compactor.pause()
			done := make(chan error)
			go func() { done <- call(r) }()
			time.Sleep(10 * time.Millisecond)
			r.fill(1000, 1001, 1)
			r.compactor.resume()
			<-reached
			r.fill(1001, 1002, 1)
			r.fill(5000, 5001, 1)
			close(resume)
			must(t, <-done)
			needValue(t, r, nthKey(5000), noise(5000, 1))
			for _, i := range []int{1000, 1001} {
				if value, err := r.Get(nthKey(i)); len(value) == 1 || err != nil && !errors.Is(err, ErrNotFound) {
					t.Errorf("a write from before the call's end has won: %q, %v", value, err)
				}
			}
			closeChecked(t, r.DB)
		})
	}
}
