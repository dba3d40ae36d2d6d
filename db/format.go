package db

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
)

// Upgrade durably switches to format 2, which allows deadlines. From then on
// LevelDB and goleveldb refuse the directory, until Downgrade.
func (d *DB) Upgrade() error {
	d.w.Lock()
	defer d.w.Unlock()
	if err := d.writable(); err != nil || d.currentFormat() == manifest.Format2 {
		return err
	}
	return d.switchFormat(manifest.Format2)
}

// Downgrade returns to format 1, which is LevelDB's. If a live key has a
// deadline it fails with ErrFormat, unless strip is set: then such keys stay
// for good. It rewrites every table, and other writes wait meanwhile. Open
// snapshots, iterators and transactions keep what they saw.
func (d *DB) Downgrade(strip bool) error {
	d.compacting.reshaping.Lock()
	defer d.compacting.reshaping.Unlock()
	d.w.Lock()
	defer d.w.Unlock()
	if err := d.writable(); err != nil {
		return err
	}
	if d.currentFormat() == manifest.Format1 {
		return d.ensureManifest() // an earlier switch may have failed halfway
	}
	if !strip {
		if err := d.refuseDeadlines(); err != nil {
			return err
		}
	}
	if err := d.flushAll(); err != nil {
		return err
	}
	defer d.tidy()
	// A key that expired meanwhile would come back when its table was rewritten.
	if err := d.withClockStopped(d.stripDeadlines); err != nil {
		return err
	}
	return d.switchFormat(manifest.Format1)
}

// stripDeadlines rewrites every table: the keys that are live at now stay for
// good, and the others go. The caller holds the write lock.
func (d *DB) stripDeadlines(now keys.Millis) error {
	d.mu.Lock()
	d.pinSnapshots()
	d.mu.Unlock()
	defer d.noteUnlogged(keys.Range{})
	return d.compactRange(keys.Range{}, func() compaction.Merge {
		m := d.newMerge()
		m.Now, m.Persist = now, true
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

func (d *DB) currentFormat() manifest.Format { return manifest.Format(d.format.Load()) }

// needFormat2 is for a write with a deadline. The caller holds the write lock.
func (d *DB) needFormat2() error {
	if err := d.allowsDeadlines(); err != nil || d.currentFormat() == manifest.Format2 {
		return err
	}
	return d.switchFormat(manifest.Format2)
}

// allowsDeadlines returns ErrFormat if a write with a deadline needs an Upgrade first.
func (d *DB) allowsDeadlines() error {
	if d.created || d.currentFormat() == manifest.Format2 {
		return nil
	}
	return fmt.Errorf("%w: another program created %s, and could not open it with expiring keys; "+
		"to allow them, run `dashkv upgrade` or call Upgrade", ErrFormat, d.dir)
}

// switchFormat records f in a new MANIFEST. If that fails the disk may have
// either format, so memory keeps to format 1. The caller holds the write lock.
func (d *DB) switchFormat(f manifest.Format) error {
	d.hasDeadlines.Store(true)
	d.edits.Lock()
	defer d.edits.Unlock()
	d.edits.header.Format = manifest.Format1
	h := d.edits.header
	h.Format = f
	err := d.replaceManifest(h, d.view.Load().version)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.format.Store(int32(d.edits.header.Format))
	return err
}
