package db

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs/memfs"
)

// This file says what a crash may leave. crash_workload_test.go makes the
// history, and crash_test.go and fault_test.go interrupt it.

const (
	crashDir    = "/data/my db/δεδομένα"
	crashBackup = "/backups/nightly"
	crashKeys   = 64
)

// The keys are long so that deleting most of them overflows a write buffer.
func crashKey(k int) []byte { return fmt.Appendf(nil, "%02d%s", k, strings.Repeat(".", 90)) }

// crashCell is one key's value, or none if id is zero.
type crashCell struct {
	id, size int
	deadline int64 // in Unix milliseconds; zero for none
	// strippable says that an unfinished Downgrade may have removed the deadline.
	strippable bool
}

func (c crashCell) value() []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%08d", c.id), c.size/8)
}

func (c crashCell) expired(now time.Time) bool {
	return c.deadline != 0 && c.deadline <= now.UnixMilli()
}

// crashState is the whole database at one point of its history.
type crashState [crashKeys]crashCell

// allows reports whether got is a fair reading of s at the given time.
func (s *crashState) allows(got *crashState, now time.Time) bool {
	for k, want := range s {
		plain := crashCell{id: want.id, size: want.size}
		if want.strippable && got[k] == plain {
			continue
		}
		want.strippable = false
		if want.expired(now) {
			want = crashCell{}
		}
		if got[k] != want {
			return false
		}
	}
	return true
}

func (s *crashState) String() string {
	var b strings.Builder
	for k, c := range s {
		if c.id != 0 {
			fmt.Fprintf(&b, " %d=%d", k, c.id)
		}
		if c.deadline != 0 {
			fmt.Fprintf(&b, "@%d", c.deadline%1e6)
		}
	}
	return b.String()
}

// readCrashState scans d, and checks every value's bytes.
func readCrashState(d *DB) (*crashState, error) {
	var s crashState
	it := d.NewIterator(nil)
	for it.Next() {
		key, value := it.Key(), it.Value()
		k, keyErr := strconv.Atoi(string(key[:min(2, len(key))]))
		id, valueErr := strconv.Atoi(string(value[:min(8, len(value))]))
		c := crashCell{id: id, size: len(value)}
		if keyErr != nil || valueErr != nil || !bytes.Equal(key, crashKey(k)) || !bytes.Equal(value, c.value()) {
			return nil, errors.Join(fmt.Errorf("%.20q: %.40q was never written", key, value), it.Close())
		}
		if at := it.Deadline(); !at.IsZero() {
			c.deadline = at.UnixMilli()
		}
		s[k] = c
	}
	return &s, errors.Join(it.Err(), it.Close())
}

// crashPromise is what the database has promised up to some moment.
type crashPromise struct {
	// history has the state after each write that was begun, failed ones too.
	history []*crashState
	// The oldest of them that may come back after a kill, and after a power cut.
	acked, durable int
	exists         bool            // an Open has succeeded
	format         manifest.Format // on the disk; zero while it is in doubt
	saves          []crashSave
	backups        []*crashState // what the backup may hold
	backedUp       bool          // a Backup has succeeded
	now            time.Time
}

// crashSave is a checkpoint, or a restored backup.
type crashSave struct {
	dir    string
	states []*crashState // it holds one of these
	done   bool
}

// find returns the newest state from oldest on that allows got.
func (p *crashPromise) find(got *crashState, oldest int) (int, error) {
	for i := len(p.history) - 1; i >= 0; i-- {
		if !p.history[i].allows(got, p.now) {
			continue
		}
		if i < oldest {
			return 0, fmt.Errorf("writes are lost: it holds state %d, and state %d was promised", i, oldest)
		}
		return i, nil
	}
	return 0, fmt.Errorf("it holds no prefix of history:\n   got%v\noldest%v\nnewest%v", got, p.history[oldest], p.history[len(p.history)-1])
}

// visit opens dir on image, reads it, lets use have it, and closes it.
func (p *crashPromise) visit(image *memfs.FS, dir string, o Options, use func(*DB, *crashState) error) error {
	o.fs = image
	o.Clock = func() time.Time { return p.now }
	o.tick = time.Hour
	d, err := Open(dir, &o)
	if err != nil {
		return err
	}
	got, err := readCrashState(d)
	if err == nil {
		err = use(d, got)
	}
	err = errors.Join(err, d.Close())
	if err == nil && len(image.Handles()) > 0 {
		err = fmt.Errorf("files left open: %q", image.Handles())
	}
	return err
}

// verify opens image, which must hold a state from oldest on, and returns which.
func (p *crashPromise) verify(image *memfs.FS, o Options, oldest int) (index int, err error) {
	onDisk, loadErr := manifest.Load(image, crashDir)
	o.MustExist = p.exists
	err = p.visit(image, crashDir, o, func(d *DB, got *crashState) (err error) {
		index, err = p.find(got, oldest)
		if err != nil || !p.exists {
			return err
		}
		want := p.format
		if slices.ContainsFunc(got[:], func(c crashCell) bool { return c.deadline != 0 }) {
			want = manifest.Format2
		}
		switch {
		case loadErr != nil:
			return loadErr
		case want != 0 && (onDisk.Format != want || d.versions.format() != want):
			return fmt.Errorf("format is %d on the disk and %d once open, want %d", onDisk.Format, d.versions.format(), want)
		case !d.created:
			return errors.New("it has forgotten that dashkv created it")
		}
		return nil
	})
	if err == nil && !o.ReadOnly {
		err = onlyLiveFiles(image, crashDir)
	}
	return index, err
}

// verifySave checks that a save is whole, or absent if it may be.
func (p *crashPromise) verifySave(image *memfs.FS, o Options, save crashSave) error {
	if _, err := image.Stat(save.dir); errors.Is(err, fs.ErrNotExist) && !save.done {
		return nil
	}
	o.MustExist = true
	o.StrictRecovery = true
	err := p.visit(image, save.dir, o, func(d *DB, got *crashState) error {
		if !slices.ContainsFunc(save.states, func(s *crashState) bool { return s.allows(got, p.now) }) || !d.created {
			return fmt.Errorf("created by dashkv: %v\n got%v\nwant%v", d.created, got, save.states)
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("save %s: %w", save.dir, err)
	}
	return nil
}

// verifyBackup checks that the last finished backup, or a later one, restores.
func (p *crashPromise) verifyBackup(image *memfs.FS, o Options) error {
	if err := restoreBackup(image, crashBackup, "/restored"); err != nil && p.backedUp {
		return fmt.Errorf("the backup: %w", err)
	}
	return p.verifySave(image, o, crashSave{"/restored", p.backups, p.backedUp})
}

// onlyLiveFiles checks that a closed database keeps no garbage.
func onlyLiveFiles(image *memfs.FS, dir string) error {
	state, err := manifest.Load(image, dir)
	if err != nil {
		return err
	}
	names, err := image.List(dir)
	for _, name := range names {
		typ, num, ok := files.Parse(name)
		live := typ == files.Manifest && num == state.Num || typ == files.Log && state.NeedsLog(num) ||
			typ == files.Table && slices.ContainsFunc(state.Tables, func(t manifest.Placed) bool { return t.Num == num })
		if ok && !live {
			return fmt.Errorf("%s is garbage, among %q", name, names)
		}
	}
	return err
}

// listing describes the database's files, for a failure's message.
func listing(image *memfs.FS) string {
	names, err := image.List(crashDir)
	if err != nil {
		return err.Error()
	}
	for i, name := range names {
		if info, err := image.Stat(crashDir + "/" + name); err == nil {
			names[i] = fmt.Sprintf("%s(%d)", name, info.Size())
		}
	}
	return strings.Join(names, " ")
}
