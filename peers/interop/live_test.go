//go:build unix

package interop

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dashkv/dashkv/db"
)

// The writer's history is steps 1, 2, 3 and so on. Each step overwrites or deletes the
// oldest of a ring of keys, and stores its own number under countKey. So that number
// determines what every other key must hold.
const (
	ring     = 601
	countKey = "count"
)

func step(i int64) (key, value string) {
	key = strconv.FormatInt(i*97%ring, 10)
	if i%7 != 0 {
		value = "=" + strings.Repeat(strconv.FormatInt(i, 10)+" ", 80)
	}
	return key, value
}

func TestReadOnlyBesideALiveWriter(t *testing.T) {
	for _, e := range engines {
		t.Run(string(e), func(t *testing.T) {
			m := newModel(t)
			dir := t.TempDir()
			var acknowledged atomic.Int64
			opens := 0
			for range 4 { // the writer restarts too, which replaces its MANIFEST
				r := open(t, e, dir, create)
				done := make(chan error, 1)
				go func() { done <- writeSteps(r, m.rng, &acknowledged, 2500) }()
				for ; len(done) == 0; opens++ {
					checkPrefix(t, dir, acknowledged.Load())
				}
				must(t, <-done)
				go func() { done <- errors.Join(r.in.Close(), r.cmd.Wait()) }()
				checkPrefix(t, dir, acknowledged.Load())
				must(t, <-done)
			}
			t.Logf("%d opens during %d steps", opens, acknowledged.Load())
			if opens < 8 {
				t.Error("too few opens met the writer at work")
			}
		})
	}
}

func writeSteps(r *remote, rng *rand.Rand, acknowledged *atomic.Int64, steps int64) error {
	for i, end := acknowledged.Load(), acknowledged.Load()+steps; i < end; {
		request := []string{"write"}
		size := 1 + rng.IntN(4)
		switch n := rng.IntN(400); {
		case n == 0:
			if _, err := r.answer("compact"); err != nil {
				return err
			}
		case n < 8 && i+ring < end: // not last, or goleveldb itself may lose it on closing
			request[0] = "transact"
		case n < 16:
			size = 40 // too large for dashkv to append through its mapping
		}
		for range size {
			i++
			key, value := step(i)
			request = append(request, key, value, countKey, fmt.Sprint("=", i))
		}
		if _, err := r.answer(request...); err != nil {
			return err
		}
		acknowledged.Store(i)
	}
	return nil
}

// checkPrefix opens dir read-only. It must show the state after a whole number of steps,
// and no fewer than were acknowledged.
func checkPrefix(t *testing.T, dir string, acknowledged int64) {
	t.Helper()
	d, err := db.Open(dir, &db.Options{ReadOnly: true, StrictRecovery: true, OpenFiles: 16})
	must(t, err)
	defer func() { must(t, d.Close()) }()
	m := &model{t: t, values: map[string]string{}}
	var count int64
	if text, err := d.Get([]byte(countKey)); !errors.Is(err, db.ErrNotFound) {
		must(t, err)
		count, err = strconv.ParseInt(string(text), 10, 64)
		must(t, err)
		m.values[countKey] = "=" + string(text)
	}
	if count < acknowledged {
		t.Fatalf("the view ends at step %d, but %d was acknowledged before the open", count, acknowledged)
	}
	for i := max(1, count-ring); i <= count; i++ {
		key, value := step(i)
		m.values[key] = value
	}
	m.check(dash{d})
}
