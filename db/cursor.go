package db

import (
	"bytes"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/memtable"
)

// cursor is what an Iterator holds: a view, and the sources that read it.
type cursor struct {
	reader
	db      *DB
	view    *view
	snap    *Snapshot // nil if it reads the database itself
	shedAt  int64     // in steps
	sawView viewID    // the last that shed has looked at
	seq     keys.SeqNum
	now     keys.Millis
	timed   bool       // counted in DB.timedIterators
	spans   *deadSpans // nil to use none
	bounds  keys.Range
	prefix  []byte // only under a custom order; otherwise it is in bounds
	err     error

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
	c.db, c.state, c.moving, c.err, c.bounds, c.prefix = d, fresh, false, nil, keys.Range{}, nil
	c.view = d.viewFor(snap, c.stripe)
	if c.view == nil {
		c.err = ErrClosed
		return c
	}
	d.openIterators[c.stripe].Add(1)
	c.snap, c.shedAt, c.sawView = snap, shedEvery, 0
	c.timed = d.timed.Load()
	if c.timed {
		d.timedIterators.Add(1)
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

// followDatabase fixes c's time and sequence number, unless it must start again.
// The cursor must see every write up to its time, or a key that was renewed before
// its deadline could seem to have expired.
func (c *cursor) followDatabase() bool {
	d := c.db
	c.now, c.spans = 0, &c.view.dead
	if !c.timed {
		c.seq = d.lastSeq()
		return !d.timed.Load()
	}
	undoOnPanic(func() { c.now = d.now() }, c.close)
	c.seq = d.lastSeq()
	c.now = d.notBeforeHorizon(c.now, c.seq)
	return c.view == d.view.Load()
}

// followSnapshot gives c its snapshot's time and sequence number.
func (c *cursor) followSnapshot() {
	// A view's spans cost a late cursor a look at each write that it is behind.
	const maxBehind = 1024
	c.seq, c.now, c.spans = c.snap.at.Seq, c.snap.at.Now, &c.snap.dead
	if c.seq >= c.view.since && c.db.lastSeq()-c.seq <= maxBehind {
		c.spans = &c.view.dead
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
		if end[n-1]++; o.To == nil || bytes.Compare(end, o.To) < 0 {
			c.bounds.To = end
		}
	}
}

// sources returns the merged entries, for a seek. They are gathered on first
// use, which may sort the memtables' newest writes.
func (c *cursor) sources() *merge.Iterator {
	runs := c.view.version.RunsAt(c.seq)
	if len(runs) > 1 {
		c.charge(c.db, int64(len(runs)-1)*seekWaste)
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

const shedEvery = 256 // steps

// shed lets a long scan of a snapshot let go of the memtables and tables that
// have been merged since it began: the snapshot keeps its versions in the newer
// tables. It comes before a step, which then finds its place again by key.
func (c *cursor) shed() {
	now := c.db.view.Load()
	if c.shedAt = c.steps + shedEvery; now == nil || now.id == c.sawView {
		return
	}
	c.sawView = now.id
	v := c.db.narrowed(c.snap, c.stripe, c.view)
	if v == nil {
		return
	}
	c.dropSources()
	c.db.release(c.view, c.stripe)
	c.view, c.shedAt, c.spans = v, shedEvery, &c.snap.dead
	if c.state > pinned {
		c.state = pinned
		c.sources()
		for i := range c.tableIters {
			c.tableIters[i].Resume()
		}
	}
}

func (c *cursor) dropSources() {
	if len(c.tableIters) > 1 {
		c.charge(c.db, c.steps*stepWaste)
	}
	for i := range c.tableIters {
		c.tableIters[i].Close()
	}
	clear(c.memIters)
	c.memIters, c.tableIters, c.built, c.steps = c.memIters[:0], c.tableIters[:0], false, 0
}

func (c *cursor) close() {
	d := c.db
	c.releaseView()
	// A cursor in the pool must not keep a dropped snapshot or transaction alive.
	c.snap, c.spans, c.own, c.reads, c.scan = nil, nil, ownIterator{}, nil, nil
	if cap(c.key)+cap(c.saved.Value) <= 1<<20 {
		d.iterators.Put(c)
	}
}

// abandon does not reuse c, since its key and value may still be in use.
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
	if c.timed {
		d.timedIterators.Add(-1)
	}
	d.release(c.view, c.stripe)
	d.openIterators[c.stripe].Add(-1)
	c.view = nil
}
