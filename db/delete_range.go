package db

import (
	"errors"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// DeleteRange atomically removes the keys from from up to, but not including,
// to. A nil end is open, and a range that ends before it starts is empty.
//
// LevelDB's format has no range deletion, so this writes one for each key. It
// takes time in proportion to their number, and other writes wait meanwhile.
func (d *DB) DeleteRange(from, to []byte) error {
	return d.write(d.opts.Sync, func(b *Batch) error { return d.deleteRange(b, from, to) })
}

func (d *DB) deleteRange(b *Batch, from, to []byte) (err error) {
	if err := d.admit(b); err != nil {
		return err
	}
	it := d.newIterator(&IterOptions{From: from, To: to}, nil)
	defer func() { err = errors.Join(err, it.Close()) }()
	// Expired keys go too, or a clock that is set back would revive them.
	it.showExpired()
	for ok := it.First(); ok; ok = it.Next() {
		if b.Delete(it.Key()); int64(b.Size()) > min(d.opts.WriteBufferSize, MaxBatchSize/2) {
			return d.deleteByTable(it)
		}
	}
	if err := it.Err(); err != nil {
		return err
	}
	return d.apply(b, d.opts.Sync)
}

// deleteByTable writes a deletion for each of its keys straight to a table of
// level 0, which needs no memory and has no size limit. The memtables are
// flushed first, so that the table is the newest.
func (d *DB) deleteByTable(it *Iterator) error {
	if err := d.flushAll(); err != nil {
		return err
	}
	seq := d.lastSeq() + 1
	out := d.newOutput(d.dir)
	out.Options.BloomBits = 0 // it would take memory for each key, and nearly all in the range are here
	var err error
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		err = out.Add(&keys.Entry{Key: it.Key(), Trailer: keys.MakeTrailer(seq, keys.Delete)})
	}
	written, err := out.Finish(errors.Join(err, it.Err()))
	if err != nil {
		return err
	}
	err = d.commit(change{edit: &manifest.Edit{Added: manifest.Place(0, written)}, lastSeq: seq, unlogged: true})
	if d.w.broken = err != nil; err == nil {
		// A reader with the view from before must not see the writes from after.
		d.replaceMem()
		d.noteUnloggedThrough(written[0].Smallest.Key, written[len(written)-1].Largest.Key)
	}
	return err
}
