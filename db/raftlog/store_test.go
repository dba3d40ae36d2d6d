package raftlog_test

import (
	"errors"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/raftlog"
	"github.com/dashkv/dashkv/internal/enginetest"
)

var must = enginetest.Must

func open(t *testing.T, dir string) (*db.DB, *raftlog.Store) {
	t.Helper()
	d, err := db.Open(dir, &db.Options{WriteBufferSize: 256 << 10})
	must(t, err)
	t.Cleanup(func() { _ = d.Close() }) // some tests have closed it already
	return d, raftlog.New(d)
}

// randomBytes returns nil for a length of zero, as the store does.
func randomBytes(rng *rand.Rand, n int) (b []byte) {
	for range n {
		b = append(b, byte(rng.Uint32()))
	}
	return b
}

func checkBounds(t *testing.T, s *raftlog.Store, wantFirst, wantLast uint64) {
	t.Helper()
	first, err := s.FirstIndex()
	must(t, err)
	last, err := s.LastIndex()
	must(t, err)
	if first != wantFirst || last != wantLast {
		t.Fatalf("the log runs from %d to %d, want %d to %d", first, last, wantFirst, wantLast)
	}
}

func checkEntry(t *testing.T, s *raftlog.Store, index uint64, want *raft.Log) {
	t.Helper()
	got := &raft.Log{Term: 99, Data: []byte("old"), Extensions: []byte("old")}
	err := s.GetLog(index, got)
	if want == nil && err != raft.ErrLogNotFound { //nolint:errorlint // raft compares with ==
		t.Fatalf("absent entry %d: %v", index, err)
	}
	if want != nil && (err != nil || !reflect.DeepEqual(got, want)) {
		t.Fatalf("entry %d is %+v, %v; want %+v", index, got, err, want)
	}
}

func TestAgainstAModel(t *testing.T) {
	rng := enginetest.Rand(t)
	dir := t.TempDir()
	d, s := open(t, dir)
	model := map[uint64]*raft.Log{}
	var first, last uint64
	for range 400 {
		width := rng.Uint64N(1 << rng.IntN(9))
		from, to := uint64(1), uint64(0)
		switch op := rng.IntN(20); {
		case op < 10:
			var entries []*raft.Log
			next := last + 1
			if op == 0 { // leave a gap, or overwrite
				next = rng.Uint64N(last + 50)
			}
			for i := range width {
				e := &raft.Log{
					Index:      next + i,
					Term:       rng.Uint64(),
					Type:       raft.LogType(rng.IntN(6)),
					Data:       randomBytes(rng, rng.IntN(200)),
					Extensions: randomBytes(rng, rng.IntN(3)),
				}
				if op%2 == 0 {
					e.AppendedAt = time.Unix(rng.Int64N(1<<40), rng.Int64N(1e9)).UTC()
				}
				entries = append(entries, e)
				model[e.Index] = e
			}
			must(t, s.StoreLogs(entries))
		case op < 13:
			from, to = 0, first+width
		case op < 16:
			from = last - min(width, last)
			to = math.MaxUint64
		case op < 19:
			from = first + rng.Uint64N(last-first+1)
			to = from + width
		default:
			must(t, d.Close())
			d, s = open(t, dir)
		}
		must(t, s.DeleteRange(from, to))
		maps.DeleteFunc(model, func(i uint64, _ *raft.Log) bool { return from <= i && i <= to })
		first, last = 0, 0
		if indexes := slices.Collect(maps.Keys(model)); len(indexes) > 0 {
			first = slices.Min(indexes)
			last = slices.Max(indexes)
		}
		checkBounds(t, s, first, last)
		for _, i := range []uint64{first - 1, first, last, last + 1, from - 1, from, to, to + 1, rng.Uint64N(last + 1)} {
			checkEntry(t, s, i, model[i])
		}
	}
}

func TestTheExtremeIndexes(t *testing.T) {
	_, s := open(t, t.TempDir())
	must(t, s.StoreLogs([]*raft.Log{{Index: 0}, {Index: math.MaxUint64}}))
	must(t, s.SetUint64([]byte("term"), 7))
	checkBounds(t, s, 0, math.MaxUint64)
	must(t, s.DeleteRange(0, math.MaxUint64))
	checkEntry(t, s, 0, nil)
	checkEntry(t, s, math.MaxUint64, nil)
	if n, err := s.GetUint64([]byte("term")); n != 7 || err != nil {
		t.Errorf("the stable state holds %d, %v", n, err)
	}
}

func TestErrors(t *testing.T) {
	d, s := open(t, t.TempDir())
	if _, err := s.Get([]byte("absent")); err == nil || err.Error() != "not found" {
		t.Errorf("Get of an absent key: %v", err)
	}
	if n, err := s.GetUint64([]byte("absent")); n != 0 || err == nil || err.Error() != "not found" {
		t.Errorf("GetUint64 of an absent key: %d, %v", n, err)
	}
	must(t, s.Set([]byte("short"), []byte("abc")))
	if _, err := s.GetUint64([]byte("short")); err == nil {
		t.Error("three bytes read as a number")
	}

	must(t, s.StoreLog(&raft.Log{Index: 1, Data: []byte("data")}))
	key := []byte("raft/log/\x00\x00\x00\x00\x00\x00\x00\x01")
	value, err := d.Get(key)
	must(t, err)
	for n := range value {
		must(t, d.Put(key, value[:n]))
		if err := s.GetLog(1, new(raft.Log)); !errors.Is(err, db.ErrCorrupt) {
			t.Errorf("an entry cut to %d bytes: %v", n, err)
		}
	}

	must(t, d.Put([]byte("raft/format"), []byte("2")))
	later := raftlog.New(d)
	_, lastErr := later.LastIndex()
	_, getErr := later.Get([]byte("short"))
	for i, err := range []error{lastErr, getErr, later.GetLog(1, new(raft.Log)), later.StoreLog(&raft.Log{}), later.DeleteRange(0, 9), later.Set(nil, nil)} {
		if !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("call %d on a later format: %v", i, err)
		}
	}

	must(t, d.Close())
	if err := s.StoreLog(&raft.Log{Index: 2}); !errors.Is(err, db.ErrClosed) {
		t.Errorf("an append after Close: %v", err)
	}
	if n, err := s.LastIndex(); err == nil {
		t.Errorf("after a failed append the last index is taken to be %d", n)
	}
}

func diskUse(t *testing.T, dir string) (size int64) {
	entries, err := os.ReadDir(dir)
	must(t, err)
	for _, e := range entries {
		info, err := e.Info()
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		must(t, err)
		size += info.Size()
	}
	return size
}

func TestTheDiskStaysFlat(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes 76 MB")
	}
	const rounds, perRound, kept, size = 150, 256, 1024, 1000 // 38 MB pass through a log of 1 MB
	for name, step := range map[string]uint64{"wide truncations": perRound, "narrow ones": 64} {
		t.Run(name, func(t *testing.T) {
			rng := enginetest.Rand(t)
			dir := t.TempDir()
			_, s := open(t, dir)
			noise := randomBytes(rng, 1<<20)
			var last, deleted uint64
			var peak int64
			for range rounds {
				var entries []*raft.Log
				for range perRound {
					last++
					entries = append(entries, &raft.Log{Index: last, Data: noise[rng.IntN(len(noise)-size):][:size]})
				}
				must(t, s.StoreLogs(entries))
				for ; deleted+kept < last; deleted += step {
					must(t, s.DeleteRange(deleted+1, deleted+step))
				}
				peak = max(peak, diskUse(t, dir))
			}
			checkBounds(t, s, last-kept+1, last)
			t.Logf("at most %d bytes", peak)
			if peak > rounds*perRound*size/3 {
				t.Errorf("the directory grew to %d bytes", peak)
			}
		})
	}
}

// The golden store stands for those that users have. It must never change.
// DASHKV_WRITE_GOLDEN=1 writes it if it is missing.
func TestGoldenStore(t *testing.T) {
	golden := filepath.FromSlash("../../testdata/raftlog1")
	entries := []*raft.Log{
		{Index: 255, Term: 1, Type: raft.LogConfiguration, Data: []byte("members")},
		{Index: 256, Term: 2, Type: raft.LogNoop, AppendedAt: time.Unix(1_800_000_000, 123).UTC()},
		{Index: 257, Term: 1 << 40, Data: []byte(strings.Repeat("data", 100)), Extensions: []byte("more")},
	}
	if _, err := os.Stat(golden); err != nil && os.Getenv("DASHKV_WRITE_GOLDEN") != "" {
		d, s := open(t, golden)
		must(t, errors.Join(s.StoreLogs(entries), s.SetUint64([]byte("CurrentTerm"), 1<<40), s.Set([]byte("LastVoteCand"), []byte("b")), d.Close()))
	}
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(golden)))
	_, s := open(t, dir)
	checkBounds(t, s, 255, 257)
	for _, e := range entries {
		checkEntry(t, s, e.Index, e)
	}
	term, termErr := s.GetUint64([]byte("CurrentTerm"))
	vote, voteErr := s.Get([]byte("LastVoteCand"))
	if err := errors.Join(termErr, voteErr); term != 1<<40 || string(vote) != "b" || err != nil {
		t.Errorf("the stable state is %d, %q, %v", term, vote, err)
	}
}
