package db

import (
	"errors"
	"sync/atomic"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/tables"
)

// Get returns key's value, or ErrNotFound if it has none. The caller owns the
// returned slice.
func (d *DB) Get(key []byte) ([]byte, error) { return d.get(key, nil) }

// AppendGet is like Get, but appends the value to dst and returns the result. It
// allocates only if dst is too small. On any error, ErrNotFound included, it returns
// dst unchanged.
func (d *DB) AppendGet(dst, key []byte) ([]byte, error) { return d.appendGet(dst, key, nil) }

// Has reports whether key has a value.
func (d *DB) Has(key []byte) (bool, error) { return d.has(key, nil) }

func (d *DB) get(key []byte, snap *Snapshot) (value []byte, err error) {
	err = d.read(key, snap, func(e *keys.Entry) {
		stored := e.UserValue()
		fresh := make([]byte, len(stored))
		copy(fresh, stored)
		value = fresh
	})
	return value, err
}

func (d *DB) appendGet(dst, key []byte, snap *Snapshot) ([]byte, error) {
	err := d.read(key, snap, func(e *keys.Entry) { dst = append(dst, e.UserValue()...) })
	return dst, err
}

func (d *DB) has(key []byte, snap *Snapshot) (bool, error) {
	err := d.read(key, snap, func(*keys.Entry) {})
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// read passes key's live entry to use, or returns an error. snap may be nil.
func (d *DB) read(key []byte, snap *Snapshot, use func(*keys.Entry)) error {
	if d.opts.EquivalentKeys {
		return d.readBySeek(key, snap, use)
	}
	if snap != nil {
		return d.readAt(key, snap, snap.at.Now, use)
	}
	return d.readAt(key, nil, clockUnread, use)
}

// clockUnread puts off reading the clock until an entry has a deadline.
const clockUnread = keys.Never

func (d *DB) readAt(key []byte, snap *Snapshot, now keys.Millis, use func(*keys.Entry)) error {
	r := d.readers.Get().(*reader)
	v := d.views.acquireFor(snap, r.stripe)
	if v == nil {
		return ErrClosed
	}
	defer d.endRead(r, v)
	seq := d.lastSeq()
	if snap != nil {
		seq = snap.at.Seq
	}
	e, err := r.find(d, v, key, seq)
	switch {
	case snap != nil && snap.closed.Load() || err != nil && d.closed.Load():
		err = ErrClosed
	case err != nil:
	case e == nil || e.Kind() == keys.Delete:
		err = ErrNotFound
	case e.Live(now):
		use(e)
	case now != clockUnread:
		err = ErrNotFound
	default:
		now = d.now()
		if e.Live(now) {
			use(e)
		} else if seq == d.lastSeq() && v == d.views.peek() {
			err = ErrNotFound
		} else {
			// The key may have been renewed in time, since it was looked up.
			err = d.readAt(key, nil, now, use)
		}
	}
	return err
}

// endRead gives back what a lookup held. Defer it: a Comparer or Clock may panic.
func (d *DB) endRead(r *reader, v *view) {
	r.finder.Release()
	d.views.release(v, r.stripe)
	d.readers.Put(r)
}

// reader is the reusable state of a lookup. Readers are pooled, so each tends to
// stay with one processor, and so does its stripe.
type reader struct {
	stripe      stripe
	cost        int64      // not yet added to compactor.readAmpCost
	entry       keys.Entry // points into a memtable
	pair        keys.Entry // a copy from the block cache
	pairSampler pairSampler
	finder      tables.Finder
}

var lastStripe atomic.Uint32

func newReader() reader { return reader{stripe: stripe(lastStripe.Add(1) % stripes)} }

// find returns key's newest entry at or below seq, or nil. The entry is valid
// until the finder is released.
func (r *reader) find(d *DB, v *view, key []byte, seq keys.SeqNum) (*keys.Entry, error) {
	for _, m := range v.mems {
		if m.Get(key, seq, &r.entry) {
			return &r.entry, nil
		}
	}
	return r.findInTables(d, v, key, seq)
}

func (r *reader) findInRuns(d *DB, runs []*manifest.Run, key []byte, seq keys.SeqNum) (*keys.Entry, error) {
	e, err := r.finder.Find(d.store, runs, key, seq)
	if probes := r.finder.Probes; probes > 1 {
		r.chargeReadAmp(d, int64(probes-1)*probeCost+int64(max(0, r.finder.Loads()-1))*blockCost)
	}
	return e, err
}

// The cost of read amplification: the time that a read spends on each sorted run
// beyond the first, as the bytes that a compaction rewrites in about that time.
const (
	probeCost = 40
	blockCost = 600
	seekCost  = 400
	stepCost  = 8
)

// chargeReadAmp tells the compactor what extra runs have cost this reader. It
// reports in batches, so that readers seldom write to shared memory.
func (r *reader) chargeReadAmp(d *DB, cost int64) {
	const batched = 64 << 10
	r.cost += cost
	if r.cost >= batched {
		d.compactor.noteReadAmp(r.cost)
		r.cost = 0
	}
}
