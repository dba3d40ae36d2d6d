package db

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// layOutLikeLevelDB fills some upper levels with small tables that end anywhere,
// also between two versions of a key. It records the newest values in want.
func (r *rig) layOutLikeLevelDB(rng *rand.Rand, want [][]byte) {
	edit, seq := new(manifest.Edit), keys.SeqNum(0)
	for level := 1 + rng.IntN(lastLevel); level > 0; level -= 1 + rng.IntN(2) {
		out := r.newOutput(r.dir)
		from := rng.IntN(len(want) / 2)
		for i := from; i < len(want); i += 1 + rng.IntN(1<<rng.IntN(5)) {
			seq += 4
			for age := range 1 + rng.IntN(3) {
				e := keys.Entry{Key: nthKey(i), Trailer: keys.MakeTrailer(seq-keys.SeqNum(age), keys.Delete)}
				if rng.IntN(4) > 0 {
					e.Value = noise(int(seq)-age, 50)
					e.Trailer = keys.MakeTrailer(e.Seq(), keys.Set)
				}
				if age == 0 {
					want[i] = e.Value
				}
				must(r.t, out.Add(&e))
				if rng.IntN(8) == 0 {
					must(r.t, out.Cut())
				}
			}
		}
		written, err := out.Finish(nil)
		must(r.t, err)
		edit.Added = append(edit.Added, manifest.Place(level, written)...)
	}
	must(r.t, r.versions.commit(versionChange{edit: edit, lastSeq: seq, unlogged: true}))
}

func TestCompactionsKeepSplitVersionsInOrder(t *testing.T) {
	const total, rounds = 600, 6
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	for range rounds {
		r := newRig(t, Options{WriteBufferSize: 1 << (10 + rng.IntN(4)), compactors: None})
		want := make([][]byte, total)
		r.layOutLikeLevelDB(rng, want)
		r.o.compactors = 8
		r.reopen()
		check := func() {
			t.Helper()
			live := 0
			for i, value := range want {
				if value != nil {
					live++
					needValue(t, r, nthKey(i), value)
				} else if _, err := r.Get(nthKey(i)); !errors.Is(err, ErrNotFound) {
					t.Fatalf("deleted key %d is back: %v", i, err)
				}
			}
			needKeyCount(t, r, live)
		}
		for step := range 4 {
			from := rng.IntN(total)
			to := min(total, from+rng.IntN(200))
			switch rng.IntN(3) {
			case 0:
				must(t, r.Compact(nthKey(from), nthKey(to)))
			case 1:
				must(t, r.DeleteRange(nthKey(from), nthKey(to)))
				clear(want[from:to])
			default:
				for i := from; i < to; i++ {
					want[i] = noise(step, 100)
					must(t, r.Put(nthKey(i), want[i]))
				}
			}
			check()
		}
		r.idleScans(1)
		check()
		expectNoFaults(t, r.DB)
		must(t, r.Close())
	}
}
