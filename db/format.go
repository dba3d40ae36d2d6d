package db

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// Upgrade switches the database to format 2, which allows expiring keys. The change
// is on the disk when it returns. From then on LevelDB and goleveldb cannot open the
// database, until Downgrade is called.
func (d *DB) Upgrade() error {
	return d.writes.exclusively(func() error {
		if err := d.writable(); err != nil || d.versions.format() == manifest.Format2 {
			return err
		}
		return d.versions.switchFormat(manifest.Format2)
	})
}

// Downgrade switches the database back to format 1, which LevelDB can open. That
// format has no deadlines. If a live key has one, Downgrade fails with ErrFormat,
// unless strip is set: then such keys lose their deadlines and never expire.
//
// It rewrites every table, and other writes wait until it is done. Open snapshots,
// iterators and transactions still see what they saw before.
func (d *DB) Downgrade(strip bool) error {
	d.bulkMu.Lock()
	defer d.bulkMu.Unlock()
	return d.writes.exclusively(func() error { return d.downgrade(strip) })
}

// downgrade needs bulkMu and the write lock.
func (d *DB) downgrade(strip bool) error {
	if err := d.writable(); err != nil {
		return err
	}
	if d.versions.format() == manifest.Format1 {
		return d.versions.ensureManifest() // an earlier switch may have failed halfway
	}
	if !strip {
		if err := d.refuseDeadlines(); err != nil {
			return err
		}
	}
	if err := d.writes.flushAll(); err != nil {
		return err
	}
	defer d.deleter.deleteNow()
	// A key that expired meanwhile would come back when its table was rewritten.
	if err := d.withClockStopped(d.stripDeadlines); err != nil {
		return err
	}
	return d.versions.switchFormat(manifest.Format1)
}

// stripDeadlines rewrites every table: the keys that are live at now stay for
// good, and the others go. The caller holds the write lock.
func (d *DB) stripDeadlines(now keys.Millis) error {
	d.views.pinSnapshots()
	defer d.noteUnlogged(keys.Range{})
	return d.compactor.compactRange(keys.Range{}, func() compaction.Merge {
		m := d.views.newMerge()
		m.Now = now
		m.Persist = true
		return m
	})
}

func (d *DB) refuseDeadlines() (err error) {
	it := d.NewIterator(nil)
	defer func() { err = errors.Join(err, it.Close()) }()
	for it.Next() {
		if !it.Deadline().IsZero() {
			return fmt.Errorf("%w: key %.64q has a deadline, which format 1 cannot hold; wait for it, or downgrade with strip",
				ErrFormat, it.Key())
		}
	}
	return nil
}

// needFormat2 is for a write with a deadline. The caller holds the write lock.
func (d *DB) needFormat2() error {
	if err := d.allowsDeadlines(); err != nil || d.versions.format() == manifest.Format2 {
		return err
	}
	return d.versions.switchFormat(manifest.Format2)
}

// allowsDeadlines returns ErrFormat if a write with a deadline needs an Upgrade first.
func (d *DB) allowsDeadlines() error {
	if d.created || d.versions.format() == manifest.Format2 {
		return nil
	}
	return fmt.Errorf("%w: another program created %s, and could not open it with expiring keys; "+
		"to allow them, run `dashkv upgrade` or call Upgrade", ErrFormat, d.dir)
}
