package db

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// pausingClock is a testClock that runs a function once, just after a chosen reading.
type pausingClock struct {
	testClock
	fuse  atomic.Int64
	pause func()
}

func (c *pausingClock) now() time.Time {
	now := c.testClock.now()
	if c.fuse.Add(-1) == 0 {
		c.pause()
	}
	return now
}

var leaseKey = []byte("lease")

var renewers = map[string]func(*DB) error{
	"Expire":  func(d *DB) error { return d.Expire(leaseKey, time.Unix(1<<40, 0)) },
	"Persist": func(d *DB) error { return d.Persist(leaseKey) },
	"transaction": func(d *DB) error {
		txn := d.Begin()
		if _, err := txn.Get(leaseKey); err != nil {
			return errors.Join(err, txn.Close())
		}
		return errors.Join(txn.Put(leaseKey, nil), txn.Commit(nil))
	},
}

var leaseReaders = map[string]func(*DB) (bool, error){
	"Has": func(d *DB) (bool, error) { return d.Has(leaseKey) },
	"iterator": func(d *DB) (bool, error) {
		it := d.NewIterator(nil)
		return it.First(), it.Close()
	},
	"snapshot": func(d *DB) (bool, error) {
		s := d.NewSnapshot()
		has, err := s.Has(leaseKey)
		return has, errors.Join(err, s.Close())
	},
}

// The deadline passes just after one of the renewer's looks at the clock, or while
// it writes the log. A reader that starts then must agree with the renewer.
func TestRenewalNeverRevives(t *testing.T) {
	const inLog = 3
	for renewer, renew := range renewers {
		for reader, read := range leaseReaders {
			for at := int64(1); at <= inLog; at++ {
				t.Run(fmt.Sprint(renewer, ", ", reader, ", ", at), func(t *testing.T) {
					var clock pausingClock
					r := newRig(t, Options{tick: time.Hour, Clock: clock.now, Sync: true})
					must(t, r.PutTTL(leaseKey, nil, time.Second))
					r.compactor.pause() // only the renewer is to burn the fuse
					defer r.compactor.resume()
					var sawLive atomic.Bool
					done := make(chan error, 1)
					clock.pause = func() {
						clock.advance(time.Second)
						go func() {
							has, err := read(r.DB)
							sawLive.Store(has)
							done <- err
						}()
						// It may have to wait for the renewer, so give it only a moment.
						for i := 0; i < 20 && len(done) == 0; i++ {
							time.Sleep(time.Millisecond)
						}
					}
					if at < inLog {
						clock.fuse.Store(at)
					} else {
						var once atomic.Bool
						r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
							if strings.HasSuffix(op.Name, ".log") && !once.Swap(true) {
								clock.pause()
							}
							return nil
						}})
					}
					err := renew(r.DB)
					if !errors.Is(err, ErrNotFound) && !errors.Is(err, ErrConflict) {
						must(t, err)
					}
					must(t, <-done)
					has, hasErr := r.Has(leaseKey)
					if has != sawLive.Load() || has != (err == nil) || at == inLog && !has || hasErr != nil {
						t.Errorf("the reader finds it live: %v; the renewal returns %v; then Has = %v, %v", sawLive.Load(), err, has, hasErr)
					}
				})
			}
		}
	}
}

func TestNoKeyExpiresDuringADowngrade(t *testing.T) {
	r := newRig(t, Options{tick: time.Hour})
	must(t, r.PutTTL(leaseKey, nil, time.Second))
	must(t, r.Flush())
	var looked atomic.Bool
	r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
		if op.Kind != memfs.Create || looked.Swap(true) {
			return nil
		}
		r.clock.advance(time.Hour)
		for name, read := range leaseReaders {
			if has, err := read(r.DB); !has || err != nil {
				t.Errorf("%s misses a key that is about to be made permanent: %v", name, err)
			}
		}
		return nil
	}})
	must(t, r.Downgrade(true))
	needKeys(t, r, "lease")
	if !looked.Load() {
		t.Error("no table was written")
	}
}

func TestDeleteRangeOutlastsAWrongClock(t *testing.T) {
	const total = 500
	r := newRig(t, Options{tick: time.Hour})
	r.fillTTL(0, total, 1, time.Hour)
	r.clock.advance(2 * time.Hour)
	r.fill(total, 2*total, 1) // a full segment collects the expired keys
	r.clock.advance(-2 * time.Hour)
	needKeyCount(t, r, total)
	must(t, r.DeleteRange(nil, nthKey(total)))
	r.reopen()
	needKeyCount(t, r, total)
}

func TestSnapshotKeepsItsKeysWhenTheClockGoesBackDuringAMerge(t *testing.T) {
	for name, merge := range map[string]func(*rig) error{
		"flush":      func(r *rig) error { return r.Flush() },
		"compaction": func(r *rig) error { return r.Compact(nil, nil) },
	} {
		r := newRig(t, Options{tick: time.Hour})
		must(t, errors.Join(r.Put([]byte("a"), nil), r.PutTTL(leaseKey, nil, time.Second)))
		if name == "compaction" {
			must(t, r.Flush())
		}
		r.clock.advance(time.Hour)
		var snap atomic.Pointer[Snapshot]
		r.disk.SetHooks(memfs.Hooks{Before: func(op memfs.Op) error {
			if op.Kind == memfs.Create && snap.Load() == nil {
				r.clock.advance(-time.Hour)
				snap.Store(r.NewSnapshot())
			}
			return nil
		}})
		must(t, merge(r))
		needKeys(t, r, "a")
		needKeys(t, snap.Load(), "a", "lease")
		must(t, snap.Load().Close())
		r.needNothingHeld()
	}
}

func TestClockBefore1970(t *testing.T) {
	r := newRig(t, Options{})
	r.clock.millis.Store(-1e14)
	now := r.clock.now()
	must(t, r.PutTTL([]byte("ttl"), nil, time.Hour))
	must(t, r.PutUntil([]byte("until"), nil, now.Add(time.Minute)))
	must(t, r.PutUntil([]byte("past"), nil, now.Add(-time.Minute)))
	must(t, errors.Join(r.Checkpoint("copy"), r.Backup("backup"), restoreBackup(r.disk, "backup", "restored"), r.Compact(nil, nil)))
	r.needDeadline([]byte("until"), now.Add(time.Minute))
	for _, dir := range []string{"copy", "restored"} {
		d := mustOpen(t, dir, r.o)
		needKeys(t, d, "ttl", "until")
		closeChecked(t, d)
	}
	r.clock.advance(time.Minute)
	r.reopen()
	needKeys(t, r, "ttl")
	closeChecked(t, r.DB)
}

// wildClockModel holds a database against a map while the clock jumps both ways.
// A key that has ever been expired may have been collected, so it may be missing.
type wildClockModel struct {
	*rig
	values map[int]wildValue
	snaps  map[*Snapshot][]string // with the keys that each saw when it was new
}

type wildValue struct {
	value      []byte
	deadline   time.Time
	hasExpired bool
}

func (m *wildClockModel) expired(v wildValue) bool {
	return !v.deadline.IsZero() && !v.deadline.After(m.clock.now())
}

func (m *wildClockModel) jump(by time.Duration) {
	m.clock.advance(by)
	for k, v := range m.values {
		v.hasExpired = v.hasExpired || m.expired(v)
		m.values[k] = v
	}
}

func (m *wildClockModel) check(total int) {
	m.t.Helper()
	for k := range total {
		got, err := m.Get(nthKey(k))
		want, set := m.values[k]
		if errors.Is(err, ErrNotFound) && (!set || want.hasExpired) {
			continue
		}
		if err != nil || !set || m.expired(want) || !bytes.Equal(got, want.value) {
			m.t.Fatalf("key %d is %q, %v; want %+v at %v", k, got, err, want, m.clock.now())
		}
	}
	for s, want := range m.snaps {
		needKeys(m.t, s, want...)
	}
}

func (m *wildClockModel) closeSnapshots() {
	for s := range m.snaps {
		must(m.t, s.Close())
	}
	clear(m.snaps)
}

func TestModelUnderAJumpingClock(t *testing.T) {
	const total = 2000 // enough to fill segments, which then collect
	for _, buffer := range []int64{16 << 10, 4 << 20} {
		m := &wildClockModel{newRig(t, Options{WriteBufferSize: buffer}), map[int]wildValue{}, map[*Snapshot][]string{}}
		rng := enginetest.Rand(t)
		for step := range 10 * soaked(t, 40) {
			from := rng.IntN(total)
			to := from + rng.IntN(total-from)
			switch n := rng.IntN(100); {
			case n < 40:
				for k := from; k < min(to, from+400); k++ {
					v := wildValue{value: fmt.Append(nil, step)}
					if n < 10 {
						must(t, m.Put(nthKey(k), v.value))
					} else {
						v.deadline = m.clock.now().Add(time.Duration(1+rng.IntN(60)) * time.Minute)
						must(t, m.PutUntil(nthKey(k), v.value, v.deadline))
					}
					m.values[k] = v
				}
			case n < 65:
				m.jump(time.Duration(rng.IntN(241)-120) * time.Minute)
			case n < 75:
				must(t, m.DeleteRange(nthKey(from), nthKey(to)))
				for k := from; k < to; k++ {
					delete(m.values, k)
				}
			case n < 80:
				s := m.NewSnapshot()
				m.snaps[s] = keysBothWays(t, s, nil)
			case n < 84:
				must(t, m.Compact(nthKey(from), nthKey(to)))
			case n < 95:
				m.check(total)
				m.closeSnapshots()
			default:
				m.closeSnapshots()
				m.reopen()
				m.check(total)
			}
		}
		m.check(total)
		closeChecked(t, m.DB)
	}
}
