package db

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/dashkv/dashkv/db/internal/backup"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/vfs"
)

// identity returns the ID that tells this database and its copies from others. If
// none is stored, it derives one from the LOCK file, since a read-only database may
// write nothing.
func (d *DB) identity() (files.Identity, error) {
	id, err := backup.ReadIdentity(d.fs, d.dir)
	if id != "" || err != nil {
		return id, err
	}
	info, err := d.fs.Stat(filepath.Join(d.dir, files.Lock))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	return files.BorrowedIdentity(vfs.Fingerprint(info)), nil
}

// refuseOtherSource fails unless the backup in dir was made from this database,
// whose identity is id, or from a copy of it. saved presents the backup as a
// database.
func (d *DB) refuseOtherSource(id files.Identity, saved vfs.FS, dir string) error {
	savedID, err := backup.ReadIdentity(saved, dir)
	if err != nil {
		return err
	}
	same := savedID != "" && savedID == id
	// A backup with no identity may come from a release that did not keep it.
	if !same && (savedID == "" || !savedID.Innate() && !id.Innate()) {
		same, err = d.resembles(saved, dir, savedID == "")
	}
	if same || err != nil {
		return err
	}
	return fmt.Errorf("%s holds the backup of another database; choose another directory, "+
		"or replace that backup with --force or ReplaceBackup: %w", dir, fs.ErrExist)
}

// resembles compares contents to tell whether a backup is of this database. If all
// the backup's writes have been overwritten since, that proves nothing. Then one key
// in common is enough if lenient is set.
func (d *DB) resembles(saved vfs.FS, dir string, lenient bool) (same bool, err error) {
	o := Options{fs: saved, ReadOnly: true, Clock: d.opts.Clock, EquivalentKeys: d.opts.EquivalentKeys}
	if d.opts.Comparer.Compare != nil {
		o.Comparer = d.opts.Comparer
	}
	old, err := Open(dir, &o)
	if err == nil {
		same, err = d.sharesHistory(old, lenient)
		err = errors.Join(err, old.Close())
	}
	if errors.Is(err, ErrComparer) {
		return false, nil
	}
	damage, isDamage := errors.AsType[*files.Corruption](err)
	if isDamage && filepath.Dir(damage.File) == filepath.Clean(dir) || errors.Is(err, fs.ErrNotExist) {
		return true, nil // it cannot be restored, and a new backup mends it
	}
	return same, err
}

// sharesHistory reports whether one of two databases is an earlier state of the
// other. If it is, then whatever the later one still has from before they parted
// is in the earlier one too, with the same sequence number.
func (d *DB) sharesHistory(old *DB, lenient bool) (bool, error) {
	earlier, later := old, d
	if later.lastSeq() < earlier.lastSeq() {
		earlier, later = later, earlier
	}
	parted := earlier.lastSeq()
	if old.lastSeq() == 0 {
		return true, nil // nothing can be lost
	}
	agreed, commonKey := false, false
	for p, err := range later.All(nil) {
		if err != nil {
			return false, err
		}
		now, nowErr := later.newestWrite(p.Key)
		then, thenErr := earlier.newestWrite(p.Key)
		if err := errors.Join(nowErr, thenErr); err != nil {
			return false, err
		}
		commonKey = commonKey || then.seq > 0
		if now.seq > parted || then.seq > parted || now.seq == 0 {
			continue // written since, perhaps during this scan
		}
		if now.seq != then.seq || !bytes.Equal(now.value, then.value) {
			return false, nil
		}
		agreed = true
	}
	return agreed || lenient && commonKey, nil
}

// keyWrite is one write of a key. Its sequence number is zero if there is none.
type keyWrite struct {
	seq   keys.SeqNum
	value []byte
}

func (d *DB) newestWrite(key []byte) (w keyWrite, err error) {
	err = d.read(key, nil, func(e *keys.Entry) { w = keyWrite{e.Seq(), bytes.Clone(e.UserValue())} })
	if errors.Is(err, ErrNotFound) {
		err = nil
	}
	return w, err
}
