package db

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// needFormat also checks what is on the disk after a power cut.
func (r *rig) needFormat(want int) {
	r.t.Helper()
	state, err := manifest.Load(r.disk.Crash(1), "db")
	must(r.t, err)
	if got := r.Stats().Format; got != want || int(state.Format) != want {
		r.t.Fatalf("the format is %d, and %d on the disk; want %d", got, state.Format, want)
	}
}

func TestFormatSwitchesOnlyForItsOwnDatabase(t *testing.T) {
	r, k := newRig(t, Options{}), []byte("k")
	must(t, r.Put(k, k))
	r.needFormat(1)
	must(t, r.PutTTL(k, k, time.Hour))
	r.needFormat(2)
	must(t, r.Downgrade(true))

	must(t, r.disk.Remove("db/"+files.Origin)) // now it is as LevelDB leaves it
	r.reopen()
	var b Batch
	b.Delete(k)
	b.PutTTL([]byte("other"), k, time.Hour)
	later := r.clock.now().Add(time.Hour)
	for i, err := range []error{r.PutTTL(k, nil, time.Hour), r.PutUntil(k, nil, later), r.Expire(k, later), r.Write(&b, nil)} {
		needErr(t, fmt.Sprint("call ", i), err, ErrFormat)
		needMention(t, err, "dashkv upgrade")
	}
	must(t, r.Persist(k))
	r.needFormat(1)
	if r.Stats().LogBytes != 0 {
		t.Error("a refused write was logged")
	}
	must(t, r.Upgrade())
	r.needFormat(2)
	r.reopen()
	must(t, r.Write(&b, nil))
	needKeys(t, r, "other")
	must(t, r.Downgrade(true))
	needErr(t, "PutTTL after Downgrade", r.PutTTL(k, nil, time.Hour), ErrFormat)
}

func TestFailedSwitchLogsNoDeadline(t *testing.T) {
	r := newRig(t, Options{})
	failure := errors.New("no rename")
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind == memfs.Rename {
			return failure
		}
		return nil
	}})
	needErr(t, "PutTTL", r.PutTTL([]byte("k"), nil, time.Hour), failure)
	r.disk.SetHooks(memfs.Hooks{})
	r.reopen()
	r.needFormat(1)
	needKeys(t, r)
}

func TestDowngrade(t *testing.T) {
	const third = 400
	for _, strip := range []bool{false, true} {
		r := newRig(t, Options{WriteBufferSize: 4 << 10})
		r.fill(0, 3*third, 50)
		r.fillTTL(third, 2*third, 60, time.Hour)
		snap := r.NewSnapshot() // keeps old versions, which must lose their deadlines too
		r.fillTTL(2*third, 3*third, 60, time.Second)
		r.clock.advance(time.Second)
		needErr(t, "Downgrade with live deadlines", r.Downgrade(false), ErrFormat)
		r.needFormat(2)
		r.needDeadline(nthKey(third), r.clock.now().Add(time.Hour-time.Second))

		want := 2 * third
		if !strip {
			r.clock.advance(time.Hour)
			want = third
		}
		must(t, r.Downgrade(strip))
		r.needFormat(1)
		must(t, snap.Close())
		r.clock.advance(1000 * time.Hour)
		r.reopen()
		needKeyCount(t, r, want)
		if strip {
			needValue(t, r, nthKey(third), noise(third, 60))
		}
		r.compactor.pause()
		for table := range r.views.version().All() {
			if p, err := r.store.Properties(table.Table); err != nil || len(p.Expiry) > 0 {
				t.Errorf("table %d has deadlines: %v", table.Num, err)
			}
		}
		r.compactor.resume()
	}
}
