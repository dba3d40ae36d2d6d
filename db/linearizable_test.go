package db

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/dashkv/dashkv/internal/keys"
)

// cells is the state of a few keys: each has the number of the write that set
// it, or zero. In a step, unknown marks the keys that it does not touch.
type cells [10]int

const unknownCell = -1

// cellStep is an atomic write, or an atomic read, of some cells.
type cellStep struct {
	write bool
	cells cells
	seen  *cells // what a transaction read before it wrote
}

var cellModel = porcupine.Model{
	Init: func() any { return cells{} },
	Step: func(state, input, _ any) (bool, any) {
		now, step := state.(cells), input.(cellStep)
		for i, v := range step.cells {
			if step.seen != nil && step.seen[i] != unknownCell && step.seen[i] != now[i] {
				return false, now
			}
			if v != unknownCell && step.write {
				now[i] = v
			} else if v != unknownCell && now[i] != v {
				return false, now
			}
		}
		return true, now
	},
}

// cellKey is so long that deleting most of the keys overfills a tiny buffer.
func cellKey(i int) []byte { return fmt.Appendf(nil, "%02d%0100d", i, 0) }

// cellClient makes random calls, and records when each took effect.
type cellClient struct {
	db      *DB
	rng     *rand.Rand
	clock   *atomic.Int64
	history []porcupine.Operation
}

func (c *cellClient) call() (err error) {
	var step cellStep
	for i := range step.cells {
		step.cells[i] = unknownCell
	}
	i := c.rng.IntN(len(cells{}))
	j := c.rng.IntN(len(cells{}))
	from, to := min(i, j), max(i, j)+1
	if c.rng.IntN(2) == 0 {
		from, to = 0, len(cells{})
	}
	start, end := c.clock.Add(1), int64(0)
	value := []byte(strconv.Itoa(int(start)))
	// A snapshot or iterator takes effect when it is made, however late it is read.
	made := func() (err error) {
		end = c.clock.Add(1)
		if c.rng.IntN(3) == 0 {
			err = c.call()
		}
		return err
	}
	switch n := c.rng.IntN(100); {
	case n < 20:
		step.write = true
		step.cells[i] = int(start)
		err = c.db.Put(cellKey(i), value)
	case n < 25:
		step.write, step.cells[i] = true, 0
		err = c.db.Delete(cellKey(i))
	case n < 40:
		var b Batch
		for k := from; k < to; k++ {
			step.cells[k] = int(start)
			if c.rng.IntN(5) > 0 {
				b.Put(cellKey(k), value)
			} else {
				step.cells[k] = 0
				b.Delete(cellKey(k))
			}
		}
		step.write = true
		err = c.db.Write(&b, &WriteOptions{Sync: n == 25})
	case n < 46:
		clear(step.cells[from:to])
		step.write = true
		err = c.db.DeleteRange(cellKey(from), cellKey(to))
	case n < 54:
		err = c.transact(&step, c.rng.IntN(len(cells{})), j, from, to, int(start))
	case n < 57:
		step.write = true
		err = c.ingest(&step, from, to, int(start))
	case n < 62:
		err = c.getMany(step.cells[from:to], from)
	case n < 70:
		step.cells[i], err = getCell(c.db, i)
	case n < 78:
		s := c.db.NewSnapshot()
		err = made()
		for k := from; k < to && err == nil; k++ {
			step.cells[k], err = getCell(s, k)
		}
		err = errors.Join(err, s.Close())
	case n < 84:
		s := c.db.NewSnapshot()
		err = errors.Join(made(), c.scan(s.NewIterator(nil), step.cells[:]), s.Close())
	case n < 99:
		it := c.db.NewIterator(&IterOptions{From: cellKey(from), To: cellKey(to)})
		var all cells
		err = errors.Join(made(), c.scan(it, all[:]))
		copy(step.cells[from:to], all[from:to])
	default:
		return c.db.Compact(cellKey(from), cellKey(to))
	}
	if end == 0 {
		end = c.clock.Add(1)
	}
	c.history = append(c.history, porcupine.Operation{Input: step, Call: start, Return: end})
	return err
}

func getCell(src source, i int) (int, error) {
	value, err := src.Get(cellKey(i))
	if errors.Is(err, ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return strconv.Atoi(string(value))
}

func (c *cellClient) scan(it *Iterator, into []int) (err error) {
	clear(into)
	move := it.Next
	if c.rng.IntN(2) == 0 {
		move = it.Prev
	}
	for err == nil && move() {
		into[it.Key()[1]-'0'], err = strconv.Atoi(string(it.Value()))
	}
	return errors.Join(err, it.Close())
}

func TestLinearizable(t *testing.T) {
	const clients, calls = 4, 2500
	seed := testSeed(t)
	for _, buffer := range []int64{600, 16 << 10} {
		t.Run(fmt.Sprint("buffer of ", buffer), func(t *testing.T) {
			o := Options{WriteBufferSize: buffer, BlockSize: 200, CacheSize: 64 << 10, OpenFiles: 4}
			if (seed%2 == 0) == (buffer < 1000) { // one of the two
				o.Memory = NewMemory()
			}
			r := newRig(t, o)
			for i := range len(cells{}) {
				must(t, r.Put(cellKey(i), nil))
			}
			logged := r.Stats().LogBytes
			must(t, r.DeleteRange(nil, nil))
			if byTable := r.Stats().LogBytes == logged; byTable != (buffer < 1000) {
				t.Fatalf("a DeleteRange of every key went by table: %v", byTable)
			}

			var clock atomic.Int64
			var wg sync.WaitGroup
			var all [clients]cellClient
			for i := range all {
				all[i] = cellClient{db: r.DB, rng: rand.New(rand.NewPCG(seed, uint64(i))), clock: &clock}
				wg.Go(func() {
					for range calls {
						if err := all[i].call(); err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			wg.Wait()
			var history []porcupine.Operation
			for _, c := range all {
				history = append(history, c.history...)
			}
			if !porcupine.CheckOperations(cellModel, history) {
				t.Error("the history is not linearizable")
			}
			if s := r.Stats(); s.Flushes == 0 || s.Compactions == 0 || s.BackgroundError != nil {
				t.Errorf("%d flushes, %d compactions, background error %v", s.Flushes, s.Compactions, s.BackgroundError)
			}
		})
	}
}

// A reader can be held up between taking its view and its sequence number. That
// moment is too short for the random calls to hit.
func TestOldViewSeesNoWriteAfterALargeDeleteRange(t *testing.T) {
	r := newRig(t, Options{WriteBufferSize: 1 << 10})
	r.fill(0, 200, 1)
	must(t, r.Flush())
	old := r.views.acquire(0)
	defer r.views.release(old, 0)
	must(t, r.DeleteRange(nil, nil))
	must(t, r.Put([]byte("later"), nil))
	for _, m := range old.mems {
		if m.Get([]byte("later"), r.lastSeq(), new(keys.Entry)) {
			t.Error("a view that still has the deleted keys sees a later write")
		}
	}
}
