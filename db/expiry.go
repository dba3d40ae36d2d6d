package db

import (
	"math"
	"time"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// PutTTL sets key to value until ttl from now. The ttl must be positive, and is
// rounded up to a millisecond.
//
// Deadlines need format 2, which LevelDB cannot open. A database that dashkv
// created switches to it by itself; any other returns ErrFormat until Upgrade.
func (d *DB) PutTTL(key, value []byte, ttl time.Duration) error {
	b := d.begin()
	b.PutTTL(key, value, ttl)
	return d.end(d.apply(b, d.opts.Sync), d.opts.Sync)
}

// PutUntil is PutTTL with an absolute deadline, which is cut to a millisecond.
// One that has passed removes the key. The zero time is an error.
func (d *DB) PutUntil(key, value []byte, deadline time.Time) error {
	b := d.begin()
	b.PutUntil(key, value, deadline)
	return d.end(d.apply(b, d.opts.Sync), d.opts.Sync)
}

// Deadline returns when key expires, the zero time for never, or ErrNotFound.
func (d *DB) Deadline(key []byte) (deadline time.Time, err error) {
	err = d.read(key, nil, func(e *keys.Entry) { deadline = deadlineOf(e) })
	return deadline, err
}

// Expire atomically gives key a new deadline, as PutUntil would with its present
// value, or returns ErrNotFound.
func (d *DB) Expire(key []byte, deadline time.Time) error {
	return d.rewrite(key, func(b *Batch, e *keys.Entry) { b.PutUntil(key, e.UserValue(), deadline) })
}

// Persist atomically removes key's deadline, if any, or returns ErrNotFound.
func (d *DB) Persist(key []byte) error {
	return d.rewrite(key, func(b *Batch, e *keys.Entry) {
		if e.Kind() == keys.Expiring {
			b.Put(key, e.UserValue())
		}
	})
}

func (d *DB) rewrite(key []byte, change func(*Batch, *keys.Entry)) error {
	b := d.begin()
	err := d.writable()
	if err == nil {
		err = d.read(key, nil, func(e *keys.Entry) { change(b, e) })
	}
	if err == nil {
		err = d.apply(b, d.opts.Sync)
	}
	return d.end(err, d.opts.Sync)
}

func deadlineOf(e *keys.Entry) time.Time {
	if e.Kind() != keys.Expiring {
		return time.Time{}
	}
	return time.UnixMilli(int64(e.Deadline()))
}

// admitExpiring makes sure of format 2, and turns b's TTLs into deadlines.
func (d *DB) admitExpiring(b *Batch) error {
	if err := d.needFormat2(); err != nil || len(b.relative) == 0 {
		return err
	}
	now := d.now()
	for _, r := range b.relative {
		keys.AppendDeadline(b.data[:r.offset], now+r.ttl)
	}
	return nil
}

// horizon is a time by which an entry has expired for every reader.
type horizon struct {
	at  keys.Millis
	seq keys.SeqNum // it is worked out once for the write after this one
}

// collectable decides whether the memtable may free an expiring entry's slot.
// It runs under the write lock, and so it reads no table.
func (d *DB) collectable(e *keys.Entry) bool {
	v := d.acquire(0)
	if v == nil { // recovery is under way
		return false
	}
	defer d.release(v, 0)
	h := &d.w.horizon
	if seq := d.lastSeq(); h.seq != seq || h.at == 0 {
		m := d.newMerge()
		*h = horizon{m.Now, seq}
		for _, s := range m.Snapshots {
			h.at = min(h.at, s.Now)
		}
		// Iterators count themselves in before they read the clock.
		if d.timedIterators.Load() > 0 {
			h.at = math.MinInt64
		}
	}
	if e.Live(h.at) || manifest.Covers(v.version.Runs, e.Key) {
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
