package leveldb

import (
	"bytes"
	"cmp"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/comparer"
)

// overlay is a cursor that merges a transaction's changes with the database.
//
// Both iterators stand at or beyond the current key, in the direction of travel.
// If there is no current pair, both have run off that end. A new overlay stands
// before the first pair, so it counts as travelling backward.
type overlay struct {
	base, changes *db.Iterator
	scratch       *scratch // that changes reads; held until Close
	order         comparer.BasicComparer
	current       *db.Iterator // nil if at no pair
	forward       bool
}

func (o *overlay) First() bool { return o.moveBoth(true, (*db.Iterator).First) }

func (o *overlay) Last() bool { return o.moveBoth(false, (*db.Iterator).Last) }

func (o *overlay) Seek(key []byte) bool {
	return o.moveBoth(true, func(side *db.Iterator) bool { return side.Seek(key) })
}

func (o *overlay) Next() bool {
	switch {
	case o.current == nil:
		return !o.forward && o.First()
	case !o.forward && !o.Seek(bytes.Clone(o.Key())):
		return false
	}
	o.step(o.current)
	return o.findVisible()
}

func (o *overlay) Prev() bool {
	switch {
	case o.current == nil:
		return o.forward && o.Last()
	case o.forward:
		key := bytes.Clone(o.Key())
		return o.moveBoth(false, func(side *db.Iterator) bool {
			side.Seek(key)
			return side.Prev()
		})
	}
	o.step(o.current)
	return o.findVisible()
}

func (o *overlay) moveBoth(forward bool, move func(*db.Iterator) bool) bool {
	o.forward = forward
	move(o.base)
	move(o.changes)
	return o.findVisible()
}

func (o *overlay) step(side *db.Iterator) {
	if o.forward {
		side.Next()
	} else {
		side.Prev()
	}
}

// findVisible moves to the nearest pair that no change has hidden.
func (o *overlay) findVisible() bool {
	o.current = nil
	for o.Err() == nil && o.changes.Valid() {
		order := o.compareSides()
		if order < 0 {
			break
		}
		if order == 0 {
			o.step(o.base)
		}
		if !o.scratch.isTombstone(o.changes.Value()) {
			o.current = o.changes
			return true
		}
		o.step(o.changes)
	}
	if o.Err() == nil && o.base.Valid() {
		o.current = o.base
	}
	return o.current != nil
}

// compareSides is negative, zero or positive as base's key comes before, with or after
// the change's, in the direction of travel.
func (o *overlay) compareSides() int {
	switch {
	case !o.base.Valid():
		return 1
	case o.forward:
		return o.order.Compare(o.base.Key(), o.changes.Key())
	}
	return o.order.Compare(o.changes.Key(), o.base.Key())
}

func (o *overlay) Key() []byte { return o.current.Key() }

func (o *overlay) Value() []byte { return o.current.Value() }

func (o *overlay) Err() error { return cmp.Or(o.base.Err(), o.changes.Err()) }

func (o *overlay) Close() error {
	defer o.scratch.release()
	return cmp.Or(o.base.Close(), o.changes.Close())
}
