package db

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/dashkv/dashkv/internal/keys"
)

// lease is one key, and the clock that it expires by. A zero holder is none.
type lease struct {
	now, deadline keys.Millis
	holder        int
}

// leaseStep is a call and its result.
type leaseStep struct {
	kind     byte // 't'ick, 'p'ut, 'r'ead, or re'n'ew
	holder   int  // that it put or found; unknownCell if a renewal does not tell
	deadline keys.Millis
}

var leaseModel = porcupine.Model{
	Init: func() any { return lease{} },
	Step: func(state, input, _ any) (bool, any) {
		l, step := state.(lease), input.(leaseStep)
		if l.now >= l.deadline {
			l.holder = 0
		}
		switch step.kind {
		case 't':
			l.now++
		case 'p':
			l.holder = step.holder
			l.deadline = step.deadline
		case 'r':
			return l.holder == step.holder, l
		case 'n':
			l.deadline = step.deadline
			return l.holder != 0 && (step.holder == unknownCell || step.holder == l.holder), l
		}
		return true, l
	},
}

type leaseRun struct {
	db      *DB
	millis  atomic.Int64
	ticking sync.RWMutex // keeps a put's deadline from passing before it is written
	order   atomic.Int64
}

// now lets others run between a look at the clock and what is done about it.
func (r *leaseRun) now() time.Time {
	defer runtime.Gosched()
	return time.UnixMilli(r.millis.Load())
}

func (r *leaseRun) call(rng *rand.Rand, id int) (step leaseStep, err error) {
	k := cellKey(0)
	soon := func() keys.Millis { return keys.Millis(r.millis.Load() + 1 + rng.Int64N(2)) }
	step = leaseStep{kind: 'n', holder: unknownCell, deadline: keys.Never}
	switch n := rng.IntN(100); {
	case n < 20:
		r.ticking.Lock()
		defer r.ticking.Unlock()
		r.millis.Add(1)
		step.kind = 't'
	case n < 35:
		r.ticking.RLock()
		defer r.ticking.RUnlock()
		step = leaseStep{'p', id, soon()}
		err = r.db.PutUntil(k, []byte(strconv.Itoa(id)), time.UnixMilli(int64(step.deadline)))
	case n < 50:
		step.deadline = soon() + 1
		err = r.db.Expire(k, time.UnixMilli(int64(step.deadline)))
	case n < 54:
		err = r.db.Persist(k)
	case n < 60:
		txn := r.db.Begin()
		step.holder, err = getCell(txn, 0)
		if step.holder == 0 {
			return leaseStep{kind: 'r'}, errors.Join(err, txn.Close())
		}
		err = errors.Join(txn.Put(k, []byte(strconv.Itoa(step.holder))), txn.Commit(nil))
	case n < 85:
		step.kind = 'r'
		step.holder, err = getCell(r.db, 0)
	case n < 92:
		s := r.db.NewSnapshot()
		step.kind = 'r'
		step.holder, err = getCell(s, 0)
		err = errors.Join(err, s.Close())
	case n < 99:
		var all cells
		err = (&cellClient{rng: rng}).scan(r.db.NewIterator(nil), all[:])
		step = leaseStep{kind: 'r', holder: all[0]}
	default:
		return leaseStep{}, r.db.Flush()
	}
	switch {
	case errors.Is(err, ErrNotFound):
		return leaseStep{kind: 'r'}, nil
	case errors.Is(err, ErrConflict):
		return leaseStep{}, nil
	}
	return step, err
}

func TestExpiryIsLinearizable(t *testing.T) {
	const clients = 4
	seed, calls := testSeed(t), soaked(t, 4000)
	var r leaseRun
	r.db = newRig(t, Options{Clock: r.now}).DB
	var histories [clients][]porcupine.Operation
	var wg sync.WaitGroup
	for c := range histories {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(seed, uint64(c)))
			for range calls {
				start := r.order.Add(1)
				step, err := r.call(rng, int(start))
				if err != nil {
					t.Error(err)
					return
				}
				histories[c] = append(histories[c], porcupine.Operation{Input: step, Call: start, Return: r.order.Add(1)})
			}
		})
	}
	wg.Wait()
	var history []porcupine.Operation
	for _, h := range histories {
		history = append(history, h...)
	}
	if !porcupine.CheckOperations(leaseModel, history) {
		t.Error("the history is not linearizable")
	}
}
