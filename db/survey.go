package db

import (
	"errors"
	"time"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/merge"
	"github.com/dashkv/dashkv/internal/tables"
	"github.com/dashkv/dashkv/memtable"
)

// When it has nothing else to do, the compaction worker looks for garbage that
// no write is going to push out: in tables, and in an idle memtable.
const (
	idleTicks = 8 // without a write, before the memtable counts as idle
	// Less garbage than this is not worth a flush.
	minIdleGarbage = 16 << 10
)

type idleWatch struct {
	nextSurvey time.Time
	seq        keys.SeqNum // the last write that was noticed
	since      time.Time
	recheck    keys.Millis // when the memtable is next worth a look
}

// tick wakes the compaction worker now and then, since time alone makes work.
func (d *DB) tick() {
	ticker := time.NewTicker(d.opts.tick)
	defer ticker.Stop()
	for {
		select {
		case <-d.stop:
			return
		case <-ticker.C:
			d.compactWake.raise()
		}
	}
}

// survey reports whether it learned anything. The caller holds compacting.
func (d *DB) survey() (learned bool, err error) {
	w, start := &d.compacting.idle, time.Now()
	if start.Before(w.nextSurvey) {
		return false, nil
	}
	runs := d.view.Load().version.Runs
	for i, r := range runs {
		for _, t := range r.Tables {
			if d.compacting.facts[t.Num] != nil {
				continue
			}
			if d.compacting.facts[t.Num], err = d.examine(t, runs[i+1:]); err != nil {
				return false, err
			}
			if learned = true; time.Since(start) > d.opts.tick/8 || d.closed.Load() {
				return true, nil // see to other work, and come back
			}
		}
	}
	w.nextSurvey = start.Add(d.opts.tick / 2)
	if seq := d.lastSeq(); seq != w.seq {
		w.seq, w.since, w.recheck = seq, start, 0
	} else if start.Sub(w.since) >= idleTicks*d.opts.tick && d.now() >= w.recheck {
		err = d.examineMemtable()
	}
	return learned, err
}

// examine returns the facts together with any damage that it met beneath t,
// which looking again would not mend.
func (d *DB) examine(t *manifest.Table, beneath []*manifest.Run) (_ *compaction.Facts, err error) {
	var f compaction.Facts
	if f.Props, err = d.store.Properties(t); err != nil {
		return nil, err
	}
	if f.Props != nil && f.Props.Deletions > 0 && len(beneath) > 0 {
		var it tables.Iterator
		it.Init(d.store, manifest.NewRun(d.order, 0, []*manifest.Table{t}), keys.Range{})
		it.Uncached = true
		defer it.Close()
		if f.Hides, err = compaction.Hidden(d.store, &it, 0, beneath, &d.closed); err != nil && !errors.Is(err, ErrCorrupt) {
			return nil, err
		}
	}
	return &f, err
}

// examineMemtable seals the memtable if a flush would free enough space.
func (d *DB) examineMemtable() error {
	w := &d.compacting.idle
	v := d.acquire(0)
	defer d.release(v, 0)
	if len(v.mems) > 1 {
		return nil // what its deletions cover may not be in a table yet
	}
	m, now := v.mems[0], d.now()
	var newest merge.Iterator
	newest.Reset(d.order)
	for _, it := range m.AppendIterators(nil, w.seq) {
		newest.Add(&it)
	}
	garbage, err := compaction.Hidden(d.store, &newest, now, v.version.Runs, &d.closed)
	if err != nil && !errors.Is(err, ErrCorrupt) {
		return err
	}
	var total int64
	var latest keys.Entry
	w.recheck = keys.Never
	m.Since(memtable.Mark{}, w.seq, func(e *keys.Entry) {
		total += e.Size()
		if !e.Live(now) || m.Get(e.Key, w.seq, &latest) && latest.Seq() != e.Seq() {
			garbage += e.Size()
		} else {
			w.recheck = min(w.recheck, e.Deadline())
		}
	})
	if garbage < max(minIdleGarbage, total/4) {
		return err
	}
	// The write lock comes before compacting, so it may only be tried.
	if w.recheck = 0; d.w.TryLock() {
		defer d.w.Unlock()
		if d.w.mem == m {
			d.seal()
		}
	}
	return err
}
