package memtable

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/pagemem"
)

// handTable is a table whose hashes the test chooses.
type handTable struct {
	*Table
	rng    *rand.Rand
	hashes []hash // of the keys "0", "1" and so on
}

func newHandTable(t *testing.T, seed uint64) *handTable {
	region := pagemem.NewUnbounded(0)
	m := &handTable{Table: New(region, nil, nil), rng: rand.New(rand.NewPCG(seed, 0))}
	t.Cleanup(func() {
		m.Free()
		enginetest.Must(t, region.Close())
	})
	return m
}

func (m *handTable) addAt(home, n int) {
	for range n {
		h := hash(m.rng.Uint64())
		for h.home() != home {
			h = hash(m.rng.Uint64())
		}
		m.index.insert(h, m.arena.append(&keys.Entry{Key: fmt.Append(nil, len(m.hashes))}, 0))
		m.hashes = append(m.hashes, h)
	}
}

// heldReader is a lookup in a goroutine of its own. It runs only while the test's
// goroutine waits for it.
type heldReader struct {
	resume chan struct{}
	result chan ref
}

// hold starts a lookup of key number n, and stops it before its bucket number
// stopAt. It returns nil if the lookup ends sooner.
func (m *handTable) hold(n, stopAt int) *heldReader {
	r := &heldReader{resume: make(chan struct{}), result: make(chan ref)}
	stopped := make(chan struct{})
	m.index.testHook = func(hookPoint) {
		stopAt--
		if stopAt == -1 {
			close(stopped)
			<-r.resume
		}
	}
	go func() { r.result <- m.index.get(m.hashes[n], fmt.Append(nil, n)) }()
	select {
	case <-stopped:
		return r
	case <-r.result:
		return nil
	}
}

// Every key has a reader stopped before each bucket of its search. The writer
// then makes one insert, and the readers go on just after its nth move.
func TestReadersThatAMoveOvertakes(t *testing.T) {
	seed := enginetest.Seed(t)
	displaceable := func(m *handTable) {
		m.addAt(9, 4)
		m.addAt(10, 26)
	}
	full := func(m *handTable) {
		displaceable(m)
		m.addAt(10, 2+stashBuckets*bucketSlots)
	}
	for _, c := range []struct {
		name  string
		setUp func(*handTable)
		moves int
	}{
		{"displace", displaceable, 1},
		{"split and unstash", full, 1 + 2*stashBuckets},
	} {
		for nth := range c.moves {
			t.Run(fmt.Sprint(c.name, ", move ", nth), func(t *testing.T) {
				m := newHandTable(t, seed)
				c.setUp(m)
				overtake(t, m, nth)
			})
		}
	}
}

func overtake(t *testing.T, m *handTable, nth int) {
	readers := map[*heldReader]int{}
	holdAll := func() {
		pause := m.index.testHook
		for n := range m.hashes {
			for stopAt := 0; ; stopAt++ {
				r := m.hold(n, stopAt)
				if r == nil {
					break
				}
				readers[r] = n
			}
		}
		m.index.testHook = pause
	}
	// They start after the move before, so that its count cannot cover for this one.
	moves := 0
	m.index.testHook = func(c hookPoint) {
		if c != afterMove {
			return
		}
		moves++
		switch moves {
		case nth:
			holdAll()
		case nth + 1:
			for r, n := range readers {
				close(r.resume)
				if <-r.result == 0 {
					t.Errorf("a reader has missed key %d", n)
				}
			}
		}
	}
	if nth == 0 {
		holdAll()
	}
	m.addAt(10, 1)
	if moves <= nth {
		t.Fatalf("the insert made only %d moves", moves)
	}
}

func TestOldVersionsAreAFewStepsAway(t *testing.T) {
	const versions = 20_000
	m := newHandTable(t, 0)
	key := []byte("hot")
	for seq := keys.SeqNum(1); seq <= versions; seq++ {
		m.Add(&keys.Entry{Key: key, Value: fmt.Append(nil, seq), Trailer: keys.MakeTrailer(2*seq, keys.Set)})
	}
	var newest ref
	var e keys.Entry
	for next := ref(0); next < ref(m.arena.end.Load()); {
		newest, next, _ = m.arena.scan(next, &e)
	}
	limit := 2*skipEvery + 3*bits.Len(versions/skipEvery)
	for seq := keys.SeqNum(0); seq <= 2*versions+1; seq++ {
		if found := m.Get(key, seq, &e); found != (seq >= 2) || found && string(e.Value) != fmt.Sprint(seq/2) {
			t.Fatalf("Get at %d = %q, %v", seq, e.Value, found)
		}
		steps := 0
		for r := newest; r != 0 && m.arena.seq(r) > seq; r = m.arena.towards(r, seq) {
			steps++
		}
		if steps > limit {
			t.Fatalf("version %d is %d steps away, want at most %d", seq, steps, limit)
		}
	}
}
