package db

import (
	"fmt"
	"time"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// PutTTL sets key to value, and makes the key expire ttl from now. The ttl must be
// positive, and is rounded up to a millisecond.
//
// Expiring keys need format 2, which LevelDB cannot open. A database that dashkv
// created switches to that format at its first such write. If another program
// created the database, PutTTL returns ErrFormat until Upgrade has been called.
func (d *DB) PutTTL(key, value []byte, ttl time.Duration) error {
	return d.writes.do(d.opts.Sync, func(b *Batch) error {
		b.PutTTL(key, value, ttl)
		return d.writes.apply(b, d.opts.Sync)
	})
}

func checkTTL(ttl time.Duration) error {
	if ttl <= 0 {
		return fmt.Errorf("a TTL must be positive, not %v", ttl)
	}
	return nil
}

// ttlMillis rounds up.
func ttlMillis(ttl time.Duration) keys.Millis { return keys.Millis((ttl-1)/time.Millisecond + 1) }

// PutUntil is like PutTTL, but makes the key expire at deadline, rounded down to a
// millisecond. A deadline in the past removes the key. The zero time is an error.
func (d *DB) PutUntil(key, value []byte, deadline time.Time) error {
	return d.writes.do(d.opts.Sync, func(b *Batch) error {
		b.PutUntil(key, value, deadline)
		return d.writes.apply(b, d.opts.Sync)
	})
}

// Deadline returns the time at which key expires, or the zero time if it never does.
// It returns ErrNotFound if the key has no value.
func (d *DB) Deadline(key []byte) (deadline time.Time, err error) {
	err = d.read(key, nil, func(e *keys.Entry) { deadline = deadlineOf(e) })
	return deadline, err
}

// Expire atomically gives key a new deadline and keeps its value. The deadline
// follows the rules of PutUntil. It returns ErrNotFound if the key has no value.
// Once any reader has found a key expired, neither Expire nor Persist brings it
// back, unless the clock jumps back to before its deadline.
func (d *DB) Expire(key []byte, deadline time.Time) error {
	return d.rewrite(key, func(b *Batch, e *keys.Entry) { b.PutUntil(key, e.UserValue(), deadline) })
}

// Persist atomically removes key's deadline, if it has one, so that the key never
// expires. It returns ErrNotFound if the key has no value.
func (d *DB) Persist(key []byte) error {
	return d.rewrite(key, func(b *Batch, e *keys.Entry) {
		if e.Kind() == keys.Expiring {
			b.Put(key, e.UserValue())
		}
	})
}

// rewrite reads key and writes what change makes of its entry, all under the write
// lock.
func (d *DB) rewrite(key []byte, change func(*Batch, *keys.Entry)) error {
	return d.writes.do(d.opts.Sync, func(b *Batch) error {
		if err := d.writable(); err != nil {
			return err
		}
		var deadline keys.Millis
		err := d.read(key, nil, func(e *keys.Entry) {
			deadline = e.Deadline()
			change(b, e)
		})
		if err != nil {
			return err
		}
		return d.writes.applyBefore(deadline, ErrNotFound, b, d.opts.Sync)
	})
}

func deadlineOf(e *keys.Entry) time.Time {
	if e.Kind() != keys.Expiring {
		return time.Time{}
	}
	return time.UnixMilli(int64(e.Deadline()))
}

// prepareExpiring switches to format 2 if need be, and turns b's TTLs into
// deadlines. The caller holds the write lock.
func (d *DB) prepareExpiring(b *Batch) error {
	if err := d.needFormat2(); err != nil {
		return err
	}
	d.resolveTTLs(b)
	return nil
}

func (d *DB) resolveTTLs(b *Batch) {
	if len(b.relative) == 0 {
		return
	}
	now := d.clock()
	for _, r := range b.relative {
		keys.AppendDeadline(b.data[:r.offset], now+r.ttl)
	}
}

// collectable decides whether the memtable may free an expiring entry's slot.
// It runs in the middle of a write, so it reads no table and lets no panic out.
func (d *DB) collectable(e *keys.Entry) (yes bool) {
	if d.renewal.Load() != nil { // a reader may hold viewSet.mu, and be waiting for this write
		return false
	}
	err := catch(func() error {
		yes = d.expiredForAll(e)
		return nil
	})
	if err != nil {
		d.report(err)
	}
	return yes
}

// expiredForAll reports whether no reader could tell e from its absence.
func (d *DB) expiredForAll(e *keys.Entry) bool {
	v := d.views.acquire(0)
	if v == nil { // recovery is under way
		return false
	}
	defer d.views.release(v, 0)
	if e.Live(d.views.expiryHorizon()) || manifest.Covers(v.version.Runs, e.Key) {
		return false
	}
	var older keys.Entry
	for _, m := range v.mems[1:] {
		if m.Get(e.Key, keys.MaxSeq, &older) {
			return false
		}
	}
	return true
}
