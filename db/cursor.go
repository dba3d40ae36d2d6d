package db

import (
	"bytes"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/memtable"
)

// cursor is the state behind an Iterator: a view, and the iterators over its
// memtables and tables, which are called its sources. Cursors are pooled.
type cursor struct {
	reader
	db           *DB
	view         *view
	snap         *Snapshot // nil if it reads the database itself
	refreshAt    int64     // the count of steps at which to call refreshView
	checkedView  viewID    // the last view that refreshView has looked at
	seq          keys.SeqNum
	now          keys.Millis
	judgesExpiry bool            // counted in DB.expiryIterators
	spans        *tombstoneCache // nil to use no cache
	bounds       keys.Range
	prefix       []byte // only under a custom order; otherwise it is in bounds
	err          error

	merged     merge.Iterator
	built      bool
	memIters   []memtable.Iterator
	tableIters []tables.Iterator
	steps      int64

	// For a transaction's cursor.
	own   ownIterator
	reads *readSet
	scan  *scan // the one in reads that its steps extend

	position
	boundBytes []byte
}

func (d *DB) newCursor(o *IterOptions, snap *Snapshot) *cursor {
	c := d.iterators.Get().(*cursor)
	c.db = d
	c.state = unpositioned
	c.moving = false
	c.err = nil
	c.bounds = keys.Range{}
	c.prefix = nil
	c.view = d.views.acquireFor(snap, c.stripe)
	if c.view == nil {
		c.err = ErrClosed
		return c
	}
	d.openIterators[c.stripe].Add(1)
	c.snap = snap
	c.refreshAt = refreshEvery
	c.checkedView = 0
	c.judgesExpiry = d.hasDeadlines.Load()
	if c.judgesExpiry {
		d.expiryIterators.Add(1)
	}
	if snap != nil {
		c.followSnapshot()
	} else if !c.followDatabase() {
		c.close()
		return d.newCursor(o, nil)
	}
	if o != nil {
		c.setBounds(o)
	}
	return c
}

// followDatabase fixes c's time and sequence number. It returns false if the
// database has changed meanwhile, so that c must be opened again. The cursor must
// see every write up to its time, or a key whose deadline was extended in time could
// seem to have expired.
func (c *cursor) followDatabase() bool {
	d := c.db
	c.now = 0
	c.spans = &c.view.tombstones
	if !c.judgesExpiry {
		c.seq = d.lastSeq()
		return !d.hasDeadlines.Load()
	}
	undoOnPanic(func() { c.now = d.now() }, c.close)
	c.seq = d.lastSeq()
	c.now = d.views.notBeforeHorizon(c.now, c.seq)
	return c.view == d.views.peek()
}

// followSnapshot gives c its snapshot's time and sequence number.
func (c *cursor) followSnapshot() {
	// To use its view's tombstone cache, a cursor must check each write that it is
	// behind.
	const maxBehind = 1024
	c.seq = c.snap.at.Seq
	c.now = c.snap.at.Now
	c.spans = &c.snap.tombstones
	if c.seq >= c.view.since && c.db.lastSeq()-c.seq <= maxBehind {
		c.spans = &c.view.tombstones
	}
	if c.snap.closed.Load() {
		c.err = ErrClosed
	}
}

func (c *cursor) setBounds(o *IterOptions) {
	c.boundBytes = append(c.boundBytes[:0], 0) // not nil, since an empty bound is a bound
	keep := func(b []byte) []byte {
		if b == nil {
			return nil
		}
		c.boundBytes = append(c.boundBytes, b...)
		return c.boundBytes[len(c.boundBytes)-len(b):]
	}
	c.bounds = keys.Range{From: keep(o.From), To: keep(o.To)}
	if len(o.Prefix) == 0 {
		return
	}
	if c.db.order != nil {
		c.prefix = keep(o.Prefix)
		return
	}
	if bytes.Compare(o.Prefix, o.From) > 0 {
		c.bounds.From = keep(o.Prefix)
	}
	n := len(o.Prefix)
	for n > 0 && o.Prefix[n-1] == 0xff {
		n--
	}
	if n > 0 {
		end := keep(o.Prefix[:n])
		end[n-1]++
		if o.To == nil || bytes.Compare(end, o.To) < 0 {
			c.bounds.To = end
		}
	}
}

// sources returns the merged entries, for a seek. They are gathered on first
// use, which may sort the memtables' newest writes.
func (c *cursor) sources() *merge.Iterator {
	runs := c.view.version.RunsAt(c.seq)
	if len(runs) > 1 {
		c.chargeReadAmp(c.db, int64(len(runs)-1)*seekCost)
	}
	if c.built {
		return &c.merged
	}
	c.built = true
	c.merged.Reset(c.db.order)
	if c.own.count > 0 {
		c.merged.Add(&c.own)
	}
	for _, m := range c.view.mems {
		if c.snap == nil || m.after <= c.seq {
			c.memIters = m.AppendIterators(c.memIters, c.seq)
		}
	}
	for i := range c.memIters {
		c.merged.Add(&c.memIters[i])
	}
	if len(runs) > cap(c.tableIters) {
		c.tableIters = make([]tables.Iterator, 2*len(runs))
	}
	c.tableIters = c.tableIters[:len(runs)]
	for i, r := range runs {
		c.tableIters[i].Init(c.db.store, r, c.bounds)
		c.merged.Add(&c.tableIters[i])
	}
	if c.db.opts.EquivalentKeys {
		c.merged = newestVersions(c.merged, c.db.order)
	}
	return &c.merged
}

// A cursor on a snapshot looks for a newer view after this many steps, so that
// the check costs a scan nothing.
const refreshEvery = 256

// refreshView moves a long scan of a snapshot on to a newer view. That lets go of
// the memtables and tables that have been merged since the scan began; the newer
// tables keep the snapshot's versions. It comes before a step, which then finds its
// place again by key.
func (c *cursor) refreshView() {
	now := c.db.views.peek()
	c.refreshAt = c.steps + refreshEvery
	if now == nil || now.id == c.checkedView {
		return
	}
	c.checkedView = now.id
	v := c.db.views.acquireSmaller(c.snap, c.stripe, c.view)
	if v == nil {
		return
	}
	c.dropSources()
	c.db.views.release(c.view, c.stripe)
	c.view = v
	c.refreshAt = refreshEvery
	c.spans = &c.snap.tombstones
	if c.state > atLookup {
		c.state = atLookup
		c.sources()
		for i := range c.tableIters {
			c.tableIters[i].Resume()
		}
	}
}

func (c *cursor) dropSources() {
	if len(c.tableIters) > 1 {
		c.chargeReadAmp(c.db, c.steps*stepCost)
	}
	for i := range c.tableIters {
		c.tableIters[i].Close()
	}
	clear(c.memIters)
	c.memIters = c.memIters[:0]
	c.tableIters = c.tableIters[:0]
	c.built = false
	c.steps = 0
}

func (c *cursor) close() {
	d := c.db
	c.releaseView()
	// A cursor in the pool must not keep a dropped snapshot or transaction alive.
	c.snap = nil
	c.spans = nil
	c.own = ownIterator{}
	c.reads = nil
	c.scan = nil
	if cap(c.key)+cap(c.saved.Value) <= 1<<20 {
		d.iterators.Put(c)
	}
}

// abandon releases a cursor whose Iterator was never closed. It does not put c back
// in the pool, since the program may still be using its key and value.
func (c *cursor) abandon() {
	if c.view != nil {
		c.releaseView()
		c.db.warnOfLeak("an iterator")
	}
}

func (c *cursor) releaseView() {
	if c.view == nil {
		return
	}
	d := c.db
	c.finder.Release() // in case a panic has interrupted a lookup
	c.dropSources()
	if c.judgesExpiry {
		d.expiryIterators.Add(-1)
	}
	d.views.release(c.view, c.stripe)
	d.openIterators[c.stripe].Add(-1)
	c.view = nil
}
