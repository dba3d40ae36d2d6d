package db

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/dashkv/dashkv/internal/keys"
)

var bothOrders = map[string]*Comparer{"byte order": nil, "reversed": reversed}

// A write to one key, wherever it has sunk to by the time of the commit, conflicts
// exactly if the transaction has read that key.
func TestTxnConflictsExactly(t *testing.T) {
	seed := testSeed(t)
	for name, order := range bothOrders {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{WriteBufferSize: 64 << 10, BlockSize: 256, Comparer: order})
			rng := rand.New(rand.NewPCG(seed, 0))
			ring := newKeyring(r.DB)
			var state scriptState
			conflicts, rounds := 0, soaked(t, 4000)
			for round := range rounds {
				s := newScript(rng, fmt.Sprint(round))
				txn := r.Begin()
				after := state
				seen, err := s.run(txn, ring)
				must(t, err)
				want, read := s.replay(&after, ring)
				if !slices.Equal(seen, want) {
					t.Fatalf("script %+v sees %q, want %q", s, seen, want)
				}

				k := rng.IntN(scriptKeys)
				if state[k] == "" || rng.IntN(4) == 0 {
					state[k] = "plain"
					must(t, r.Put(ring[k], []byte(state[k])))
				} else {
					state[k] = ""
					must(t, r.Delete(ring[k]))
				}
				switch rng.IntN(12) {
				case 0:
					must(t, r.Flush())
				case 1:
					must(t, r.Compact(nil, nil))
				}

				if err := txn.Commit(nil); read[k] {
					needErr(t, fmt.Sprintf("script %+v, and a write of key %d", s, k), err, ErrConflict)
					conflicts++
				} else {
					needErr(t, fmt.Sprintf("script %+v, and a write of key %d", s, k), err, nil)
					s.replay(&state, ring)
				}
				if got, err := readScriptState(r, ring); got != state || err != nil {
					t.Fatalf("the database holds %q, want %q: %v", got, state, err)
				}
			}
			if conflicts == 0 || conflicts > rounds/2 {
				t.Errorf("%d of %d rounds had a conflict", conflicts, rounds)
			}
		})
	}
}

// committed is a script that has taken effect.
type committed struct {
	script script
	seen   []string
	seq    keys.SeqNum // of its last write, or of the one before it
	turn   int         // of a bulk change; zero for a logged batch
}

// serialRun is clients that work on one database at once.
type serialRun struct {
	db   *DB
	ring keyring
	// A batch tells its own sequence number. A change that does not must have the
	// database to itself to learn it.
	committing sync.RWMutex
	turns      int

	mu        sync.Mutex
	history   []committed
	conflicts int
}

func (r *serialRun) record(c committed) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history = append(r.history, c)
}

func (r *serialRun) logged(s script, seen []string, b *Batch, commit func() error) error {
	r.committing.RLock()
	defer r.committing.RUnlock()
	err := commit()
	if err == nil {
		r.record(committed{script: s, seen: seen, seq: b.data.Seq() + keys.SeqNum(b.Len()-1)})
	}
	return err
}

func (r *serialRun) alone(s script, change func() error) error {
	r.committing.Lock()
	defer r.committing.Unlock()
	err := change()
	r.turns++
	r.record(committed{script: s, seq: r.db.lastSeq(), turn: r.turns})
	return err
}

func (r *serialRun) transact(rng *rand.Rand, name string) error {
	// The last write gives a script that only reads a place in the order too.
	s := append(newScript(rng, name), scriptOp{kind: 'p', key: rng.IntN(scriptKeys), value: name})
	t := r.db.Begin()
	seen, err := s.run(t, r.ring)
	if err != nil {
		return errors.Join(err, t.Close())
	}
	runtime.Gosched()
	if rng.IntN(40) == 0 {
		err = r.db.Flush()
	}
	err = cmp.Or(err, r.logged(s, seen, &t.batch, func() error { return t.Commit(&WriteOptions{Sync: rng.IntN(20) == 0}) }))
	if errors.Is(err, ErrConflict) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.conflicts++
		return nil
	}
	return err
}

func (r *serialRun) call(rng *rand.Rand, name string) error {
	from := 1 + rng.IntN(scriptKeys-1)
	to := from + 1 + rng.IntN(scriptKeys-from)
	var s script
	switch n := rng.IntN(100); {
	case n < 80:
		return r.transact(rng, name)
	case n < 93:
		var b Batch
		for k := from; k < to; k += 1 + rng.IntN(8) {
			b.Put(r.ring[k], []byte(name))
			s = append(s, scriptOp{kind: 'p', key: k, value: name})
		}
		return r.logged(s, nil, &b, func() error { return r.db.Write(&b, nil) })
	case n < 96:
		for k := from; k < to; k += 1 + rng.IntN(4) {
			s = append(s, scriptOp{kind: 'p', key: k, value: name})
		}
		return r.alone(s, func() error {
			return r.db.Ingest(func(yield func(Pair, error) bool) {
				for _, op := range s {
					if !yield(Pair{r.ring[op.key], []byte(name)}, nil) {
						return
					}
				}
			})
		})
	case n < 99:
		for k := from; k < to; k++ {
			s = append(s, scriptOp{kind: 'd', key: k})
		}
		return r.alone(s, func() error { return r.db.DeleteRange(r.ring[from], r.ring.bound(to)) })
	}
	return r.db.Compact(nil, nil)
}

func TestTxnsAreSerializable(t *testing.T) {
	const clients = 6
	seed, calls := testSeed(t), soaked(t, 1500)
	for name, order := range bothOrders {
		for _, buffer := range []int64{600, 256 << 10} {
			t.Run(fmt.Sprint(name, ", buffer of ", buffer), func(t *testing.T) {
				d := newRig(t, Options{WriteBufferSize: buffer, BlockSize: 256, Comparer: order}).DB
				r := &serialRun{db: d, ring: newKeyring(d)}
				var wg sync.WaitGroup
				for c := range uint64(clients) {
					wg.Go(func() {
						rng := rand.New(rand.NewPCG(seed, c))
						for i := 0; i < calls && !t.Failed(); i++ {
							if err := r.call(rng, fmt.Sprint(c, ".", i)); err != nil {
								t.Error(err)
							}
						}
					})
				}
				wg.Wait()

				slices.SortFunc(r.history, func(a, b committed) int { return cmp.Or(cmp.Compare(a.seq, b.seq), a.turn-b.turn) })
				var state scriptState
				for _, c := range r.history {
					if want, _ := c.script.replay(&state, r.ring); !slices.Equal(c.seen, want) {
						t.Fatalf("script %+v saw %q, and in commit order would see %q", c.script, c.seen, want)
					}
				}
				if got, err := readScriptState(d, r.ring); got != state || err != nil {
					t.Errorf("the database holds %q, want %q: %v", got, state, err)
				}
				if r.conflicts == 0 || len(r.history) < calls {
					t.Errorf("%d commits and %d conflicts", len(r.history), r.conflicts)
				}
			})
		}
	}
}
