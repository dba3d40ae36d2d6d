package db

import (
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/merge"
)

// Under Options.EquivalentKeys the versions of one key may differ in their bytes.
// Filters, memtables and cursors all tell keys apart by their bytes, so a lookup
// is a seek, and a cursor sees only each key's newest version. That is the only
// one that any reader needs, since the database is read-only.

// readBySeek is read under Options.EquivalentKeys.
func (d *DB) readBySeek(key []byte, snap *Snapshot, use func(*keys.Entry)) error {
	it := d.newIterator(&IterOptions{From: append([]byte{}, key...)}, snap)
	found := it.First() && d.order.Compare(it.Key(), key) == 0
	if found {
		use(it.c.current)
	}
	if err := it.Close(); err != nil || found {
		return err
	}
	return ErrNotFound
}

// newestVersions takes over all, and returns the newest entry of each of its keys.
func newestVersions(all merge.Iterator, order keys.Order) (m merge.Iterator) {
	m.Reset(order)
	m.Add(&newestIterator{all: all, order: order})
	return m
}

// newestIterator is a keys.Iterator. A memtable gives the different bytes of a key
// in no order of age, so it reads past all the versions, and copies the newest.
type newestIterator struct {
	all    merge.Iterator
	order  keys.Order
	newest keys.Entry
	ahead  *keys.Entry // all's entry, which is of the next key
}

func (it *newestIterator) First() *keys.Entry { return it.pick(it.all.First(), it.all.Next) }
func (it *newestIterator) Last() *keys.Entry  { return it.pick(it.all.Last(), it.all.Prev) }
func (it *newestIterator) Next() *keys.Entry  { return it.pick(it.ahead, it.all.Next) }
func (it *newestIterator) Prev() *keys.Entry  { return it.pick(it.ahead, it.all.Prev) }
func (it *newestIterator) Err() error         { return it.all.Err() }

func (it *newestIterator) SeekGE(key []byte) *keys.Entry {
	return it.pick(it.all.SeekGE(key), it.all.Next)
}

func (it *newestIterator) SeekLT(key []byte) *keys.Entry {
	return it.pick(it.all.SeekLT(key), it.all.Prev)
}

// pick steps through the versions of e's key.
func (it *newestIterator) pick(e *keys.Entry, step func() *keys.Entry) *keys.Entry {
	if e == nil {
		return nil
	}
	it.keep(e)
	for e = step(); e != nil && it.order.Compare(e.Key, it.newest.Key) == 0; e = step() {
		if e.Seq() > it.newest.Seq() {
			it.keep(e)
		}
	}
	it.ahead = e
	if it.all.Err() != nil { // a newer version may be what could not be read
		return nil
	}
	return &it.newest
}

func (it *newestIterator) keep(e *keys.Entry) {
	it.newest.Key = append(it.newest.Key[:0], e.Key...)
	it.newest.Value = append(it.newest.Value[:0], e.Value...)
	it.newest.Trailer = e.Trailer
	if it.newest.Value == nil { // an empty value is not an absent one
		it.newest.Value = []byte{}
	}
}
