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
	db       *DB
	view     *view
	snap     *Snapshot // nil if it reads the database itself
	shedAt   int64     // in steps
	sawView  viewID    // the last that shed has looked at
	seq      keys.SeqNum
	now      keys.Millis
	timed    bool // counted in DB.timedIterators
	useSpans bool
	bounds   keys.Range
	prefix   []byte // only under a custom order; otherwise it is in bounds
	err      error

	merged     merge.Iterator
	built      bool
	memIters   []memtable.Iterator
	tableIters []tables.Iterator
	steps      int64

	position
	boundBytes []byte
}

func (d *DB) newCursor(o *IterOptions, snap *Snapshot) *cursor {
	c := d.iterators.Get().(*cursor)
	c.db, c.state, c.err, c.bounds, c.prefix = d, fresh, nil, keys.Range{}, nil
	if c.view = d.acquire(c.stripe); c.view == nil {
		c.err = ErrClosed
		return c
	}
	c.now, c.useSpans, c.snap, c.shedAt, c.sawView = 0, snap == nil, snap, shedEvery, 0
	if c.timed = d.timed.Load(); c.timed {
		d.timedIterators.Add(1)
		c.now = d.nowFor(snap)
	}
	// The cursor must see every write up to its time, or a key that was renewed
	// before its deadline could seem to have expired.
	if c.seq = d.lastSeq(); c.timed != d.timed.Load() || c.timed && c.view != d.view.Load() {
		c.close()
		return d.newCursor(o, snap)
	}
	if snap != nil {
		if c.seq = snap.at.Seq; snap.closed.Load() {
			c.err = ErrClosed
		}
	}
	if o != nil {
		c.setBounds(o)
	}
	return c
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
	for _, m := range c.view.mems {
		c.memIters = m.AppendIterators(c.memIters, c.seq)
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
	if c.view, c.shedAt = v, shedEvery; c.state > pinned {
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
	if c.dropSources(); c.view != nil {
		if c.timed {
			d.timedIterators.Add(-1)
		}
		d.release(c.view, c.stripe)
	}
	if c.view = nil; cap(c.key)+cap(c.saved.Value) <= 1<<20 {
		d.iterators.Put(c)
	}
}
